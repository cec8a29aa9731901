// Where free slots come from and go to, off the hot path.
//
// A thread uses its own cache for the classes that it is busy with, and its arena's shared cache,
// under a lock, for the rest; so threads that do little hold nothing. One that has found its arena
// empty uses its own for all, or it would leave a second set of slots resident in the shared one.
// A plan with no caches, no slot quarantine and no random choice goes straight to the slabs, as the
// paper does.
//
// The states of neighbouring slots share a cache line, which busy threads would fight over. So each
// of those claims an arena, and moves out if its home is claimed.
#pragma once

#include "heap/thread.h"
#include "heap/thread_registry.h"
#include "slab/arenas.h"

namespace temper {

template <class Plan, class Os>
class SmallHeap {
 public:
  using OneThread = Thread<Plan, Os>;
  using OneCache = Cache<Plan, Os>;
  using Phase = typename OneThread::Phase;

  // Gives a new thread its arena.
  TEMPER_INLINE void enrol(OneThread& thread) {
    if (thread.phase == Phase::kNew) join(thread);
  }

  // A free slot, or none when memory is out.
  Slot take(OneThread& thread, const ClassPlan& c) {
    enrol(thread);
    if (OneCache* own = own_cache(thread, c)) {
      if (Plan::busy_arenas != 0 && !thread.has_claim) {
        if (!own->random.ready()) thread.calls++;
        if (thread.calls >= Plan::busy_after) claim_arena(thread);
      }
      if (c.has_twin && arenas.is_big(thread.arena, c)) own->use_twin(c);
      return take_from(*own, thread.arena, c);
    }
    return with_shared_cache(thread, c, [&](OneCache* shared) {
      Slot slot{};
      if (shared != nullptr) return take_from(*shared, thread.home, c);
      arenas.take(thread.home, c, &slot, 1, nullptr);
      return slot;
    });
  }

  void put(OneThread& thread, const ClassPlan& c, Slot slot) {
    enrol(thread);
    if (OneCache* own = own_cache(thread, c)) return put_in(*own, c, slot);
    with_shared_cache(thread, c, [&](OneCache* shared) {
      shared != nullptr ? put_in(*shared, c, slot) : give_back(c, slot);
    });
  }

  // The thread's quarantined slots serve out their time in its arena's parked cache.
  TEMPER_RARE void dismiss(OneThread& thread) {
    if (thread.phase != Phase::kRunning) return;
    thread.phase = Phase::kEnded;
    const Belongings<Plan, Os> belongings = belongings_of(thread);
    thread.drop_cache();
    thread.arena = thread.home;
    if (thread.signed_for != nullptr) *thread.signed_for = {};
    take_back(belongings);
  }

  // Empties the magazines that this thread can reach and, at a limit, their quarantines too.
  TEMPER_RARE void flush_caches(OneThread& thread, bool quarantines) {
    call_the_roll(SIZE_MAX, nullptr);
    each_reachable_cache(thread, [&](OneCache& cache) {
      for (const ClassPlan& c : Plan::classes) {
        flush(cache, c, 0);
        if (quarantines) release_held(cache, c);
      }
    });
  }

  // For the child of a fork.
  TEMPER_RARE void reseed(OneThread& thread) {
    if constexpr (HasLifelines<Os>) {
      registry_.with_lock([](Registry& registry) { registry.roll_call.forget_everyone(); });
    }
    each_reachable_cache(thread,
                         [&](OneCache& cache) { cache.seed(ground.resources.split_seed()); });
  }

  TEMPER_RARE void add_to(Statistics& statistics) {
    arenas.each_class([&](const SizeClass<Plan, Os>& slabs) { slabs.add_to(statistics); });
    size_t slots = 0;
    registry_.with_lock([&](const Registry& registry) {
      registry.each_cache([&](const OneCache& cache) {
        for (const ClassPlan& c : Plan::classes) {
          slots += cache.slots(c);
          statistics.small_cached += cache.slots(c) * c.size;
        }
      });
    });
    statistics.small_blocks = excess(statistics.small_blocks, slots);
    statistics.small_in_use = excess(statistics.small_in_use, statistics.small_cached);
  }

  auto& registry() { return registry_; }
  auto& shared_cache(size_t arena) { return shared_[arena].cache; }

  // How many of the open arenas can be a thread's home, and so have a shared cache.
  [[nodiscard]] size_t homes() const { return min(arenas.open_count(), Plan::arenas); }

  // No arena opens while this is held.
  Mutex<Os>& registry_mutex() { return registry_.mutex(); }

  // The others, in the lock order.
  template <class Action>
  void each_mutex(Action action) {
    for (size_t arena = 0; arena < homes(); arena++) action(shared_[arena].cache.mutex());
    arenas.each_mutex(action);
    action(ground.segments.mutex());
  }

 private:
  friend struct temper::Inspector;
  using Registry = ThreadRegistry<Plan, Os>;

  struct alignas(64) Shared {
    Locked<OneCache*, Os> cache;
    Gauge<bool> exists;
  };

  // More than one, so that the entries of ended threads stay fewer than those of running ones.
  static constexpr size_t kCalledByNewcomer = 4;

  TEMPER_RARE void join(OneThread& thread) {
    call_the_roll(kCalledByNewcomer, &thread);
    bool is_first = false;
    thread.arena = thread.home = static_cast<uint8_t>(registry_.with_lock([&](Registry& registry) {
      const size_t arena = registry.join(is_lent() ? homes() : Plan::arenas);
      if (arena == arenas.open_count()) arenas.open_next(ground);
      is_first = registry.threads_in(arena) == 1;
      return arena;
    }));
    thread.phase = Phase::kUnwatched;  // first, since watching may call back into the heap
    if constexpr (requires { Os::thread_arrives(); }) Os::thread_arrives();
    if (!Os::single_threaded()) sign_in(thread);
    if (Os::single_threaded() || Os::watch_thread()) thread.phase = Phase::kRunning;
    thread.is_first = is_first && thread.phase == Phase::kRunning;
  }

  // A fork that is under way would not hold the locks of an arena that opened now.
  static bool is_lent() {
    if constexpr (Lends<Os>) return Os::is_lent();
    return false;
  }

  // If there is none to be had, the thread asks again when it has done as much again.
  TEMPER_RARE void claim_arena(OneThread& thread) {
    thread.calls = 0;
    if (Os::forking() || is_lent()) return;
    registry_.with_lock([&](Registry& registry) {
      const size_t arena = registry.unclaimed(thread.home);
      if (arena == Registry::kNoArena) return;
      if (arena == arenas.open_count() && !arenas.open_next(ground)) return;
      registry.set_claimed(arena, thread.has_claim = true);
      thread.arena = static_cast<uint16_t>(arena);
    });
    if (thread.signed_for != nullptr) *thread.signed_for = belongings_of(thread);
  }

  static Belongings<Plan, Os> belongings_of(const OneThread& thread) {
    OneCache* const cache = thread.has_cache() ? thread.cache : nullptr;
    return {cache, thread.arena, thread.home, true, thread.has_claim};
  }

  void take_back(const Belongings<Plan, Os>& belongings) {
    if (belongings.cache != nullptr) park(belongings.cache, belongings.home);
    if (!belongings.has_place) return;
    registry_.with_lock([&](Registry& registry) {
      registry.leave(belongings.home);
      if (belongings.has_claim) registry.set_claimed(belongings.arena, false);
    });
  }

  void sign_in(OneThread& thread) {
    if constexpr (HasLifelines<Os>) {
      auto* const entry = registry_.with_lock(
          [&](Registry& registry) { return registry.roll_call.blank_entry(ground.resources); });
      if (entry == nullptr) return;
      entry->lifeline.hold();
      entry->belongings = belongings_of(thread);
      entry->storage = &thread;
      thread.signed_for = &entry->belongings;
      registry_.with_lock([&](Registry& registry) { registry.roll_call.sign_in(entry); });
    }
  }

  // Calls at most this many threads, and takes back what those that have ended left behind.
  void call_the_roll(size_t calls, const OneThread* newcomer) {
    if constexpr (HasLifelines<Os>) {
      while (calls != 0) {
        take_back(registry_.with_lock([&](Registry& registry) {
          for (calls = min(calls, registry.roll_call.size()); calls != 0;) {
            calls--;
            const Belongings<Plan, Os> left = registry.roll_call.call_next(newcomer);
            if (left.has_place) return left;
          }
          return Belongings<Plan, Os>{};
        }));
      }
    }
  }

  // The thread's cache, once the thread has made enough calls for this class to earn a bin.
  OneCache* own_cache(OneThread& thread, const ClassPlan& c) {
    if constexpr (!Plan::thread_caches) return nullptr;
    if (thread.cache->in_use(c)) return thread.cache;
    const bool alone = Os::single_threaded();
    const size_t warm_up = thread.is_first ? Plan::first_warm_up_calls : Plan::warm_up_calls;
    if (!thread.has_cache()) {
      if (thread.phase == Phase::kEnded) return nullptr;
      if (!alone && ++thread.calls <= warm_up) return nullptr;
      thread.calls = 0;
      if (thread.phase == Phase::kUnwatched && !Os::watch_thread()) return nullptr;
      thread.phase = Phase::kRunning;
      if (!thread.has_cache() && !attach_cache(thread)) return nullptr;
      if (thread.cache->in_use(c)) return thread.cache;  // it was parked
    }
    if (!alone && thread.cache->count_call(c) <= warm_up) return nullptr;
    thread.cache->use(c);
    return thread.cache;
  }

  TEMPER_RARE bool attach_cache(OneThread& thread) {
    OneCache* cache = registry_.with_lock(
        [&](Registry& registry) { return registry.unpark_or_make(thread.home, ground.resources); });
    if (cache == nullptr) return false;
    thread.cache = cache;
    if (thread.signed_for != nullptr) thread.signed_for->cache = cache;
    return true;
  }

  // An arena has one place for a parked cache, so a second is merged into the first.
  void park(OneCache* cache, size_t arena) {
    for (;;) {
      for (const ClassPlan& c : Plan::classes) {
        flush(*cache, c, 0);
        cache->start_over(c);
      }
      OneCache* const older =
          registry_.with_lock([&](Registry& registry) { return registry.park(cache, arena); });
      if (older == nullptr) return;
      merge(*cache, *older);
      registry_.with_lock([&](Registry& registry) { registry.retire_cache(cache); });
      cache = older;
    }
  }

  // Both require that `from` has nothing but its quarantine.
  void merge(OneCache& from, OneCache& to) {
    for (const ClassPlan& c : Plan::classes) pour(from, to, c);
  }

  void pour(OneCache& from, OneCache& to, const ClassPlan& c) {
    from.drain(c, [&](Slot slot) {
      to.use(c);
      put_in(to, c, slot);
    });
    from.stop_using(c);
  }

  // Requires that the bin has nothing but its quarantine.
  void release_held(OneCache& cache, const ClassPlan& c) {
    cache.drain(c, [&](Slot slot) { give_back(c, slot); });
  }

  // The action gets null where the plan needs no shared cache, or there is no memory for one.
  template <class Action>
  auto with_shared_cache(const OneThread& thread, const ClassPlan& c, Action action) {
    if constexpr (!Plan::shared_caches) return action(nullptr);
    Shared& shared = shared_[thread.home];
    if (!shared.exists.get()) make_shared_cache(shared);
    return shared.cache.with_lock([&](OneCache* cache) {
      if (cache != nullptr) cache->use(c);
      return action(cache);
    });
  }

  TEMPER_RARE void make_shared_cache(Shared& shared) {
    registry_.with_lock([&](Registry& registry) {
      shared.cache.with_lock([&](OneCache*& cache) {
        if (cache == nullptr) cache = registry.make_cache(ground.resources);
        shared.exists.set(cache != nullptr);
      });
    });
  }

  template <class Action>
  void each_reachable_cache(OneThread& thread, Action action) {
    if (thread.has_cache()) action(*thread.cache);
    registry_.with_lock([&](Registry& registry) { registry.each_parked(action); });
    for (size_t arena = 0; arena < homes(); arena++) {
      shared_[arena].cache.with_lock([&](OneCache* cache) {
        if (cache != nullptr) action(*cache);
      });
    }
  }

  // When memory is short, the choice is among the slots that there are.
  Slot take_from(OneCache& cache, size_t arena, const ClassPlan& c) {
    if (cache.count(c) < c.choices) {
      flush(cache, c, c.magazine);
      cache.refill(c, [&](Slot* out, size_t wanted, const Pick* picks) {
        return arenas.take(arena, c, out, wanted, picks);
      });
      if (cache.count(c) == 0) return {};
    }
    cache.make_ready();
    Slot slot{};
    cache.try_take(c, min<size_t>(c.choices, floor_power_of_two(cache.count(c))), slot);
    return slot;
  }

  void put_in(OneCache& cache, const ClassPlan& c, Slot slot) {
    if (cache.is_full(c)) flush(cache, c, OneCache::half(c));
    if (c.shuffle != 0) cache.random.make_ready();
    cache.try_put(c, slot);
  }

  void give_back(const ClassPlan& c, Slot slot) {
    slot = OneCache::unmarked(slot);
    arenas.give_back(c, &slot, 1, false);
  }

  void flush(OneCache& cache, const ClassPlan& c, size_t keep) {
    cache.flush(c, keep, [&](Slot* slots, size_t count, bool are_remote) {
      arenas.give_back(c, slots, count, are_remote);
    });
  }

  Locked<Registry, Os> registry_;
  Shared shared_[Plan::arenas];

 public:
  Ground<Plan, Os> ground;
  Arenas<Plan, Os> arenas;  // last, so that what every program uses lies together
};

}  // namespace temper
