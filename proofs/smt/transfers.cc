// Slots pass between slabs and caches, any number at a time, and none is lost or doubled.
// One arbitrary slot is watched, and stands for all.
#include "bin_invariant.h"

namespace temper {
namespace {

using Slabs = SizeClass<Plan, Process>;
using Small = SmallHeap<Plan, Process>;

constexpr size_t kMostSlots = UINT16_MAX;

Slot* slots;
Slot watched;
size_t length, place, times;

Slot any_slot() { return {proof_any("slot"), static_cast<Cell*>(as_pointer(proof_any("cell")))}; }

size_t bounded_local(bool given, const char* name) {
  if (given) proof_set_local(name, proof_any("a counter", kMostSlots + 1));
  return proof_local(name);
}

// ---- Giving back. The slots that are left are [0, kept) and [next, count).

Arenas<Plan, Process>* arenas;
const void* held_lock;
size_t kept, next, count, other_place;
size_t least;  // that `next` must be by the end of a turn

size_t arena_of(uintptr_t address) { return proof_ghost(0, address) & 0x3ff; }
bool is_left(size_t at) { return at < kept || (next <= at && at < count); }

bool is_watched_only_there(const void* /*context*/, size_t at) {
  return !is_left(at) || (slots[at].address == watched.address) == (times == 0 && at == place);
}

void holds_of_what_is_left(bool given) {
  if (given) place = any_below("place", kMostSlots), times = proof_any("times", 1);
  if (!given && !is_left(place) && kept != 0) place = kept - 1;  // it has just been kept
  holds(given, kept <= next && next <= count && count <= length, "it keeps to the slots");
  holds(given, times == 1 || (times == 0 && is_left(place) && slots[place] == watched),
        "no slot is lost");
  given ? proof_each(slots, length, sizeof(Slot), is_watched_only_there, nullptr)
        : proof_require(other_place >= length || is_watched_only_there(nullptr, other_place),
                        "none is doubled");
}

// ---- Draining. Places are in the order of leaving.

const ClassPlan* the_bin;
OneCache* the_cache;
size_t first_head;

size_t held_from(size_t turn) { return proof_ghost(0, turn) & 0xfffff; }

Slot& in_turn(size_t turn) {
  const ClassPlan& c = *the_bin;
  const size_t wrapped = first_head + turn - (first_head + turn < c.queue ? 0 : c.queue);
  return the_cache->queue(c)[turn < c.queue ? wrapped : turn];
}

// Invariant: `held` counts the occupied places. held_from() is that count from a turn on.
void while_draining(bool given, size_t turn, size_t end) {
  const size_t all = the_bin->queue + size_t{the_bin->shuffle};
  const Bin& bin = the_cache->bins_[the_bin->index];
  holds(given, turn <= end && bin.head == first_head && bin.held.get() == held_from(turn),
        "it counts what is left");
  holds(given, bin.count.get() == 0 && times == (watched && place < turn),
        "each slot leaves in its turn");
  holds(given, place < turn ? !in_turn(place) : in_turn(place) == watched, "and no sooner");
  if (!given) return;
  next = turn;
  proof_assume(held_from(all) == 0 && held_from(end) <= held_from(turn) &&
               (!watched || turn > place || held_from(turn) != 0));
  if (turn < all) proof_assume(held_from(turn) == held_from(turn + 1) + bool(in_turn(turn)));
}

}  // namespace

PROOF class_take(size_t /*only*/) {
  static Slabs* slabs;
  static bool is_out;
  slabs = &any_object<Slabs>("class");
  length = proof_any("wanted", kMostSlots), place = any_below("place", kMostSlots);
  slots = &any_object<Slot>("out", length * sizeof(Slot)), watched = any_slot();
  const size_t taken = slabs->taken_;
  replace(
      "SizeClass::add_partial_slab", +[] {
        proof_require(slabs->list(List::kPartial).empty(), "partial slabs are used up first");
        is_out = any_bool("memory is out");
        slabs->list(List::kPartial).size_ = is_out ? 0 : 1;
        return !is_out;
      });
  replace(
      "SizeClass::slab_with", +[](void*, SlabId id) {
        const IndexList<SlabId>& partial = slabs->list(List::kPartial);
        proof_require(!partial.empty() && id == partial.front(), "slots come from a partial slab");
        return Slab<Plan>{};
      });
  replace(
      "SizeClass::take_from", +[](void*, Slab<Plan>, Slot* out, size_t wanted) {
        const size_t got = 1 + any_below("got - 1", kMostSlots);
        proof_require(out == slots && wanted != 0 && wanted <= length,
                      "a batch fills the places that are left");
        proof_assume(got <= wanted);
        if (wanted - got <= place && place < wanted) slots[place] = watched, times++;
        slabs->list(List::kPartial).size_ = static_cast<uint32_t>(any_bits("partial slabs", 31));
        return got;
      });
  proof_loop("SizeClass::take", 0, [](bool given) {
    const size_t left = bounded_local(given, "left");
    holds(given, left <= length && !is_out && times == (left <= place && place < length),
          "each place is filled once");
    holds(given, times == 0 || slots[place] == watched, "and stays so");
  });
  const size_t got = slabs->take(slots, length, nullptr);
  proof_require(got <= length && (got == length || is_out) && slabs->taken_ == taken + got,
                "it gives what is wanted unless memory is out, and counts it");
  proof_require(times == (length - got <= place && place < length) &&
                    (times == 0 || slots[place - (length - got)] == watched),
                "the slots that were taken are the first of the array");
}

PROOF arenas_give_back(size_t /*only*/) {
  static ClassPlan c;
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  arenas = &any_object<Arenas<Plan, Process>>("arenas");
  arenas->ground_ = &any_object<Ground<Plan, Process>>("ground");
  count = length = proof_any("count", kMostSlots),
  other_place = any_below("another place", kMostSlots);
  slots = &any_object<Slot>("slots", length * sizeof(Slot)), watched = any_slot();
  holds_of_what_is_left(true);
  proof_assume(times == 0);
  static size_t locked_arena;
  static Arenas<Plan, Process>::Entry* entry;
  entry = &any_object<Arenas<Plan, Process>::Entry>("a class");
  replace(
      "Arenas::at", +[](void*, size_t arena, size_t index) {
        proof_require(index == c.index && held_lock == nullptr, "the slots' own class is used");
        return locked_arena = arena, entry;
      });
  replace("Mutex::acquire", +[](void* mutex) { return held_lock = mutex, true; });
  replace("Mutex::release", +[] { held_lock = nullptr; });
  replace("SegmentTable::entry", +[](void*, uintptr_t address) { return address; });
  replace("Segment::arena", +[](uintptr_t address) { return arena_of(address); });
  replace("SizeClass::note_remote", +[] {});
  replace(
      "SizeClass::give_back", +[](Slabs* of, uintptr_t segment, const Slot* first, size_t most) {
        proof_require(of == &entry->slabs.data_ && held_lock == &entry->slabs.mutex(),
                      "its lock is held");
        proof_require(first == slots + next && most == count - next && segment == first->address &&
                          arena_of(segment) == locked_arena,
                      "a slot goes back to its own segment and arena");
        const size_t done = 1 + any_below("done - 1", kMostSlots);
        proof_assume(done <= most);
        if (times == 0 && next <= place && place < next + done) times++;
        return done;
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
    holds_of_what_is_left(given);
  });
  arenas->give_back(c, slots, length, any_bool("they are remote"));
  proof_require(times == 1 && held_lock == nullptr, "each slot goes back once");
}

// The slow path of free cannot fail.
PROOF cache_put_in(size_t index) {
  auto [c, most, cache] = AnyBin(index);
  const Bin& bin = cache.bins_[c.index];
  proof_assume(cache.in_use(c) && bin.held.get() >= c.magazine - bin.limit);
  watched = any_slot();
  replace("Arenas::give_back", +[] {});
  replace(
      "Cache::try_put", +[](OneCache& into, const ClassPlan& of, Slot slot) {
        proof_require(
            slot == watched && !into.is_full(of) && (of.shuffle == 0 || into.random.ready()),
            "the bin is made ready for the slot");
        return times++, true;
      });
  any_object<Small>("small heap").put_in(cache, c, watched);
  proof_require(times == 1, "the slot is put once");
}

// An ended thread's quarantine moves to another cache, the longest held first.
PROOF cache_pour(size_t index) {
  auto [c, most, cache] = AnyBin(index);
  the_bin = &c, the_cache = &cache;
  Bin& bin = cache.bins_[c.index];
  first_head = bin.head, place = any_below("turn", places(most));
  proof_assume(bin.count.get() == 0 && bin.held.get() == held_from(0) &&
               place < c.queue + size_t{c.shuffle});
  watched = in_turn(place);
  static OneCache* other;
  other = &any_object<OneCache>("another cache");
  replace("Cache::choose_next", +[] {});
  replace(
      "SmallHeap::put_in", +[](void*, OneCache& into, const ClassPlan& of, Slot slot) {
        proof_require(&into == other && &of == the_bin && into.in_use(of) && slot,
                      "a slot goes to a bin in use");
        proof_require(next != place || slot == watched, "it goes as it was");
        times += next == place;
      });
  proof_loop("Cache::drain", 0,
             [](bool given) { while_draining(given, bounded_local(given, "i"), the_bin->queue); });
  proof_loop("Cache::drain", 1, [](bool given) {
    const size_t turn = the_bin->queue + bounded_local(given, "place");
    while_draining(given, turn, the_bin->queue + size_t{the_bin->shuffle});
  });
  any_object<Small>("small heap").pour(cache, *other, c);
  proof_require(times == (watched ? 1 : 0) && !in_turn(place), "each slot moves once");
  proof_require(cache.slots(c) == 0 && bin.head == 0 && bin.limit == 0 && !cache.in_use(c),
                "the bin is as new");
}

}  // namespace temper
