// Returning idle memory moves only free slots.
#pragma once

#include "thread_contracts.h"

namespace temper {

template <class... Arguments>
void moves_no_slot(Arguments... arguments) {
  const Contract contract;
  const Tracked before = tracked;
  contract.proving ? body(arguments...) : let_others_act();
  contract.gives(tracked.is_as(before), "no slot changes hands");
}

inline const ClassPlan* settled_class;  // for the proof of the overload that is given one

inline void state_settle(OneState* state) {
  settled_class != nullptr ? moves_no_slot(state, settled_class) : moves_no_slot(state);
}

inline void state_purge_all(OneState* state) { moves_no_slot(state); }

inline void state_give_up_idle(OneState* state, OneThread* thread, bool quarantines) {
  moves_free_slots(state, thread, quarantines);
}

}  // namespace temper
