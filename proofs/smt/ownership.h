// The heap's invariant: each slot has one owner, and all that records anything of it agrees.
//
//   owner      its bit   its state   named by a cache   its bytes, where the plan wipes
//   kSlab      clear     not live    no                 zero
//   kCache     set       not live    that one, once     zero
//   kHand      set       not live    no                 zero
//   kSeized    set       not live    no                 any
//   kProgram   set       live        no                 zero past the canary
//
// It is stated of one arbitrary pair of an address and a cell, which is tracked, and so holds of
// all. A pair that is no slot never leaves kSlab and kOthers. A proof has in its memory only the
// records that its function may use. It takes their column as given and must restore it; since any
// other access fails, the other columns still hold.
//
// The view is one thread's. What another has, in its cache or in an operation, is kOthers; and
// whenever a class's lock is free, any slot may pass between the others and its slab.
#pragma once

#include "contracts.h"

namespace temper {

// kHand and kSeized are this thread's operation in flight.
enum class Owner : uint8_t { kSlab, kOthers, kCache, kHand, kSeized, kProgram };

constexpr size_t kMostSlots = UINT16_MAX;  // in a slab, a magazine or a batch
constexpr size_t kNowhere = size_t{1} << 24;

constexpr Slot unmarked(Slot slot) { return OneCache::unmarked(slot); }

constexpr bool is_plain(Slot slot) {
  return slot.cell != nullptr && unmarked(slot).address == slot.address;
}

inline Slot any_slot() {
  return {proof_any("slot"), static_cast<Cell*>(as_pointer(proof_any("cell")))};
}

// ---- The tracked slot

inline struct Tracked {
  [[nodiscard]] bool is(Slot other) const { return unmarked(other) == slot; }
  [[nodiscard]] bool is_of_the_class() const { return index == the_class->index; }
  [[nodiscard]] bool is_outside() const { return owner <= Owner::kOthers; }
  [[nodiscard]] bool is_in(const OneCache* which) const {
    return owner == Owner::kCache && cache == which && is_of_the_class();
  }

  // Whether this thread has seen it change hands since then.
  [[nodiscard]] bool is_as(const Tracked& then) const {
    if (then.is_outside()) return is_outside();
    return owner == then.owner && (owner != Owner::kCache || cache == then.cache);
  }

  Slot slot;
  size_t index;  // of its class; past the last, if it is no slot
  Owner owner;
  const OneCache* cache;  // for kCache
  bool is_tampered;       // the program has written to its watched byte with no right to

  // Where it is, while a proof has the entries that name it in its memory.
  const Slot* array;
  size_t place;
} tracked;

inline size_t probe;  // the index of any entry, which stands for all
inline bool memory_ran_out;

inline Owner any_owner() { return static_cast<Owner>(any_below("its owner", 6)); }

// `cache` stands for any that the operation is not about.
inline void track_any_slot(const OneCache* cache = nullptr, size_t entries = kMostSlots) {
  tracked = {any_slot(), proof_any("its class", Plan::class_count), any_owner(),
             cache,      any_bool("it was tampered with"),          nullptr,
             kNowhere};
  probe = any_below("an entry", entries);
  proof_assume(is_plain(tracked.slot) &&
               (tracked.index < Plan::class_count || tracked.is_outside()));
}

inline void pass_to(Owner owner, const OneCache* cache = nullptr) {
  tracked.owner = owner, tracked.cache = cache, tracked.place = kNowhere;
}

inline bool is_in_hand() { return tracked.owner == Owner::kHand && tracked.is_of_the_class(); }

inline void let_others_act() {
  if (tracked.is_outside()) tracked.owner = static_cast<Owner>(any_bits("others have it", 1));
}

// ---- The bitmap's column

inline bool agrees_with_bit(bool is_set) { return is_set == (tracked.owner != Owner::kSlab); }

// ---- The column of entries, for a bin and for a batch

inline bool agrees_with_entry(Slot entry, bool is_its_place) {
  return is_plain(entry) && (entry == tracked.slot) == is_its_place;
}

// Entries [begin, end) are slots of the class, and the one at `place` alone is the tracked one.
struct Row {
  static bool is_sound(const void* context, size_t at) {
    const Row& row = *static_cast<const Row*>(context);
    return at < row.begin || agrees_with_entry(row.slots[at], at == row.place);
  }

  [[nodiscard]] bool has_tracked() const { return begin <= place && place < end; }

  void holds_of_each(bool given) const {
    holds(given, !has_tracked() || tracked.is_of_the_class(), "a batch has only its class's slots");
    if (given) {
      proof_each(slots, end, sizeof(Slot), is_sound, this);
      return proof_assume(!has_tracked() || is_sound(this, place));
    }
    proof_require(!has_tracked() || is_sound(this, place), "no slot is lost");
    proof_require(probe >= end || is_sound(this, probe),
                  "a batch names just its own slots, each once");
  }

  const Slot* slots;
  size_t begin, end, place;
};

// The tracked slot's place, counted from these entries on.
inline size_t place_from(const Slot* slots) {
  if (tracked.place == kNowhere) return kNowhere;
  return tracked.place - (as_address(slots) - as_address(tracked.array)) / sizeof(Slot);
}

inline void forget(Slot* slots, size_t count) {
  const void* anything = proof_object("anything", count * sizeof(Slot));
  proof_permit(anything, count * sizeof(Slot), false);
  __builtin_memmove(slots, anything, count * sizeof(Slot));
}

// ---- The columns of the state and the bytes

// The one slot whose state and bytes a proof has in its memory, if there is one.
inline Slot the_slot;

constexpr size_t usable(const ClassPlan& c, size_t size) {
  return Plan::exact_canaries ? size : capacity(c);
}

inline bool agrees_with_state(Owner owner) {
  const ClassPlan& c = *the_class;
  const SlotState state = the_slot.state();
  if (state.is_live() != (owner == Owner::kProgram)) return false;
  if (owner == Owner::kSeized || owner == Owner::kOthers) return true;
  const bool is_zero = !Plan::wipe_on_free || tracked.is_tampered || byte_at(watched_address) == 0;
  if (!state.is_live()) return is_zero;
  const size_t size = the_slot.size(c, state);
  return size <= capacity(c) &&
         (is_zero || watched_address - the_slot.address < usable(c, size) + kCanaryBytes);
}

inline bool is_at_hand() { return the_slot.cell != nullptr && tracked.is(the_slot); }

inline void holds_of_the_state(bool given) {
  if (!is_at_hand()) return;
  holds(given, tracked.is_of_the_class() || tracked.is_outside(),
        "a slot is its segment's class's");
  holds(given, agrees_with_state(tracked.owner), "a slot's state and bytes agree with its owner");
}

// For a slot that an operation gives away, which it must have, and have wiped.
inline void needs_in_hand(const Contract& contract, Slot slot) {
  if (is_at_hand() && tracked.is(slot) && tracked.owner == Owner::kSeized) pass_to(Owner::kHand);
  contract.needs(slot && (!tracked.is(slot) || is_in_hand()), "only a slot in hand is put away");
  holds_of_the_state(contract.proving);
}

// What a caller is given: the slot that it has in its memory, which is any.
inline Slot any_slot_given() { return the_slot.cell != nullptr ? the_slot : any_slot(); }

}  // namespace temper
