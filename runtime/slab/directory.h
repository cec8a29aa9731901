// The table from address to segment. It is direct-mapped, so a look-up is two loads and a
// comparison, and takes no lock. Its leaves are made as they are needed: even untouched, a whole
// table would take half of the usual limit on locked memory.
//
// Invariant: a leaf's offset is set once. Until then it is 0, and leads to a leaf that stays empty.
#pragma once

#include "base/bytes.h"
#include "slab/segment.h"

namespace temper {

template <class Plan>
class Directory {
 public:
  using Entry = Segment<Plan>;
  static constexpr size_t kLeafEntries = size_t{1} << (__builtin_ctzl(Plan::table_entries) + 1) / 2;
  static constexpr size_t kLeaves = Plan::table_entries / kLeafEntries;

  // Requires index < Plan::table_entries.
  [[nodiscard]] TEMPER_INLINE const Entry& at(size_t index) const {
    return leaf(offsets_[index / kLeafEntries].template load<kAcquire>())[index % kLeafEntries];
  }

  [[nodiscard]] TEMPER_INLINE const Entry& entry(uintptr_t address) const {
    return at(Entry::table_index(address));
  }

  // entry() in two steps, for a caller that can stop at a leaf of 0, which covers no address.
  [[nodiscard]] TEMPER_INLINE uintptr_t leaf_of(uintptr_t address) const {
    return offsets_[Entry::table_index(address) / kLeafEntries].template load<kAcquire>();
  }

  [[nodiscard]] TEMPER_INLINE const Entry& entry_in(uintptr_t offset, uintptr_t address) const {
    return leaf(offset)[Entry::table_index(address) % kLeafEntries];
  }

  // The entry for an address, in a leaf of its own; or null when `allocate(bytes)` gives no zeroed
  // memory for that. One thread at a time may call this.
  template <class Allocate>
  Entry* reserve(uintptr_t address, Allocate allocate) {
    const size_t index = Entry::table_index(address);
    Atomic<uintptr_t>& offset = offsets_[index / kLeafEntries];
    if (offset.template load<kRelaxed>() == 0) {
      const void* fresh = allocate(sizeof empty_);
      if (fresh == nullptr) return nullptr;
      offset.template store<kRelease>(as_address(fresh) - as_address(empty_));
    }
    return leaf(offset.template load<kRelaxed>()) + index % kLeafEntries;
  }

 private:
  friend struct temper::Inspector;

  [[nodiscard]] TEMPER_INLINE Entry* leaf(uintptr_t offset) const {
    return static_cast<Entry*>(as_pointer(as_address(empty_) + offset));
  }

  Entry empty_[kLeafEntries];
  Atomic<uintptr_t> offsets_[kLeaves];
};

}  // namespace temper
