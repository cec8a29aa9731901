// The canary of a large block lies in its last page, and a program that protects, discards or maps
// over its block takes that page whole. So it is read only if it can be, and a second copy ends the
// page: an overflow that stops short of the guard spares that one, and a new page does not. With
// both gone it is an overflow all the same, unless the page is a file's or looks discarded.
#pragma once

#include "large/large_sizes.h"
#include "large/registry.h"

namespace temper {

template <class Plan, class Os>
class LargeCanary {
 public:
  enum Finding : uint8_t {
    kNone,  // the block has no canary
    kIntact,
    kBroken,
    kTaken,  // the program has made the page its own
  };

  LargeCanary(const Canary<Plan>& canary, size_t page) : canary_(canary), page_(page) {}

  void write(const LargeBlock& block) const {
    canary_.write(block.key + block.size, bytes(block));
    if (has_copy(block)) canary_.write(block.body().end() - 8);
  }

  // Of a block whose pages are at `key` by now.
  static void erase(const LargeBlock& block, uintptr_t key) {
    Canary<Plan>::erase(key + block.size, bytes(block));
    if (has_copy(block)) Canary<Plan>::erase(key + block.bytes - 8);
  }

  [[nodiscard]] Finding inspect(const LargeBlock& block) const {
    if (block.bare) return kTaken;
    if (bytes(block) == 0) return kNone;
    const Range last = between(round_down(block.key + block.size, page_), block.body().end());
    if (!Os::readable(last)) return kTaken;
    if (canary_.intact(block.key + block.size, bytes(block))) return kIntact;
    if (has_copy(block) && canary_.intact(block.body().end() - 8)) return kBroken;
    // A few zeros past the block are as likely to be a string's terminator.
    const Range spare = between(block.key + block.size, last.end());
    if (is_zero(spare.bytes >= 8 ? spare : last)) return kTaken;
    return Os::is_anonymous({last.start, page_}) ? kBroken : kTaken;
  }

 private:
  static size_t bytes(const LargeBlock& block) {
    return block.bare ? 0 : LargeSizes<Plan>::canary_bytes(block.size, block.bytes);
  }

  static bool has_copy(const LargeBlock& block) {
    return bytes(block) != 0 && block.bytes - block.size >= 16;
  }

  static bool is_zero(Range range) {
    const auto* bytes = static_cast<const char*>(as_pointer(range.start));
    while (range.bytes != 0 && bytes[range.bytes - 1] == 0) range.bytes--;
    return range.bytes == 0;
  }

  const Canary<Plan>& canary_;
  size_t page_;
};

}  // namespace temper
