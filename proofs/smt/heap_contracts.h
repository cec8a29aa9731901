// What malloc and free do to a slot's owner and its records. specification.cc draws the
// conclusions.
#pragma once

#include "state_contracts.h"

namespace temper {

constexpr unsigned kTagShift = 56;

// The slot of the next new block, if that is small. For a caller: any, which it has chosen.
inline Slot new_slot;
inline void* new_large_block;

// For a caller with claims of its own.
inline void (*on_allocating)(size_t size, Kind kind);

// What free has passed on as no small block.
inline size_t refusals;

inline uintptr_t untagged(const ProcessHeap& of, const void* pointer) {
  return of.checks().tagging.address_of(as_address(pointer));
}

// A slot becomes the program's with the step that makes its state live, and stops being so with
// the step that ends that.
inline void follow_the_state() {
  static bool was_live;
  proof_on_atomic([](const void* address, int /*order*/, bool done) {
    if (address != the_slot.cell || !is_at_hand()) return;
    const bool is_live = the_slot.state().is_live();
    if (!done) return void(was_live = is_live);
    if (is_live == was_live) return;
    proof_require(was_live || tracked.owner == Owner::kHand || tracked.owner == Owner::kSeized,
                  "only a slot in hand is made live");
    pass_to(is_live ? Owner::kProgram : Owner::kSeized);
  });
}

inline void forget_the_slot() {
  proof_forget(the_slot.cell), proof_forget(as_pointer(the_slot.address));
}

inline void* heap_allocate(ProcessHeap* of, OneThread* thread, size_t size, Kind kind) {
  const ThreadCall call(thread);
  if (on_allocating != nullptr) on_allocating(size, kind);
  const bool is_small = size <= capacity(Plan::classes[Plan::class_count - 1]);
  const bool is_in_memory = the_slot && new_slot == the_slot;
  const bool was_zero = is_in_memory && byte_at(watched_address) == 0;
  void* block = is_small ? as_pointer(new_slot.address) : new_large_block;
  if (call.proving) {
    block = body<void*>(of, thread, size, kind);
  } else {
    call.forget();
    if (any_bool("there is no block")) block = nullptr;
    if (is_in_memory) forget_the_slot();
  }
  const bool has_slot = is_small && block != nullptr;
  call.gives(!has_slot || untagged(*of, block) == new_slot.address, "the block is the free slot");
  call.gives_slot(has_slot ? new_slot : Slot{}, Owner::kProgram);
  if (has_slot && is_in_memory) {
    const ClassPlan& c = *the_class;
    const SlotState state = the_slot.state();
    call.gives(state.is_live() && state.kind() == kind && the_slot.size(c, state) == size,
               "the block is live, with its size and kind");
    call.gives(watched_address - the_slot.address - usable(c, size) < kCanaryBytes ||
                   !(was_zero || Plan::check_on_allocate) || byte_at(watched_address) == 0,
               "malloc writes just a canary, and passes no dirty slot if it checks");
  }
  return call.end(), block;
}

// What a free of the slot at hand is up against, apart from its state. A claimed size that is only
// near enough is neither.
inline bool is_surely_intact, is_surely_wrong;

// For any pointer into the class's segments. the_slot is what it would be if it were a slot's.
inline void heap_release(ProcessHeap* of, OneThread* thread, void* pointer, Claim claim) {
  const ThreadCall call(thread);
  call.needs(untagged(*of, pointer) == the_slot.address, "the pointer is the one at hand");
  const SlotState before = the_position.is_slot_start ? the_slot.state() : SlotState(0);
  const size_t refused = refusals;
  if (call.proving) {
    body(of, thread, pointer, claim);
  } else if (any_bool("it is refused")) {
    refusals++;
  } else {
    call.forget(), forget_the_slot();
  }
  const bool freed = refusals == refused;
  call.gives(freed ? before.is_live() && !is_surely_wrong : !(before.is_live() && is_surely_intact),
             "free accepts exactly the intact blocks whose state is live");
  if (freed) {
    call.circulates(is_free(call.before) || is_at_hand());
    call.gives(!the_slot.state().is_live() && the_slot.state().history() == SlotState::kFreed,
               "a freed block is not live");
  } else {
    call.gives(tracked.is_as(call.before) &&
                   (!the_position.is_slot_start || the_slot.state().bits() == before.bits()),
               "a bad free changes nothing");
  }
  call.end();
}

}  // namespace temper
