// The process's heap at any time in its life, for the harnesses that begin at an entry point.
#pragma once

#include "api/way_out.h"
#include "world.h"

namespace temper {

using Slabs = SizeClass<Plan, Process>;
using Blocks = LargeHeap<Plan, Process>;
using ClassEntry = Arenas<Plan, Process>::Entry;

constexpr bool kSamples = Samples<Plan, Process>::kOn;

inline OneState* state;
inline int error_number;

inline void any_process(bool has_started) {
  state = &any_object<OneState>("state");
  heap.root_.fixed_.thawed().state.store<kRelaxed>(has_started ? state : nullptr);
  error_number = static_cast<int>(any_bits("errno", 12));
  let_every_lock_be_free();
  replace("__errno_location", +[] { return &error_number; });
  if (kHasWayOut) replace("WayOut::libc_heap", +[]() -> void* { return nullptr; });
}

// Does nothing in a plan without samples.
template <class Action, class Whole = OneState>
void with_pool(Action action) {
  if constexpr (kSamples) action(static_cast<Whole*>(state)->samples.pool_.data_);
}

template <class Whole = Root<Plan, Process>>
bool is_sampling() {
  if constexpr (kSamples) return static_cast<Whole&>(heap.root_).wants_samples();
  return false;
}

// Returns how many classes the open arenas have between them.
inline size_t any_open_arenas() {
  const size_t open = proof_any("open arenas", kAllArenas);
  state->small.arenas.open_.store<kRelaxed>(open);
  return open * Plan::class_count;
}

#define TEMPER_NAME_OF(symbol) TEMPER_TEXT(symbol)
#define TEMPER_ENTRY(name) TEMPER_NAME_OF(TEMPER_SYMBOL(name))

}  // namespace temper
