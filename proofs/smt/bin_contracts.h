// Each operation on a bin keeps its invariant, and moves only slots that it may.
#pragma once

#include "arena_contracts.h"
#include "bin_invariant.h"

namespace temper {

using Small = SmallHeap<Plan, Process>;

// For a caller with claims of its own.
inline void (*on_using)(const OneCache* cache);
inline void (*on_flushing)(size_t keep);
inline void (*on_choosing)(size_t count, size_t choices);

// For the proof of a contract: where the tracked slot was, and the place that it should come to.
inline Tracked at_first;
inline size_t (*place_after)();

inline bool is_the_class(const ClassPlan* given) {
  const ClassPlan& c = *the_class;
  if (given == &c || given == Plan::classes + given->index) return true;
  return given->size == c.size && given->bin_at == c.bin_at && given->magazine == c.magazine &&
         given->choices == c.choices && given->queue == c.queue && given->shuffle == c.shuffle &&
         given->lanes == c.lanes;
}

// A call keeps to its own bin and its own class's slots, so one for another class changes nothing
// that a proof looks at. It is judged where that class is the arbitrary one.
inline bool is_for_another_class(const ClassPlan* c) {
  if (c == the_class || c == Plan::classes + the_class->index) return false;
  proof_require(
      tracked.is_of_the_class() && as_address(c) - as_address(Plan::classes) < sizeof Plan::classes,
      "a call is for the class at hand");
  return true;
}

class BinCall : public Contract {
 public:
  BinCall(OneCache* cache, const ClassPlan* c, size_t calls = Plan::warm_up_calls)
      : cache_(*cache) {
    needs(c->index == the_class->index && is_the_class(c), "the class's own bin is used");
    if (on_using != nullptr) on_using(cache);
    holds_of_bin(proving, *cache, calls), holds_of_the_state(proving);
    before = tracked;
    if (proving) at_first = tracked;
  }

  [[nodiscard]] Counters now() const { return Counters(cache_); }

  // What a caller knows of the bin afterwards is only what the contract gives.
  void forget() const {
    forget_cache(&cache_);
    if (is_open(cache_)) set_any_counters(cache_);
  }

  [[nodiscard]] bool is_free_here(const Tracked& slot) const {
    return slot.is_of_the_class() && (slot.is_outside() || slot.is_in(&cache_));
  }

  // The tracked slot, if `is_free`, is now in the bin or outside. Any other stays as it was.
  void circulates(bool is_free) const {
    if (!proving && is_free) pass_to(static_cast<Owner>(any_below("its owner", 3)), &cache_);
    gives(is_free ? is_free_here(tracked) : tracked.is_as(before),
          "only free slots pass between a bin and the slabs");
  }

  void end(bool in_use) const {
    if (proving && place_after != nullptr) tracked.place = place_after();
    gives(now().in_use == in_use, "a bin stays in use, or out of it");
    holds_of_bin(!proving, cache_);
    holds_of_the_state(!proving);
  }

 private:
  OneCache& cache_;

 public:
  Counters was{cache_};
  Tracked before{};
};

inline bool cache_try_take(OneCache* cache, const ClassPlan* c, size_t choices, Slot* slot) {
  const BinCall call(cache, c);
  call.needs(is_power_of_two(choices) && choices <= c->choices, "a choice is one of the class's");
  const bool able = call.was.count >= choices && cache->random.ready();
  if (on_choosing != nullptr) on_choosing(call.was.count, choices);
  const Slot old = *slot;
  const bool taken = call.proving ? body<bool>(cache, c, choices, slot) : able;
  call.gives(taken == able && (taken || *slot == old),
             "a take fails only for want of slots or random bytes");
  if (!taken) return false;
  if (!call.proving) call.forget(), *slot = any_slot_given();
  call.gives(is_plain(*slot) && (!tracked.is(*slot) || tracked.is_in(cache)),
             "a slot that is taken was the cache's");
  if (tracked.is(*slot)) pass_to(Owner::kHand);
  return call.end(true), true;
}

inline bool cache_try_put(OneCache* cache, const ClassPlan* c, Slot slot) {
  const BinCall call(cache, c);
  needs_in_hand(call, slot);
  const bool able = call.was.count < call.was.limit && (c->shuffle == 0 || cache->random.ready());
  const bool kept = call.proving ? body<bool>(cache, c, slot) : able;
  call.gives(kept == able, "a put fails only for want of room or random bytes");
  if (!kept) return false;
  if (!call.proving) call.forget();
  if (tracked.is(slot)) pass_to(Owner::kCache, cache);
  return call.end(true), true;
}

inline void cache_use(OneCache* cache, const ClassPlan* c) {
  const BinCall call(cache, c, Plan::warm_up_calls + 1);  // the call that earns it is counted
  call.proving ? body(cache, c) : call.forget();
  call.end(true);
}

inline void small_flush(Small* small, OneCache* cache, const ClassPlan* c, size_t keep) {
  if (is_for_another_class(c)) return;
  c = the_class;
  const BinCall call(cache, c);
  if (on_flushing != nullptr) on_flushing(keep);
  call.proving ? body(small, cache, c, keep) : call.forget();
  call.circulates(call.is_free_here(call.before));
  call.gives(call.now().count == min(call.was.count, keep) && call.now().outgoing() == 0 &&
                 call.now().held == call.was.waiting(),
             "the outbox goes, and all of the magazine but what is to be kept");
  call.end(call.was.in_use);
}

// `take` is that of take_from(), which has checked its arena.
inline void cache_refill(OneCache* cache, const ClassPlan* c, void* take) {
  if (proof_is_subject()) open_cache = cache;
  const BinCall call(cache, c);
  call.needs(call.was.in_use && call.was.outgoing() == 0 && call.was.count < c->choices,
             "a bin is refilled when it is low, and its outbox is empty");
  if (call.proving) {
    body(cache, c, take);
    if (tracked.owner == Owner::kHand && call.before.is_outside()) {
      const size_t place = call.was.count + tracked.place;
      pass_to(Owner::kCache, cache), tracked.place = place;
    }
  } else {
    call.forget(), memory_ran_out |= any_bool("memory runs out");
  }
  call.circulates(call.is_free_here(call.before));
  call.gives(call.now().count >= c->choices || memory_ran_out, "it fills the choices");
  call.end(true);
  open_cache = nullptr;
}

inline Slot small_take_from(Small* small, OneCache* cache, size_t arena, const ClassPlan* c) {
  const BinCall call(cache, c);
  call.needs(call.was.in_use && arena < small->arenas.open_count(),
             "a bin in use is filled from an open arena");
  if (on_filling != nullptr) on_filling(arena);
  Slot slot = any_slot();
  if (call.proving) {
    slot = body<Slot>(small, cache, arena, c);
  } else {
    call.forget(), memory_ran_out |= any_bool("memory runs out");
    if (tracked.is(slot) && slot) pass_to(Owner::kHand);
  }
  call.gives(slot ? is_plain(slot) : memory_ran_out, "it gives a slot if there is one");
  if (slot && tracked.is(slot)) {
    call.gives(call.is_free_here(call.before) && is_in_hand(), "a slot that is taken was free");
  } else {
    call.circulates(call.is_free_here(call.before));
  }
  return call.end(true), slot;
}

inline void small_put_in(Small* small, OneCache* cache, const ClassPlan* c, Slot slot) {
  const BinCall call(cache, c);
  needs_in_hand(call, slot);
  call.needs(call.was.in_use, "a slot goes to a bin in use");
  call.proving ? body(small, cache, c, slot) : call.forget();
  if (tracked.is(slot)) {
    if (!call.proving) pass_to(Owner::kCache, cache);
    call.gives(tracked.is_in(cache), "the slot is kept");
  } else {
    call.circulates(call.is_free_here(call.before));
  }
  call.end(true);
}

// The quarantine goes back to the slabs.
inline void small_release_held(Small* small, OneCache* cache, const ClassPlan* c) {
  if (is_for_another_class(c)) return;
  c = the_class;
  const BinCall call(cache, c);
  call.needs(call.was.is_flushed(), "a bin is flushed before it is drained");
  call.proving ? body(small, cache, c) : call.forget();
  call.circulates(call.is_free_here(call.before));
  call.gives(!tracked.is_in(cache) && call.now().is_flushed() && call.now().held == 0,
             "the bin is left empty");
  call.end(call.was.in_use);
}

// The quarantine goes to another cache.
inline void small_pour(Small* small, OneCache* from, OneCache* to, const ClassPlan* c) {
  if (is_for_another_class(c)) return;
  c = the_class;
  const BinCall target(to, c), call(from, c);
  call.needs(call.was.is_flushed() && from != to, "a cache is flushed before it is merged");
  call.proving ? body(small, from, to, c) : (call.forget(), target.forget());
  target.circulates(target.is_free_here(call.before) || call.before.is_in(from));
  holds_of_bin(!call.proving, *to);
  call.end(false);
}

inline void rely_on_bins() {
  rely_on_arenas(), rely_on_random_stream();
  replace("Cache::try_take", cache_try_take), replace("Cache::try_put", cache_try_put);
  replace("Cache::use", cache_use), replace("Cache::refill", cache_refill);
  replace("SmallHeap::flush", small_flush);
  replace("SmallHeap::take_from", small_take_from), replace("SmallHeap::put_in", small_put_in);
  replace("SmallHeap::release_held", small_release_held), replace("SmallHeap::pour", small_pour);
}

}  // namespace temper
