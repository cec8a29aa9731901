// What a program says about a block, and the ways in which it can be wrong.
#pragma once

#include <cstddef>
#include <cstdint>

namespace temper {

// Which family of functions made a block. No kind is 0, which stands for "not live".
enum class Kind : uint8_t { kMalloc = 1, kNew = 2, kNewArray = 3 };

// What a call to free or delete says about its block. It fits one register.
class Claim {
 public:
  constexpr Claim(Kind kind = Kind::kMalloc) : word_(kUnsized | static_cast<size_t>(kind)) {}
  constexpr Claim(Kind kind, size_t size)
      : word_((size < kMost ? size : kMost) << 2 | static_cast<size_t>(kind)) {}

  [[nodiscard]] constexpr Kind kind() const { return static_cast<Kind>(word_ & 3); }
  [[nodiscard]] constexpr bool sized() const { return word_ < kUnsized; }
  [[nodiscard]] constexpr size_t size() const { return word_ >> 2; }  // requires sized()

 private:
  static constexpr size_t kUnsized = size_t{1} << 63;
  static constexpr size_t kMost = (kUnsized - 1) >> 2;  // far above any block's size

  size_t word_;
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
  kWriteOutside,  // by a copy that was refused, as the next two are; kWriteAfterFree may be too
  kReadOutside,
  kReadAfterFree,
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

enum class Direction : uint8_t { kRead, kWrite };

// One side of a call that was refused before it moved a byte.
struct Transfer {
  const char* function;
  uintptr_t start;
  size_t bytes;  // of a string with no end in its block: up to the first byte outside
  Direction direction;
};

}  // namespace temper
