// Any number of open arenas, whose classes are out of reach but for their locks and contracts.
#pragma once

#include "arena_contracts.h"
#include "class_contracts.h"

namespace temper {

inline AllArenas::Entry* the_arenas_class;  // the one that was last asked for
inline size_t locked_arena;
inline const void* held_lock;

inline bool is_bound(const AllArenas::Entry& entry, size_t arena, size_t index) {
  const Slabs& of = entry.slabs.data_;
  return of.c_->index == index && of.arena_ == arena;
}

inline bool is_bound(size_t arena) {
  const Slabs& of = the_arenas_class->slabs.data_;
  return of.c_ == &our_class && of.arena_ == arena;
}

inline AllArenas::Entry* arenas_at(AllArenas* arenas, size_t arena, size_t index) {
  const Contract contract;
  contract.needs(arena < arenas->open_count() && index < Plan::class_count, "the arena is open");
  if (!contract.proving) {
    proof_require(held_lock == nullptr, "one class is used at a time");
    proof_forget(the_arenas_class);
    our_class.index = static_cast<uint32_t>(index);
    the_arenas_class->slabs.data_.c_ = &our_class, locked_arena = arena;
  }
  auto* entry = contract.proving ? body<AllArenas::Entry*>(arenas, arena, index) : the_arenas_class;
  contract.gives(is_bound(*entry, arena, index), "each class of an open arena is bound");
  return entry;
}

inline void rely_on_bound_classes() {
  the_arenas_class = &any_object<AllArenas::Entry>("a class");
  replace("Arenas::at", arenas_at);
}

inline void stand_in_for_classes(AllArenas& arenas) {
  arenas.open_.store<kRelaxed>(proof_any("open arenas", kAllArenas));
  our_class.lanes = static_cast<uint16_t>(proof_any("lanes", kMostLanes));
  rely_on_locks([](const void* mutex) { held_lock = mutex, let_others_act(); },
                [](const void* /*mutex*/) { held_lock = nullptr, let_others_act(); });
  rely_on_bound_classes();
  on_entering = [](const Slabs* of) {
    proof_require(
        of == &the_arenas_class->slabs.data_ && held_lock == &the_arenas_class->slabs.mutex(),
        "a class is used under its lock");
  };
}

inline AllArenas& any_arenas() {
  static ClassPlan at_hand;
  at_hand.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  at_hand.has_twin = any_bool("it has a twin");
  the_class = &at_hand, track_any_slot(&any_object<OneCache>("a cache"));
  auto& arenas = any_object<AllArenas>("arenas");
  arenas.ground_ = &any_object<Ground<Plan, Process>>("ground");
  stand_in_for_classes(arenas);
  return arenas;
}

}  // namespace temper
