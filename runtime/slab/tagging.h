// Memory tags for small blocks. Free memory has tag 0, and a live block has another.
//
// Neighbours in a slab draw from the odd and from the even tags, so they always differ. Each slot
// steps through its seven by a secret stride, so a stale pointer matches only every seventh life.
#pragma once

#include "base/canary.h"
#include "slab/slot.h"

namespace temper {

template <class Plan, class Os>
class Tagging {
 public:
  static constexpr unsigned kShift = 56;

  void enable() {
    if constexpr (Plan::memory_tagging) on_ = Os::Tags::enable();
  }

  [[nodiscard]] TEMPER_INLINE bool on() const { return Plan::memory_tagging && on_; }

  [[nodiscard]] TEMPER_INLINE size_t tag_of(uintptr_t pointer) const {
    return on() ? (pointer >> kShift) & 15 : 0;
  }

  [[nodiscard]] TEMPER_INLINE uintptr_t address_of(uintptr_t pointer) const {
    return pointer ^ (tag_of(pointer) << kShift);
  }

  // Whether the pointer is from the block's present life.
  [[nodiscard]] TEMPER_INLINE bool is_current(uintptr_t pointer) const {
    if constexpr (Plan::memory_tagging) return !on_ || Os::Tags::as_tagged(pointer) == pointer;
    return true;
  }

  [[nodiscard]] TEMPER_INLINE size_t next_tag(const ClassPlan& c, Slot slot, size_t last,
                                              const Canary<Plan>& secret) const {
    if (!on()) return 0;
    const size_t parity = (as_address(slot.cell) >> c.cells) & 1;
    const uint64_t hash = secret.hash(~slot.address);
    const size_t step = last == 0 ? (hash >> 32) % 7 : 1 + hash % 6;
    const size_t previous = last == 0 ? 0 : (last - 1) / 2;
    return 1 + parity + 2 * ((previous + step) % 7);
  }

  // Tags the first `bytes` of a slot, and at least its first granule. Returns the tagged pointer.
  TEMPER_INLINE uintptr_t paint(uintptr_t address, size_t bytes, size_t tag) const {
    const uintptr_t pointer = address | tag << kShift;
    if constexpr (Plan::memory_tagging) {
      if (on_) Os::Tags::paint({pointer, round_up(max<size_t>(bytes, 1), 16)});
    }
    return pointer;
  }

 private:
  bool on_ = false;
};

}  // namespace temper
