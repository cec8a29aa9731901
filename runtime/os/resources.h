// What slabs and large blocks both draw on. Its lock is the last in the lock order.
#pragma once

#include "base/lock.h"
#include "os/metadata_pool.h"
#include "os/retention.h"

namespace temper {

template <class Plan, class Os>
class Resources {
 public:
  Pages<Plan, Os> pages;
  Retention<Plan> retention;

  // Takes over the pool that this object was itself allocated from.
  void adopt(const MetadataPool<Plan, Os>& pool, const Pages<Plan, Os>& so_far) {
    pages = so_far;
    supply_.with_lock([&](Supply& supply) { supply.pool = pool; });
  }

  TEMPER_SLOW void* allocate_metadata(size_t bytes) {
    return supply_.with_lock([&](Supply& supply) { return supply.pool.allocate(bytes, pages); });
  }

  size_t metadata_bytes() {
    return supply_.with_lock([](Supply& supply) { return supply.pool.used(); });
  }

  // Returns the whole pages inside a piece of metadata whose contents no longer matter.
  static void discard_metadata(Range range) {
    const uintptr_t start = round_up(range.start, Plan::page_size);
    const uintptr_t end = round_down(range.end(), Plan::page_size);
    if (start < end) Os::discard(between(start, end));
  }

  void seed(const Seed& seed) {
    supply_.with_lock([&](Supply& supply) { supply.random.seed(seed); });
  }

  TEMPER_SLOW Seed split_seed() {
    return supply_.with_lock([](Supply& supply) { return supply.random.split(); });
  }

  TEMPER_SLOW size_t random_below(size_t bound) {
    if (bound <= 1) return 0;
    return supply_.with_lock(
        [&](Supply& supply) { return temper::random_below(supply.random, bound); });
  }

  Mutex<Os>& mutex() { return supply_.mutex(); }

 private:
  friend struct temper::Inspector;

  struct Supply {
    MetadataPool<Plan, Os> pool;
    typename Os::Random random;
  };

  Locked<Supply, Os> supply_;
};

}  // namespace temper
