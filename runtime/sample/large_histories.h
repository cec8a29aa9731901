// The stacks of large blocks, for a plan that records every block. They have guards already.
//
// An address leads to one set of entries. A new block takes the entry of its own address, or else
// the one that was freed first; where the whole set is live, the block goes unrecorded.
#pragma once

#include "base/located.h"
#include "os/resources.h"

namespace temper {

template <class Plan, class Os>
class LargeHistories {
 public:
  // One thread at a time may call these two.
  void allocated(uintptr_t start, const Stack& stack, Resources<Plan, Os>& resources) {
    Atomic<Set*>& link = sets_[index(start)];
    if (link.template load<kRelaxed>() == nullptr) {
      link.template store<kRelease>(static_cast<Set*>(resources.allocate_metadata(sizeof(Set))));
    }
    Entry* entry = find(start);
    if (entry == nullptr) entry = oldest_freed(link.template load<kRelaxed>());
    if (entry == nullptr) return;
    entry->freed_at = kLive;
    entry->history.allocated = stack;
    entry->history.freed.depth = 0;
    entry->start.template store<kRelease>(start);
  }

  void freed(uintptr_t start, const Stack& stack) {
    Entry* entry = find(start);
    if (entry == nullptr) return;
    entry->freed_at = ++frees_;
    entry->history.freed = stack;
  }

  // Null where there is none. It takes no lock.
  [[nodiscard]] const History* history(uintptr_t start) const {
    const Entry* entry = find(start);
    return entry != nullptr ? &entry->history : nullptr;
  }

 private:
  static constexpr size_t kSets = min<size_t>(Plan::sample_blocks, 4096), kWays = 16;
  static constexpr uint64_t kLive = UINT64_MAX;

  struct Entry {
    Atomic<uintptr_t> start;
    uint64_t freed_at;  // 0 before its first use
    History history;
  };

  struct Set {
    Entry entries[kWays];
  };

  static size_t index(uintptr_t start) { return (start * 0x9e3779b97f4a7c15 >> 40) % kSets; }

  [[nodiscard]] Entry* find(uintptr_t start) const {
    Set* set = sets_[index(start)].template load<kAcquire>();
    if (set == nullptr || start == 0) return nullptr;
    for (Entry& entry : set->entries) {
      if (entry.start.template load<kAcquire>() == start) return &entry;
    }
    return nullptr;
  }

  static Entry* oldest_freed(Set* set) {
    if (set == nullptr) return nullptr;
    Entry* oldest = set->entries;
    for (Entry& entry : set->entries) {
      if (entry.freed_at < oldest->freed_at) oldest = &entry;
    }
    return oldest->freed_at != kLive ? oldest : nullptr;
  }

  Atomic<Set*> sets_[kSets];
  uint64_t frees_ = 0;
};

}  // namespace temper
