// The pages of freed large blocks, moved away from their old addresses and kept for new blocks.
// Wiping a page costs a small part of faulting in a fresh one.
//
// The kernel does not say which pages a block touched, so the wipe must read them all. Pages are
// therefore kept only once the program has shown that it frees large blocks and asks again, or has
// said that it wants no page faults.
#pragma once

#include "base/arithmetic.h"
#include "base/attributes.h"

namespace temper {

template <class Plan>
class Stash {
 public:
  [[nodiscard]] size_t bytes() const { return bytes_; }
  [[nodiscard]] bool empty() const { return count_ == 0; }
  [[nodiscard]] bool full() const { return count_ == Plan::stash_length; }

  // A steady stash keeps every extent, and leaves extents whole where it can, so that a loop soon
  // finds one for each of its blocks.
  [[nodiscard]] bool is_steady() const { return steady_; }
  void set_steady(bool steady) { steady_ = steady; }

  [[nodiscard]] bool serves(size_t bytes) const { return steady_ || bytes <= kLargest; }
  [[nodiscard]] bool wants(size_t bytes) const {
    return steady_ || (bytes <= kLargest && bytes <= credit_);
  }

  void note_dropped(size_t bytes) {
    if (bytes <= kLargest) dropped_ = min(dropped_ + bytes, Plan::retain_max);
  }

  // Returns how much of a fresh mapping could have been pages that were dropped.
  size_t note_fresh(size_t bytes) {
    const size_t missed = bytes <= kLargest ? min(bytes, dropped_) : 0;
    dropped_ -= missed;
    credit_ = min(credit_ + missed, Plan::retain_max);
    return missed;
  }

  void unlearn() { credit_ = dropped_ = 0; }

  // Requires !full().
  void add(Range extent) {
    extents_[count_++] = extent;
    bytes_ += extent.bytes;
  }

  // The extent nearest in size, of which a useful rest stays: what is missing must be faulted in
  // now, and what is cut off, later. Requires !empty(), and at least two pages.
  Range take_for(size_t bytes) {
    const size_t shortfall_weight = steady_ ? 1024 : 1;
    const auto distance = [&](size_t i) {
      return excess(extents_[i].bytes, bytes) + shortfall_weight * excess(bytes, extents_[i].bytes);
    };
    size_t best = 0;
    for (size_t i = 1; i < count_; i++) {
      if (distance(i) <= distance(best)) best = i;
    }
    const Range extent = take(best);
    const size_t cut = steady_ ? 2 * floor_power_of_two(bytes - 1) : bytes;
    if (extent.bytes <= cut + (steady_ ? cut : cut / 4) + Plan::page_size) return extent;
    add(between(extent.start + cut, extent.end()));
    return {extent.start, cut};
  }

  // Requires !empty().
  Range take_oldest() { return take(0); }

 private:
  friend struct temper::Inspector;

  // glibc stops recycling at the same size. Larger blocks are more often sparse.
  static constexpr size_t kLargest = size_t{32} << 20;

  Range take(size_t index) {
    const Range extent = extents_[index];
    __builtin_memmove(extents_ + index, extents_ + index + 1, (--count_ - index) * sizeof(Range));
    bytes_ -= extent.bytes;
    return extent;
  }

  Range extents_[Plan::stash_length] = {};
  size_t count_ = 0;
  size_t bytes_ = 0;
  size_t dropped_ = 0;  // returned to the kernel, and not asked for again yet
  size_t credit_ = 0;   // the largest block worth keeping
  bool steady_ = false;
};

}  // namespace temper
