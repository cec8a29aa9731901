// A look over the heap for broken canaries and writes after free, while other threads go on.
//
// A slot that is not live need not be zero: a free wipes after it ends the state, a malloc writes
// the canary before it starts one, and either thread may be stopped there for good, as in the child
// of a fork. So only the slots that a slab's bitmap or a cache holds count as wiped.
#pragma once

#include "heap/root.h"
#include "slab/slot_reader.h"

namespace temper {

struct Effort {
  bool whole = true;

  // A look that may have interrupted the heap, or lost a lock's holder in a fork, passes over what
  // stays locked. It calls `nap` between its tries, if it has one.
  bool waits = true;
  void (*nap)() = nullptr;

  // Another thread may shut a page of its own block between the question whether that can be read
  // and the reading. So it passes over canaries in pages that one block has to itself.
  bool spares_whole_pages = false;
};

struct Damage {
  Misuse first;
  size_t blocks = 0;  // a plan that aborts stops counting early
};

template <class Plan, class Os>
class LastLook {
 public:
  LastLook(Root<Plan, Os>& root, Thread<Plan, Os>& thread, Effort effort)
      : state_(root.started_state()), thread_(thread), effort_(effort), reader_(root.checks()) {}

  Damage run() {
    if (state_ == nullptr) return {};
    if constexpr (Plan::check_on_allocate) look_at_caches();
    if constexpr (Plan::canaries || Plan::check_on_allocate) look_at_slabs();
    if (effort_.spares_whole_pages) return damage_;
    if constexpr (Plan::canaries) {
      locked(state_->large, [&](const LargeHeap<Plan, Os>& large) {
        large.each_overflowed(effort_.whole ? SIZE_MAX : kMostLarge, [&](uintptr_t block) {
          note({Mistake::kOverflow, Misuse::kLarge, block});
        });
      });
    }
    if constexpr (Plan::canaries && Samples<Plan, Os>::kOn) {
      locked(state_->samples.pool(), [&](const SamplePool<Plan, Os>& pool) {
        pool.each_overflowed(effort_.whole ? SIZE_MAX : kMostSamples,
                             [&](Misuse misuse) { note(misuse); });
      });
    }
    return damage_;
  }

 private:
  using OneCache = Cache<Plan, Os>;
  using Slabs = SizeClass<Plan, Os>;

  // A bounded look's budgets. A step is about one miss in the CPU's nearer caches.
  static constexpr size_t kStepsForCaches = 2048, kStepsForSlabs = 4096, kMostLarge = 32;
  static constexpr size_t kMostSamples = 32;
  static constexpr size_t kStepsForQuestion = 6, kBytesInStep = 256;
  static constexpr size_t kMostNaps = 100;  // for one lock

  // Whose a cache is: nobody's while the look has its lock, the looking thread's, or another's.
  enum class Use : uint8_t { kAtRest, kOwn, kRunning };

  // A bounded look has time only for the slots that were freed last, by the thread that ends the
  // program. A stale pointer is most often a fresh one.
  void look_at_caches() {
    auto& small = state_->small;
    const OneCache* done[1 + 2 * Plan::arenas];
    size_t count = 0;
    const auto look = [&](const OneCache& cache, Use use) {
      done[count++] = &cache;
      look_at_cache(cache, use);
    };
    const auto look_at_shared = [&](size_t arena) {
      locked(small.shared_cache(arena), [&](const OneCache* cache) {
        if (cache != nullptr) look(*cache, Use::kAtRest);
      });
    };
    steps_ = kStepsForCaches;
    if (thread_.has_cache()) look(*thread_.cache, effort_.waits ? Use::kAtRest : Use::kOwn);
    if (!effort_.whole) return look_at_shared(thread_.home);
    for (size_t arena = 0; arena < small.homes(); arena++) look_at_shared(arena);
    locked(small.registry(), [&](ThreadRegistry<Plan, Os>& registry) {
      registry.each_parked([&](const OneCache& cache) { look(cache, Use::kAtRest); });
      registry.each_cache([&](const OneCache& cache) {
        bool is_done = false;
        for (size_t i = 0; i < count; i++) is_done = is_done || done[i] == &cache;
        if (!is_done) look_at_cache(cache, Use::kRunning);
      });
    });
  }

  void look_at_cache(const OneCache& cache, Use use) {
    const auto has_slots = [&](const ClassPlan& c) { return cache.slots(c) != 0; };
    share_out(has_slots, [&](const ClassPlan& c) { look_at_bin(cache, use, c); });
  }

  void look_at_bin(const OneCache& cache, Use use, const ClassPlan& c) {
    // Its thread could take such a slot, and shut a page of it, while it is being read.
    if (use == Use::kRunning && c.size >= Os::page_size()) return;
    const auto look = [&](size_t place) { return look_at_place(cache, use, c, place); };
    const size_t shuffle = c.magazine + c.queue;
    if (effort_.whole) {
      for (size_t place = 0; place < shuffle + c.shuffle && goes_on(); place++) look(place);
      return;
    }
    size_t held = cache.slots(c) - cache.count(c);
    for (size_t age = 0; age < c.queue && held != 0 && goes_on(); age++, held--) {
      if (!look(cache.place_in_queue(c, age))) break;
    }
    for (size_t i = 0; i < c.shuffle && held != 0 && goes_on(); i++) held -= look(shuffle + i);
    for (size_t top = cache.count(c); top > 0 && goes_on(); top--) {
      if (c.size <= Plan::page_size) look(top - 1);  // a longer one may have no pages yet
    }
  }

  // False where the place is vacant.
  bool look_at_place(const OneCache& cache, Use use, const ClassPlan& c, size_t place) {
    const auto peek = [&] { return cache.peek(c, place, use == Use::kAtRest); };
    const uintptr_t address = peek();
    if (address == 0) return false;
    const Segment<Plan>& segment = state_->small.ground.segments.entry(address);
    if (segment.route(address) != c.index + 1) return false;
    const auto position = segment.position(c, address);
    const Slab<Plan> slab = {&segment, position.stride};
    const Slot slot = slab.slot(c, position.slot);
    const auto is_free = [&] { return peek() == address && !slot.state().is_live(); };
    if (use != Use::kRunning) return look_at_wipe(c, slot, is_free), true;
    locked(state_->small.arenas.slabs(segment.arena(), c), [&](const Slabs& /*slabs*/) {
      if (slab.bitmap(c).is_set(position.slot)) look_at_wipe(c, slot, is_free);
    });
    return true;
  }

  void look_at_slabs() {
    auto& arenas = state_->small.arenas;
    const size_t open = arenas.open_count();
    steps_ = kStepsForSlabs;
    for (size_t turn = 0; turn < open; turn++) {
      // The thread's own arena comes first, and each leaves at least half of the rest.
      const size_t arena = (thread_.arena + turn) % open;
      const size_t kept = turn + 1 < open ? steps_ / 2 : 0;
      steps_ -= kept;
      const auto has_slabs = [&](const ClassPlan& c) {
        bool found = effort_.whole;
        arenas.slabs(arena, c).try_with_lock([&](const Slabs& slabs) {
          for (const List name : {List::kPartial, List::kFull, List::kWarm}) {
            slabs.each_slab(name, [&](Slab<Plan> /*slab*/) { return found = true, false; });
          }
        });
        return found;
      };
      share_out(has_slabs, [&](const ClassPlan& c) {
        locked(arenas.slabs(arena, c), [&](const Slabs& slabs) { look_at_class(c, slabs); });
      });
      steps_ += kept;
    }
  }

  void look_at_class(const ClassPlan& c, const Slabs& slabs) {
    // Blocks come first: a slab may have more free slots than a bounded look has steps.
    const auto look = [&](Slab<Plan> slab) {
      look_at_blocks(c, slab);
      look_at_free_slots(c, slab);
      return goes_on();
    };
    for (const List name : {List::kPartial, List::kFull, List::kWarm}) slabs.each_slab(name, look);
    if (!Plan::check_on_allocate || !effort_.whole) return;
    for (const List name : {List::kQuarantine, List::kEmpty}) {
      slabs.each_slab(name, [&](Slab<Plan> slab) {
        return !slab.node().mapped || slab.node().seal || look(slab);
      });
    }
  }

  // Slots are mostly taken from the lowest up, so the highest are the newest.
  void look_at_blocks(const ClassPlan& c, Slab<Plan> slab) {
    const Bitmap taken = slab.bitmap(c);
    for (size_t number = taken.end_of_set(c.slots); Plan::canaries && number-- > 0 && goes_on();) {
      if (!taken.is_set(number)) continue;
      const Slot slot = slab.slot(c, number);
      const SlotState state = slot.state();
      if (!state.is_live()) continue;
      if (effort_.spares_whole_pages && (slot.address | c.size) % Os::page_size() == 0) continue;
      if (reader_.is_overflowed(c, slot, state)) note({Mistake::kOverflow, c.size, slot.address});
      spend(0);
    }
  }

  void look_at_free_slots(const ClassPlan& c, Slab<Plan> slab) {
    const Bitmap taken = slab.bitmap(c);
    const bool is_short = c.size <= Plan::page_size;
    const size_t resident = is_short ? slab.node().touched * Plan::page_size / c.size : 0;
    for (size_t number = effort_.whole ? c.slots : min<size_t>(resident, c.slots);
         Plan::check_on_allocate && number-- > 0 && goes_on();) {
      if (taken.is_set(number)) continue;
      const Slot slot = slab.slot(c, number);
      if (number < resident || slot.state().history() == SlotState::kFreed) {
        look_at_wipe(c, slot, [] { return true; });
      }
    }
  }

  // A long slot's pages are there only as far as its last block reached, which was past the class
  // below; and before its first block they need not be zero.
  template <class IsFree>
  void look_at_wipe(const ClassPlan& c, Slot slot, IsFree is_free) {
    if constexpr (!Plan::check_on_allocate) return;
    size_t bytes = c.size;
    if (c.size > Plan::page_size) {
      if (slot.state().history() != SlotState::kFreed) return;
      if (!effort_.whole && c.index > 0) bytes = Plan::classes[c.index - 1].size;
    }
    if (!effort_.whole) bytes = min(bytes, share_ * kBytesInStep);
    if (reader_.is_dirty({slot.address, bytes}, c.size, is_free)) {
      note({Mistake::kWriteAfterFree, c.size, slot.address});
    }
    spend(bytes);
  }

  // Gives each class that `wants` one an equal share of the steps, and of what those before it
  // left.
  template <class Wants, class Look>
  void share_out(Wants wants, Look look) {
    bool wanted[Plan::class_count];
    size_t left = 0;
    for (size_t asked = 0; asked < Plan::class_count; asked++) {
      left += wanted[asked] = wants(Plan::classes[asked]);
    }
    for (size_t number = 0; number < Plan::class_count; number++) {
      if (!wanted[number]) continue;
      share_ = steps_ / left--;
      if (goes_on()) look(Plan::classes[number]);
    }
  }

  void spend(size_t bytes) {
    const size_t steps = 1 + bytes / kBytesInStep + kStepsForQuestion * reader_.take_questions();
    share_ = excess(share_, steps);
    steps_ = excess(steps_, steps);
  }

  [[nodiscard]] bool goes_on() const {
    return (effort_.whole || share_ != 0) && !(Plan::abort_on_misuse && damage_.first);
  }

  void note(Misuse misuse) {
    if (damage_.blocks++ == 0) damage_.first = misuse;
  }

  template <class Data, class Action>
  void locked(Locked<Data, Os>& data, Action action) {
    if (effort_.waits) return data.with_lock(action);
    for (size_t naps = 0;; naps++) {
      for (int spins = Os::kSpins; spins >= 0; spins--) {
        if (data.try_with_lock(action) || Os::single_threaded()) return;
        Os::pause();
      }
      if (effort_.nap == nullptr) return;
      if (naps == kMostNaps) break;
      effort_.nap();
    }
    effort_.nap = nullptr;  // others may be stuck behind that lock, with theirs held
  }

  State<Plan, Os>* state_;
  Thread<Plan, Os>& thread_;
  Effort effort_;
  SlotReader<Plan, Os> reader_;
  size_t steps_ = 0;  // left for this part of the look
  size_t share_ = 0;  // left for this class
  Damage damage_;
};

}  // namespace temper
