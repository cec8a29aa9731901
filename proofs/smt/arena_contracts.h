// Batches pass between the slabs and an operation, under a lock that these take themselves.
#pragma once

#include "ownership.h"

namespace temper {

using AllArenas = Arenas<Plan, Process>;

// For a caller with claims of its own.
inline void (*on_filling)(size_t arena);
inline void (*on_taking)(const Slot* out, size_t wanted, const Pick* picks);

inline size_t arenas_take(AllArenas* arenas, size_t arena, const ClassPlan* c, Slot* out,
                          size_t wanted, const Pick* picks) {
  const Contract contract;
  contract.needs(c->index == the_class->index && arena < arenas->open_count(),
                 "slots come from their own class of an open arena");
  contract.needs(wanted <= kMostSlots, "a batch can be counted");
  if (on_filling != nullptr) on_filling(arena);
  if (on_taking != nullptr) on_taking(out, wanted, picks);
  const Tracked before = tracked;
  const Slot first = wanted != 0 ? *out : Slot{};
  size_t got = 0;
  if (contract.proving) {
    got = body<size_t>(arenas, arena, c, out, wanted, picks);
  } else {
    got = proof_any("slots got", kMostSlots), memory_ran_out |= any_bool("memory runs out");
    forget(out, wanted), let_others_act();
    if (tracked.is_outside() && any_bool("it is among them")) {
      pass_to(Owner::kHand), tracked.array = out, tracked.place = any_below("place", kMostSlots);
    }
  }
  contract.gives(got == wanted || (got < wanted && memory_ran_out),
                 "a batch is short only if memory is out");
  contract.gives(got != 0 || wanted == 0 || *out == first, "with no slot, nothing is written");
  const bool came = before.is_outside() && tracked.owner == Owner::kHand;
  contract.gives(came ? tracked.array == out && tracked.place < got : tracked.is_as(before),
                 "just the batch's slots come into hand, from their slabs");
  Row{out, 0, got, came ? tracked.place : kNowhere}.holds_of_each(!contract.proving);
  return got;
}

inline void arenas_give_back(AllArenas* arenas, const ClassPlan* c, Slot* slots, size_t count,
                             bool are_remote) {
  const Contract contract;
  if (!contract.proving && tracked.owner == Owner::kHand && count == 1 && tracked.is(slots[0])) {
    tracked.array = slots, tracked.place = 0;
  }
  const Row row = {slots, 0, count, place_from(slots)};
  contract.needs(c->index == the_class->index && count <= kMostSlots,
                 "slots go back to their own class");
  contract.needs(
      !row.has_tracked() || tracked.owner == Owner::kCache || tracked.owner == Owner::kHand,
      "only free slots that the caller has go back");
  row.holds_of_each(contract.proving);
  const Tracked before = tracked;
  if (contract.proving) {
    body(arenas, c, slots, count, are_remote);
  } else {
    if (row.has_tracked()) pass_to(Owner::kSlab);
    forget(slots, count), let_others_act();
  }
  contract.gives(row.has_tracked() ? tracked.is_outside() : tracked.is_as(before),
                 "just those slots go back");
}

inline void rely_on_arenas() {
  replace("Arenas::take", arenas_take), replace("Arenas::give_back", arenas_give_back);
}

}  // namespace temper
