// All mutable state but the segment table, and what acts on the whole of it. It lives behind
// guards, at an address that only the frozen root knows. All-zero memory is its initial value.
//
// Lock order: start, thread registry, shared caches, classes, segment table, large blocks,
// resources. No lock is held while misuse is reported.
#pragma once

#include "heap/small_heap.h"
#include "large/large_heap.h"

namespace temper {

template <class Plan, class Os>
struct State {
  using OneThread = Thread<Plan, Os>;
  using Large = LargeHeap<Plan, Os>;

  Locked<Large, Os> large;
  Seed child_seed;  // drawn before a fork, under every lock
  SmallHeap<Plan, Os> small;

  Resources<Plan, Os>& resources() { return small.ground.resources; }

  static void react(Misuse misuse) {
    if (Plan::abort_on_misuse && misuse) Os::report(misuse);
  }

  // Brings retained memory back within its allowance. Every slow path ends with this.
  TEMPER_INLINE void settle() {
    if (Retention<Plan>::kOn && resources().retention.over()) shed();
  }

  // The same, after slots of this class may have gone back to their slabs.
  void settle(const ClassPlan& c) {
    Retention<Plan>::kOn ? settle() : react(small.arenas.purge_class(c));
  }

  // Returns all retained memory, and says whether there was any. Quarantines stay as they are.
  TEMPER_RARE bool trim(OneThread& thread) {
    small.flush_caches(thread, false);
    const Statistics before = statistics();
    purge_all();
    return before.small_retained + before.large_retained != 0;
  }

  // After a request has failed: gives up all that can be, quarantines too. A request that could not
  // succeed even then must not become a way to empty the quarantines, so it gets false.
  TEMPER_RARE bool reclaim(OneThread& thread, size_t bytes) {
    const Statistics now = statistics();
    const size_t spare = 2 * now.small_mapped + now.large_quarantined + now.large_retained;
    if (bytes > spare + Plan::most_stride && !could_map(bytes - spare)) return false;
    small.flush_caches(thread, true);
    purge_all();
    small.arenas.each_class([](SizeClass<Plan, Os>& slabs) { slabs.unmap_purged(); });
    large.with_lock([](Large& blocks) { blocks.drop_quarantine(); });
    return true;
  }

  TEMPER_RARE Statistics statistics() {
    Statistics result;
    small.add_to(result);
    large.with_lock([&](const Large& blocks) { blocks.add_to(result); });
    result.metadata = excess(resources().metadata_bytes(), SegmentTable<Plan, Os>::kTableBytes);
    result.guard_mappings = resources().pages.spent();
    result.guards_thinned = resources().pages.thinned();
    return result;
  }

  TEMPER_RARE void seed(const Seed& seed) {
    resources().seed(seed);
    large.with_lock([&](Large& blocks) { blocks.seed(resources().split_seed()); });
  }

  template <class Action>
  void each_mutex(Action action) {
    small.each_mutex(action);
    action(large.mutex());
    action(resources().mutex());
  }

  static bool could_map(size_t bytes) {
    bytes = round_up(max<size_t>(bytes, 1), Plan::page_size);
    const Range probe = {Os::map(bytes, Access::kData), bytes};
    if (probe.start != 0) Os::unmap(probe);
    return probe.start != 0;
  }

 private:
  TEMPER_SLOW void shed() {
    const auto over = [this] { return resources().retention.over(); };
    large.with_lock([&](Large& blocks) { blocks.drop_stash_while(over); });
    react(small.arenas.purge_while(over));
  }

  TEMPER_RARE void purge_all() {
    const auto always = [] { return true; };
    large.with_lock([&](Large& blocks) {
      blocks.drop_stash_while(always);
      blocks.unlearn();
    });
    resources().retention.unlearn();
    react(small.arenas.purge_while(always));
  }
};

}  // namespace temper
