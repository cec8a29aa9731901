// The slow paths, and the heap's housekeeping, as one thread sees them.
#pragma once

#include "bin_contracts.h"

namespace temper {

// For the proof of these contracts: what only SmallHeap knows of a thread.
inline void (*holds_of_the_rest)(bool given);

// For a caller with claims of its own.
inline void (*on_flushing_caches)(bool quarantines);

inline bool is_free(const Tracked& slot) {
  return slot.is_outside() || slot.owner == Owner::kCache;
}

// Between calls a thread reaches just its own cache.
inline void holds_of_the_heap(bool given, const OneThread& thread) {
  holds(given, tracked.owner != Owner::kCache || tracked.cache == thread.cache,
        "no slot is left in a cache that the thread has not got");
  holds(given, tracked.index < Plan::class_count || tracked.is_outside(), "no slot is made up");
  if (thread.has_cache()) holds_of_bin(given, *thread.cache);
  holds_of_the_state(given);
  if (holds_of_the_rest != nullptr) holds_of_the_rest(given);
}

struct ThreadCall : Contract {
  explicit ThreadCall(OneThread* thread) : thread(*thread) { holds_of_the_heap(proving, *thread); }

  // Caches are alike but for their names, so a caller's stands for whichever the thread has next.
  void forget() const {
    if (thread.has_cache()) forget_cache(thread.cache);
    memory_ran_out |= any_bool("memory runs out");
    proof_permit(&thread.arena, sizeof thread.arena, true);
    thread.arena = static_cast<uint16_t>(any_below("the thread's arena", kAllArenas));
  }

  // The tracked slot, if `was_free`, is now in a slab or a cache. Any other stays as it was.
  void circulates(bool was_free) const {
    if (!proving && was_free) pass_to(static_cast<Owner>(any_below("its owner", 3)), thread.cache);
    gives(was_free ? is_free(tracked) : tracked.is_as(before), "only free slots change hands");
  }

  // The same, unless it is `slot`, which was free and is now the owner's.
  void gives_slot(Slot slot, Owner owner) const {
    if (!slot || !tracked.is(slot)) return circulates(is_free(before));
    if (!proving) pass_to(owner);
    gives(is_free(before) && tracked.owner == owner, "a slot that is given out was free");
  }

  void end() const { holds_of_the_heap(!proving, thread); }

  OneThread& thread;
  Tracked before = tracked;
};

inline Slot small_take(Small* small, OneThread* thread, const ClassPlan* c) {
  const ThreadCall call(thread);
  call.needs(c->index == the_class->index, "the slabs are asked for the right class");
  Slot slot = any_slot_given();
  if (call.proving) {
    slot = body<Slot>(small, thread, c);
  } else {
    call.forget();
    if (any_bool("there is none")) slot.cell = nullptr;
  }
  call.gives(slot ? is_plain(slot) : memory_ran_out, "it gives a slot if there is one");
  call.gives_slot(slot, Owner::kHand);
  call.gives(!tracked.is(slot) || tracked.is_of_the_class(), "it is of that class");
  return call.end(), slot;
}

inline void small_put(Small* small, OneThread* thread, const ClassPlan* c, Slot slot) {
  const ThreadCall call(thread);
  call.needs(c->index == the_class->index, "a slot goes back to its class");
  needs_in_hand(call, slot);
  call.proving ? body(small, thread, c, slot) : call.forget();
  call.circulates(is_free(call.before) || tracked.is(slot));
  call.end();
}

template <class... Arguments>
void moves_free_slots(void* of, OneThread* thread, Arguments... arguments) {
  const ThreadCall call(thread);
  call.proving ? body(of, thread, arguments...) : call.forget();
  call.circulates(is_free(call.before));
  call.end();
}

inline void small_dismiss(Small* small, OneThread* thread) { moves_free_slots(small, thread); }

inline void small_flush_caches(Small* small, OneThread* thread, bool quarantines) {
  if (on_flushing_caches != nullptr) on_flushing_caches(quarantines);
  moves_free_slots(small, thread, quarantines);
}

inline void rely_on_slow_paths() {
  rely_on_bins();
  replace("SmallHeap::take", small_take), replace("SmallHeap::put", small_put);
  replace("SmallHeap::dismiss", small_dismiss);
  replace("SmallHeap::flush_caches", small_flush_caches);
}

}  // namespace temper
