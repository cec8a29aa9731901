// Which arena each thread uses, and the caches that exist. One lock guards it.
#pragma once

#include "heap/cache.h"
#include "heap/roll_call.h"
#include "os/resources.h"

namespace temper {

template <class Plan, class Os>
class ThreadRegistry {
 public:
  using OneCache = Cache<Plan, Os>;

  // The first of the arenas with the fewest threads, so arenas come into use in order.
  size_t join(size_t choices) {
    size_t best = 0;
    for (size_t arena = 1; arena < choices; arena++) {
      if (threads_[arena] < threads_[best]) best = arena;
    }
    threads_[best]++;
    return best;
  }

  void leave(size_t arena) { threads_[arena]--; }
  [[nodiscard]] size_t threads_in(size_t arena) const { return threads_[arena]; }

  static constexpr size_t kNoArena = Plan::arenas + Plan::busy_arenas;

  // An arena that no busy thread has claimed: `home` or else the first, so they open in order.
  [[nodiscard]] size_t unclaimed(size_t home) const {
    if (!claimed_[home]) return home;
    size_t arena = 0;
    while (arena < kNoArena && claimed_[arena]) arena++;
    return arena;
  }

  void set_claimed(size_t arena, bool claimed) { claimed_[arena] = claimed; }

  // An empty cache with a stream of its own, or null when memory is out.
  OneCache* make_cache(Resources<Plan, Os>& resources) {
    OneCache* cache = spare_.back();
    if (cache != nullptr) {
      spare_.remove(cache, links);
    } else {
      cache = static_cast<OneCache*>(resources.allocate_metadata(OneCache::bytes()));
      if (cache == nullptr) return nullptr;
      Os::touch(as_address(cache)), Os::touch(as_address(cache + 1) - 8);
    }
    cache->seed(resources.split_seed());
    active_.push_back(cache, links);
    return cache;
  }

  // The cache that an ended thread left in this arena, quarantine and all, or else a new one.
  OneCache* unpark_or_make(size_t arena, Resources<Plan, Os>& resources) {
    OneCache* const cache = parked_[arena];
    parked_[arena] = nullptr;
    return cache != nullptr ? cache : make_cache(resources);
  }

  // Null once the cache is parked. Where another was there, the caller gets that and keeps both.
  OneCache* park(OneCache* cache, size_t arena) {
    OneCache* const older = parked_[arena];
    parked_[arena] = older == nullptr ? cache : nullptr;
    return older;
  }

  template <class Visit>
  void each_parked(Visit visit) {
    for (OneCache* cache : parked_) {
      if (cache != nullptr) visit(*cache);
    }
  }

  // Requires an empty cache.
  void retire_cache(OneCache* cache) {
    active_.remove(cache, links);
    if (spare_.size() >= kWarmSpares) Resources<Plan, Os>::discard_metadata(cache->entries());
    spare_.push_back(cache, links);
  }

  template <class Visit>
  void each_cache(Visit visit) const {
    for (const OneCache* cache = active_.front(); cache != nullptr; cache = cache->links.next) {
      visit(*cache);
    }
  }

  [[no_unique_address]] RollCall<Plan, Os> roll_call;

 private:
  friend struct temper::Inspector;
  static constexpr size_t kWarmSpares = 8;

  static Links<OneCache*>& links(OneCache* cache) { return cache->links; }

  IndexList<OneCache*> active_;
  IndexList<OneCache*> spare_;
  OneCache* parked_[Plan::arenas] = {};
  uint32_t threads_[Plan::arenas] = {};
  bool claimed_[kNoArena] = {};
};

}  // namespace temper
