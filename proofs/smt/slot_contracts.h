// Where a slab's slots and bitmap are, and the way back from an address. Each is proved in the real
// layout of every class, so that a caller can work in a class of any shape.
#pragma once

#include "slab_invariant.h"

namespace temper {

inline uintptr_t start_of(OneSlab slab) { return slab.segment->base() + offset_of(slab.index); }

inline Slot slot_at(OneSlab slab, size_t number) {
  const uintptr_t first_cell = has_real_strides
                                   ? as_address(slab.segment->metadata_) + our_class.states_at +
                                         slab.index * our_class.record_bytes
                                   : proof_ghost(7, start_of(slab));
  return {start_of(slab) + number * size_t{our_class.size},
          static_cast<Cell*>(as_pointer(first_cell)) + number * size_t{our_class.cells}};
}

inline bool needs_distances;  // most callers do not, and they are slow

inline Slot slab_slot(const OneSlab* slab, const ClassPlan* of, size_t number) {
  const Contract contract;
  contract.needs(of == &our_class && slab->index < our_class.slabs && number < our_class.slots,
                 "a slot is its slab's");
  const Slot slot = slot_at(*slab, number);
  if (contract.proving)
    proof_require(body<Slot>(slab, of, number) == slot, "slots follow each other");
  contract.gives(is_plain(slot) && our_class.size <= our_class.slab_bytes &&
                     slot.address - start_of(*slab) <= our_class.slab_bytes - our_class.size,
                 "a slot lies in its slab");
  contract.gives((slot == tracked.slot) == (has_tracked(*slab) && number == tracked_bit),
                 "no two slots are the same");
  contract.gives(!tracked.is_of_the_class() || (tracked.slot.address - start_of(*slab) <
                                                our_class.slab_bytes) == has_tracked(*slab),
                 "a slot lies in no other slab");
  if (!contract.proving && !needs_distances) return slot;
  const auto are_apart = [](uintptr_t a, size_t a_bytes, uintptr_t b, size_t b_bytes) {
    return a + a_bytes <= b || b + b_bytes <= a;
  };
  const size_t state_bytes = our_class.cells * sizeof(Cell);
  contract.gives(
      slot == tracked.slot || tracked.index == Plan::class_count ||
          (are_apart(slot.address, our_class.size, tracked.slot.address, tracked_bytes) &&
           are_apart(as_address(slot.cell), state_bytes, as_address(tracked.slot.cell),
                     state_bytes)),
      "two slots share no byte, nor do their states");
  return slot;
}

// A slot that the caller has named, to spare the solver a quotient.
inline struct {
  OneSlab slab;
  size_t number;
} named;

inline Segment<Plan>::Position position_of_slot(const ClassPlan* of, uintptr_t address) {
  const Contract contract;
  contract.needs(of == &our_class && named.slab.index < our_class.slabs &&
                     named.number < our_class.slots &&
                     address == slot_at(named.slab, named.number).address,
                 "the address is a slot's");
  const Segment<Plan>::Position due = {named.slab.index, named.number, true};
  const auto found = contract.proving ? body<Segment<Plan>::Position>(of, address) : due;
  contract.gives(found.stride == due.stride && found.slot == due.slot && found.is_slot_start,
                 "a slot's address leads back to it");
  return found;
}

inline size_t number_of_slot(const Reciprocal* by, size_t offset) {
  const Contract contract;
  contract.needs(by->multiplier == our_class.per_slot.multiplier &&
                     by->shift == our_class.per_slot.shift && named.number < our_class.slots &&
                     offset == named.number * size_t{our_class.size},
                 "the offset is a slot's in its slab");
  const size_t number = contract.proving ? body<size_t>(by, offset) : named.number;
  contract.gives(number == named.number, "a slot's offset leads back to its bit");
  return number;
}

}  // namespace temper
