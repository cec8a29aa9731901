// Slots pass between the slabs and an operation, any number at a time and under the right locks.
#include "any_arenas.h"

namespace temper {
namespace {

Slot* slots;
size_t length;
Tracked at_first;

size_t bounded_local(bool given, const char* name) {
  if (given) proof_set_local(name, proof_any("a counter", kMostSlots + 1));
  return proof_local(name);
}

void any_batch() {
  length = proof_any("length", kMostSlots);
  slots = &any_object<Slot>("slots", length * sizeof(Slot));
}

// ---- Giving back. The slots that are left are [0, kept) and [next, count).

size_t kept, next, count;
size_t least;  // that `next` must be by the end of a turn

bool is_left(size_t at) { return at < kept || (next <= at && at < count); }

bool is_sound_if_left(const void* /*context*/, size_t at) {
  return !is_left(at) || agrees_with_entry(slots[at], at == tracked.place);
}

void holds_of_what_is_left(bool given) {
  if (given) {
    tracked.owner = any_owner();
    tracked.place = any_bool("it is left") ? any_below("place", kMostSlots) : kNowhere;
  }
  const bool is_there = tracked.place != kNowhere;
  if (!given && is_there && !is_left(tracked.place)) tracked.place = kept - 1;  // just kept
  holds(given, kept <= next && next <= count && count <= length, "it keeps to the slots");
  holds(given,
        tracked.array == slots && (is_there || at_first.place == kNowhere ? tracked.is_as(at_first)
                                                                          : tracked.is_outside()),
        "only those slots go back");
  holds(given,
        !is_there || (at_first.place != kNowhere && is_left(tracked.place) &&
                      slots[tracked.place] == tracked.slot),
        "no slot is lost");
  given ? proof_each(slots, length, sizeof(Slot), is_sound_if_left, nullptr)
        : proof_require(probe >= length || is_sound_if_left(nullptr, probe), "none is doubled");
}

}  // namespace

PROOF class_take_batch(size_t /*only*/) {
  any_class(true), any_batch();
  at_first = tracked;
  const size_t taken = slabs->taken_;
  static Slot first;
  if (length != 0) first = *slots;
  replace("SizeClass::take", class_take), replace("SizeClass::take_from", class_take_from);
  replace("SizeClass::add_partial_slab", class_add_partial), proof_subject("SizeClass::take");
  on_adding_a_slab = [] {
    proof_require(slabs->list(List::kPartial).empty(), "partial slabs are used up first");
  };
  proof_loop("SizeClass::take", 0, [](bool given) {
    const size_t left = bounded_local(given, "left");
    if (given) forget_the_class(), tracked.place = any_below("place", kMostSlots);
    const bool came = tracked.owner != at_first.owner;
    const Row row = {slots, left, length, came ? tracked.place : kNowhere};
    holds(given, left <= length && (left < length || left == 0 || *slots == first),
          "each place is filled once");
    holds(given,
          !came || (at_first.owner == Owner::kSlab && tracked.owner == Owner::kHand &&
                    tracked.array == slots && row.has_tracked()),
          "just the batch's slots come into hand");
    row.holds_of_each(given), holds_of_all(given);
    // What is known of an entry reaches the solver when it is read.
    if (given && probe + left < length) proof_show("it moves", slots[probe + left].address);
  });
  const size_t got = slabs->take(slots, length, nullptr);
  proof_require(slabs->taken_ == taken + got, "it counts what it gives");
}

PROOF arenas_take_batch(size_t /*only*/) {
  AllArenas& arenas = any_arenas();
  any_batch();
  replace("SizeClass::take", class_take);
  rely_on_arenas(), proof_subject("Arenas::take");
  arenas.take(any_below("arena", kAllArenas), *the_class, slots, length, nullptr);
  proof_require(held_lock == nullptr, "the lock is released");
  proof_require(
      the_arenas_class->has_warm_slab.get() == the_arenas_class->slabs.data_.has_warm_slab(),
      "a sweep can tell with no lock whether the class has a warm slab");
}

PROOF arenas_give_batch(size_t /*only*/) {
  static AllArenas* arenas;
  arenas = &any_arenas();
  any_batch();
  tracked.array = slots;
  tracked.place = any_bool("it is among them") ? any_below("its place", kMostSlots) : kNowhere;
  proof_assume(tracked.place == kNowhere || tracked.place < length);
  at_first = tracked;
  replace("Directory::at", any_directory_at), replace("SizeClass::give_back", class_give_back);
  // What a caller shows of the tracked pair holds of each entry: it is a slot, of an open arena.
  replace(
      "SegmentTable::entry", +[](void* table, uintptr_t address) {
        const auto* segment = body<const Segment<Plan>*>(table, address);
        return proof_assume(segment->arena() < arenas->open_count()), segment;
      });
  proof_loop("Arenas::give_back", 0, [](bool given) {
    size_t& left = in_memory<size_t>("count");
    if (given) left = proof_any("slots left", kMostSlots);
    kept = count = next = left, least = 0;
    holds(given, held_lock == nullptr, "no lock is held between arenas");
    holds_of_what_is_left(given);
  });
  proof_loop("Arenas::give_back::lambda", 0, [](bool given) {
    kept = bounded_local(given, "others"), next = bounded_local(given, "i");
    given ? void(least = next + 1) : proof_require(next >= least, "a turn deals with a slot");
    holds(given, is_bound(locked_arena), "the class stays bound");
    holds_of_what_is_left(given);
    // What is known of an entry reaches the solver when it is read.
    if (given && next + probe < count) proof_show("it is next", slots[next + probe].address);
  });
  rely_on_arenas(), proof_subject("Arenas::give_back");
  arenas->give_back(*the_class, slots, length, any_bool("they are remote"));
  proof_require(held_lock == nullptr, "the lock is released");
}

}  // namespace temper
