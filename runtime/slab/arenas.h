// Every class of every arena, each under its own lock. Slots come and go here in batches.
// The arenas for busy threads follow the others in number, and take memory only once they open.
#pragma once

#include "slab/size_class.h"

namespace temper {

template <class Plan, class Os>
class Arenas {
 public:
  // One thread at a time may open arenas; those that are open stay so. Only one for a busy thread
  // can fail to.
  bool open_next(Ground<Plan, Os>& ground) {
    const size_t arena = open_count();
    if (arena == 0) ground_ = &ground;
    if (Plan::busy_arenas != 0 && arena >= Plan::arenas) {
      // Each class in use takes mappings of its own, which guards must not be short of.
      if (ground.resources.pages.spent() >= Plan::mapping_budget / 3) return false;
      void* const fresh = ground.resources.allocate_metadata(Plan::class_count * sizeof(Entry));
      if (fresh == nullptr) return false;
      busy_[arena - Plan::arenas] = static_cast<Entry*>(fresh);
    }
    Plan::bind_classes([&](const ClassPlan& c) { bind(c, arena); });
    open_.template store<kRelease>(arena + 1);
    return true;
  }

  [[nodiscard]] size_t open_count() const { return open_.template load<kAcquire>(); }

  size_t take(size_t arena, const ClassPlan& c, Slot* out, size_t wanted, const Pick* picks) {
    Entry& entry = at(arena, c.index);
    return change(entry, [&](Class& slabs) {
      if (c.has_twin) entry.is_big.set(slabs.full_bytes() >= Plan::twin_after);
      return slabs.take(out, wanted, picks);
    });
  }

  // Whether the class had so many full slabs, when slots were last taken, that its twin is worth
  // using.
  [[nodiscard]] bool is_big(size_t arena, const ClassPlan& c) {
    return at(arena, c.index).is_big.get();
  }

  // Returns slots to whichever arenas they came from, with one lock for each. Reorders `slots`.
  TEMPER_SLOW void give_back(const ClassPlan& c, Slot* slots, size_t count, bool are_remote) {
    while (count > 0) {
      const size_t arena = ground_->segments.entry(slots[0].address).arena();
      count = change(at(arena, c.index), [&](Class& slabs) {
        size_t others = 0;
        for (size_t i = 0; i < count;) {
          const Segment<Plan>& segment = ground_->segments.entry(slots[i].address);
          if (segment.arena() == arena) {
            i += slabs.give_back(segment, slots + i, count - i);
          } else {
            slots[others++] = slots[i++];
          }
        }
        if (are_remote) slabs.note_remote(count - others);
        return others;
      });
    }
  }

  // Purges warm slabs, one for each hold of a lock, for as long as `wanted()` and there are any.
  // It goes on from the class where it last stopped. The caller reports what it finds.
  template <class Wanted>
  Misuse purge_while(Wanted wanted) {
    const size_t count = open_count() * Plan::class_count;
    size_t index = hand_.get();
    for (size_t passed = 0; passed < count && wanted();) {
      if (index >= count) index = 0;
      if (nth(index).has_warm_slab.get()) {
        if (const Misuse found = purge_one(nth(index))) return found;
      } else {
        index++;
        passed++;
      }
    }
    hand_.set(index);
    return {};
  }

  // The same for one class, in every arena.
  Misuse purge_class(const ClassPlan& c) {
    for (size_t arena = 0; arena < open_count(); arena++) {
      while (at(arena, c.index).has_warm_slab.get()) {
        if (const Misuse found = purge_one(at(arena, c.index))) return found;
      }
    }
    return {};
  }

  template <class Action>
  void each_class(Action action) {
    const size_t count = open_count() * Plan::class_count;
    for (size_t index = 0; index < count; index++) nth(index).slabs.with_lock(action);
  }

  // Requires an open arena.
  auto& slabs(size_t arena, const ClassPlan& c) { return at(arena, c.index).slabs; }

  template <class Action>
  void each_mutex(Action action) {
    const size_t count = open_count() * Plan::class_count;
    for (size_t index = 0; index < count; index++) action(nth(index).slabs.mutex());
  }

 private:
  friend struct temper::Inspector;
  using Class = SizeClass<Plan, Os>;

  struct alignas(64) Entry {
    Locked<Class, Os> slabs;
    Gauge<bool> has_warm_slab;  // lets a sweep pass by without taking the lock
    Gauge<bool> is_big;
  };

  Entry& at(size_t arena, size_t index) {
    if (Plan::busy_arenas != 0 && arena >= Plan::arenas) return busy_[arena - Plan::arenas][index];
    return classes_[arena * Plan::class_count + index];
  }

  Entry& nth(size_t number) { return at(number / Plan::class_count, number % Plan::class_count); }

  TEMPER_SLOW void bind(const ClassPlan& c, size_t arena) {
    at(arena, c.index).slabs.with_lock([&](Class& slabs) { slabs.bind(c, arena, *ground_); });
  }

  template <class Action>
  static auto change(Entry& entry, Action action) {
    return entry.slabs.with_lock([&](Class& slabs) {
      const auto result = action(slabs);
      entry.has_warm_slab.set(slabs.has_warm_slab());
      return result;
    });
  }

  TEMPER_SLOW static Misuse purge_one(Entry& entry) {
    return change(entry, [](Class& slabs) {
      return slabs.has_warm_slab() ? slabs.purge_warm_slab() : Misuse{};
    });
  }

  Ground<Plan, Os>* ground_ = nullptr;
  Atomic<size_t> open_;
  Gauge<size_t> hand_;
  Entry classes_[Plan::arenas * Plan::class_count];
  Entry* busy_[max<size_t>(Plan::busy_arenas, 1)] = {};
};

}  // namespace temper
