// All mutable state but the segment table, and what acts on the whole of it. It lives behind
// guards, at an address that only the frozen root knows. All-zero memory is its initial value.
//
// Lock order: start, thread registry, samples, shared caches, classes, segment table, large
// blocks, resources. No lock is held while misuse is reported.
#pragma once

#include "heap/small_heap.h"
#include "large/large_heap.h"
#include "os/room.h"
#include "sample/samples.h"

namespace temper {

template <class Plan, class Os>
struct State {
  using OneThread = Thread<Plan, Os>;
  using Large = LargeHeap<Plan, Os>;

  Locked<Large, Os> large;
  Seed child_seed;  // drawn before a fork, under every lock
  typename Os::Clock clock;
  [[no_unique_address]] Samples<Plan, Os> samples;
  SmallHeap<Plan, Os> small;

  Resources<Plan, Os>& resources() { return small.ground.resources; }

  static void react(Misuse misuse) {
    if (Plan::abort_on_misuse && misuse) Os::report(misuse);
  }

  // Brings retained memory back within its allowance. Every slow path ends with this.
  TEMPER_INLINE void settle() {
    if (Retention<Plan>::kOn && resources().retention.above_floor()) shed();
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

  // After a request has failed: gives up idle memory and then the quarantines, and says whether
  // `retry()` succeeded after either. A request that `bytes` more would not meet even then must not
  // become a way to empty the quarantines, so each step is taken only if it can help.
  template <class Retry>
  TEMPER_RARE bool reclaim(OneThread& thread, size_t bytes, Retry retry) {
    const Statistics now = statistics();
    const size_t vacant = large.with_lock([](Large& blocks) { return blocks.vacant_bytes(); });
    // A guard may double what a slab takes.
    const size_t idle =
        2 * excess(now.small_mapped, now.small_in_use) + now.large_retained + vacant;
    if (!would_fit<Plan, Os>(bytes, idle + held(now), idle + marked_held(now))) {
      return false;
    }
    give_up_idle(thread, false);
    if (retry()) return true;

    const Statistics left = statistics();
    const size_t pinned = 2 * left.small_cached;
    if (!would_fit<Plan, Os>(bytes, pinned + held(left), pinned + marked_held(left))) {
      return false;
    }
    large.with_lock([](Large& blocks) { blocks.drop_quarantine(); });
    give_up_idle(thread, true);
    return retry();
  }

  TEMPER_RARE void populate() {
    small.arenas.each_class([](const SizeClass<Plan, Os>& slabs) { slabs.populate(); });
    samples.with_lock([](const auto& pool) { pool.populate(); });
    large.with_lock([](const Large& blocks) {
      blocks.each_live([](const LargeBlock& block) { Os::populate(block.body()); });
    });
  }

  TEMPER_RARE Statistics statistics() {
    Statistics result;
    small.add_to(result);
    samples.with_lock([&](const auto& pool) { pool.add_to(result); });
    large.with_lock([&](const Large& blocks) { blocks.add_to(result); });
    result.metadata = resources().metadata_bytes();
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
    samples.each_mutex(action);
    small.each_mutex(action);
    action(large.mutex());
    action(resources().mutex());
  }

 private:
  TEMPER_SLOW void shed() {
    Retention<Plan>& retention = resources().retention;
    if (retention.over()) {
      const auto over = [&] { return retention.over(); };
      large.with_lock([&](Large& blocks) { blocks.drop_stash_while(over); });
      react(small.arenas.purge_while(over));
    }
    if (const size_t staying = retention.age(clock.milliseconds()); staying != SIZE_MAX) {
      const auto stale = [&] { return retention.retained() > staying; };
      react(small.arenas.purge_while(stale));
      large.with_lock([&](Large& blocks) { blocks.drop_stash_while(stale); });
    }
  }

  TEMPER_RARE void give_up_idle(OneThread& thread, bool quarantines) {
    small.flush_caches(thread, quarantines);
    purge_all();
    small.arenas.each_class([](SizeClass<Plan, Os>& slabs) { slabs.unmap_purged(); });
    large.with_lock([](Large& blocks) { blocks.drop_vacancies(true); });
    samples.with_lock([&](auto& pool) { pool.give_up_idle(quarantines); });
  }

  // Address space that traps, and that only the end of the quarantines would return.
  size_t held(const Statistics& now) { return now.large_quarantined + samples.idle_bytes(); }

  // While mappings last all that is protected, and so no part of a limit on data.
  size_t marked_held(const Statistics& now) {
    return resources().pages.has_plenty() ? 0 : held(now);
  }

  TEMPER_RARE void purge_all() {
    const auto always = [] { return true; };
    large.with_lock([&](Large& blocks) {
      blocks.drop_stash_while(always);
      blocks.unlearn();
      blocks.drop_vacancies(false);
    });
    resources().retention.unlearn();
    react(small.arenas.purge_while(always));
  }
};

}  // namespace temper
