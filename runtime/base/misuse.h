// What a program says about a block, and the ways in which it can be wrong.
#pragma once

#include <cstddef>
#include <cstdint>

namespace temper {

// Which family of functions made a block. No kind is 0, which stands for "not live".
enum class Kind : uint8_t { kMalloc = 1, kNew = 2, kNewArray = 3 };

// What a call to free or delete says about its block.
struct Claim {
  size_t size = 0;
  Kind kind = Kind::kMalloc;
  bool sized = false;
};

enum class Mistake : uint8_t {
  kNone,
  kDoubleFree,
  kInvalidFree,
  kUseAfterFree,  // realloc or malloc_usable_size of a freed block
  kInvalidUse,    // the same of something that never was a block
  kOverflow,
  kWriteAfterFree,
  kWrongSize,
  kMismatch,
};

// The name that a failed look-up has when the call was not a free.
constexpr Mistake as_use(Mistake mistake) {
  if (mistake == Mistake::kDoubleFree) return Mistake::kUseAfterFree;
  return mistake == Mistake::kInvalidFree ? Mistake::kInvalidUse : mistake;
}

struct Misuse {
  static constexpr uint32_t kForeign = 0, kLarge = 1;

  Mistake mistake = Mistake::kNone;
  uint32_t home = kForeign;  // one of those two, or the slot size of a class
  uintptr_t address = 0;

  explicit operator bool() const { return mistake != Mistake::kNone; }
};

}  // namespace temper
