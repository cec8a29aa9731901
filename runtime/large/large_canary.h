// The canary of a large block lies in its last page, and a program that protects, discards or maps
// over its block takes that page whole. So it is read only if it can be, and a second copy ends the
// page: an overflow that stops short of the guard spares that one, and a new page does not. With
// both gone it is an overflow all the same, unless the page is a file's or all past the block is
// zero.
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

  // For a block that is being freed or resized.
  [[nodiscard]] Finding inspect(const LargeBlock& block) const {
    return inspect(block, [](Range page) { return Os::is_anonymous(page); });
  }

  // For a block that is still in use. The program may have discarded the page and written to it
  // since, which leaves the canary zero. And the question to the kernel must go unnoticed: it shuts
  // the page for a moment, and leaves it writable.
  [[nodiscard]] bool is_surely_broken(const LargeBlock& block) const {
    const auto is_anonymous = [](Range page) {
      return Os::single_threaded() && Os::populate(page) && Os::is_anonymous(page);
    };
    return inspect(block, is_anonymous) == kBroken &&
           !Canary<Plan>::is_erased(block.key + block.size, bytes(block));
  }

 private:
  template <class IsAnonymous>
  [[nodiscard]] Finding inspect(const LargeBlock& block, IsAnonymous is_anonymous) const {
    if (block.bare) return kTaken;
    if (bytes(block) == 0) return kNone;
    const Range last = between(round_down(block.key + block.size, page_), block.body().end());
    if (!Os::readable(last)) return kTaken;
    if (canary_.intact(block.key + block.size, bytes(block))) return kIntact;
    if (has_copy(block) && canary_.intact(block.body().end() - 8)) return kBroken;
    if (has_copy(block) && is_zero(between(block.key + block.size, last.end()))) return kTaken;
    return is_anonymous(Range{last.start, page_}) ? kBroken : kTaken;
  }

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
