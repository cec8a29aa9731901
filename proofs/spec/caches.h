// Each cache has one user, and its entries are distinct slots.
#pragma once

#include <algorithm>

#include "spec/ledger.h"

namespace temper::spec {

using OneCache = Cache<Plan, sim::SimulatedOs>;

struct Cached {
  Slot slot;
  size_t class_index;
};

inline Slot* entries_of(const OneCache& cache, const ClassPlan& c) {
  return static_cast<Slot*>(as_pointer(cache.entries().start)) + c.bin_at;
}

inline size_t outbox_start(const OneCache& cache, const ClassPlan& c) {
  return cache.in_use(c) ? Inspector::bins(cache)[c.index].limit : c.magazine;
}

inline auto& cache_registry(HeapState& state) {
  return Inspector::data(Inspector::registry(state.small));
}

inline void check_bin(Ledger& ledger, const OneCache& cache, const ClassPlan& c,
                      std::vector<Cached>& cached) {
  const Slot* magazine = entries_of(cache, c);
  const Slot* queue = magazine + c.magazine;
  const size_t head = Inspector::bins(cache)[c.index].head, before = cached.size();
  const size_t outbox = outbox_start(cache, c);
  require(cache.count(c) <= outbox && outbox <= c.magazine, "a magazine ends before its outbox");
  require(head < max<size_t>(c.queue, 1), "a queue's head is within its length");
  for (size_t i = 0; i < cache.count(c); i++) cached.push_back({magazine[i], c.index});
  for (size_t i = outbox; i < c.magazine; i++) cached.push_back({magazine[i], c.index});

  Quarantine quarantine = {as_address(queue), c.queue, 0, {}, {}};
  for (size_t i = 0; i < c.queue + c.shuffle; i++) {
    const Slot slot = OneCache::unmarked(queue[i < c.queue ? (head + i) % c.queue : i]);
    if (!slot) continue;
    cached.push_back({slot, c.index});
    ledger.summary.held_slots.push_back(slot.address);
    if (i < c.queue) quarantine.waiting.push_back(slot.address);
  }
  require(cached.size() - before == cache.slots(c), "a bin counts its slots");
  require(cache.in_use(c) || cache.slots(c) == 0, "a bin that is not in use is empty");
  if (c.queue != 0) ledger.summary.quarantines.push_back(std::move(quarantine));
}

// Returns every slot that is in a cache.
inline std::vector<Cached> check_caches(Ledger& ledger, HeapState& state) {
  std::vector<const OneCache*> used;
  for (const auto& thread : sim::process().threads) {
    if (thread.has_cache()) used.push_back(thread.cache);
  }
  for (auto& shared : Inspector::shared(state.small)) {
    if (const OneCache* cache = Inspector::data(shared.cache)) used.push_back(cache);
  }
  for (const OneCache* cache : Inspector::parked(cache_registry(state))) {
    if (cache != nullptr) used.push_back(cache);
  }

  std::vector<Cached> cached;
  const auto links = [](const OneCache* cache) { return cache->links; };
  const auto& active = Inspector::active_caches(cache_registry(state));
  require(active.size() == used.size(), "each cache in use is registered");
  check_list(active, links, [&](const OneCache* cache) {
    ledger.own_metadata({as_address(cache), OneCache::bytes()});
    require(std::count(used.begin(), used.end(), cache) == 1, "a cache has one user");
    for (const ClassPlan& c : Plan::classes) check_bin(ledger, *cache, c, cached);
  });
  check_list(Inspector::spare(cache_registry(state)), links, [&](const OneCache* cache) {
    ledger.own_metadata({as_address(cache), OneCache::bytes()});
    for (const ClassPlan& c : Plan::classes)
      require(cache->slots(c) == 0, "a spare cache is empty");
  });
  return cached;
}

}  // namespace temper::spec
