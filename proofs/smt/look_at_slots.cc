// Which slots of a slab or a bin the look reads, and what it makes of them. No other thread runs;
// slot_reader.cc speaks of those that do.
#include "contracts.h"
#include "look.h"

namespace temper {
namespace {

Slab<Plan> slab;
Slot slot;
Walk walk;
bool is_free;
size_t questions;

size_t number;
uint64_t* bitmap;

// A class of any shape, of which one slot is in question.
const ClassPlan& any_slab() {
  any_look();
  auto& c = any_object<ClassPlan>("the class");
  the_class = &c, c.index = static_cast<uint32_t>(any_below("its index", Plan::class_count));
  c.slots = static_cast<uint32_t>(any_bits("slots", 16)), number = any_bits("slot", 16);
  proof_assume(c.size != 0 && number < c.slots);
  c.cells = static_cast<uint32_t>(1 + any_bits("cells - 1", 1));
  c.states_at = static_cast<uint32_t>(Bitmap::bytes_for(c.slots) + 8 * any_bits("records", 28));
  c.record_bytes = static_cast<uint32_t>(8 * any_bits("words of a record", 16));
  c.stride = static_cast<uint32_t>(Plan::page_size *
                                   (1 + any_below("pages - 1", kSegmentBytes / Plan::page_size)));
  auto& segment = any_object<Segment<Plan>>("entry");
  segment.metadata_ = static_cast<char*>(proof_object("metadata", size_t{1} << 39));
  proof_freeze(segment.metadata_);
  slab = {&segment, any_below("stride", kSegmentBytes / Plan::page_size)};
  slot = slab.slot(c, number), bitmap = segment.bitmap(c, slab.index);
  // These run as they are, on the very terms above, which spares the solver their products.
  static constexpr auto require_slab = [](const Segment<Plan>* of, size_t index) {
    proof_require(of == slab.segment && index == slab.index, "it keeps to its slab");
  };
  replace(
      "Slab::node",
      +[](Slab<Plan>* of) { return require_slab(of->segment, of->index), body<SlabNode*>(&slab); });
  replace(
      "Segment::bitmap", +[](Segment<Plan>* of, const ClassPlan* in, size_t index) {
        return require_slab(of, index), body<uint64_t*>(slab.segment, in, slab.index);
      });
  replace(
      "Slab::slot", +[](Slab<Plan>* of, const ClassPlan* in, size_t wanted) {
        require_slab(of->segment, of->index);
        proof_require(wanted == number, "and to the slot that it is at");
        return body<Slot>(&slab, in, number);
      });
  replace("Linux::single_threaded", +[] { return true; });
  return c;
}

bool is_taken() { return (bitmap[number / 64] >> number % 64 & 1) != 0; }

// Before its first block, a slot of several pages need not be zero.
bool has_been_wiped() {
  return the_class->size <= Plan::page_size || slot.state().history() == SlotState::kFreed;
}

void ask_the_kernel() {
  proof_require(look->reader_.questions_ == 0, "every question is paid for");
  look->reader_.questions_ = questions = any_bits("questions", 16);
}

void stand_in_for_reading_wipes() {
  static bool is_dirty, is_readable;
  static Range asked;
  replace(
      "SlotReader::can_read", +[](void*, Range range) {
        const ClassPlan& c = *the_class;
        size_t bytes = c.size;
        if (!look->effort_.whole) {
          if (c.size > Plan::page_size && c.index != 0) bytes = Plan::classes[c.index - 1].size;
          bytes = min(bytes, 256 * due.share);
        }
        walk.serve(range.start == slot.address && range.bytes == bytes,
                   "all of the slot is read, or in a bounded look what is resident and paid for");
        asked = range, ask_the_kernel();
        is_readable = any_bool("it can be read"), is_dirty = any_bool("it is dirty");
        if (is_readable && is_dirty && is_free) {
          due.note({Mistake::kWriteAfterFree, c.size, slot.address});
        }
        return due.spend(bytes, questions), is_readable;
      });
  replace(
      "Linux::is_zero", +[](Range range) {
        proof_require(is_readable && range.start == asked.start && range.bytes == asked.bytes,
                      "only what can be read is");
        return !is_dirty;
      });
}

// The cursor is one more than the slot's number.
void next_slot_down(bool given) {
  if (!given) due.require();
  holds(given, look->reader_.questions_ == 0 && look->share_ >> 16 == 0, "the books are in order");
  walk.turn(given, "number", number + 1, number);
  if (given) due = Books::now(), walk.owed &= due.goes_on();
}

void require_the_end() {
  proof_require(walk.has_ended || !due.goes_on(), "it stops only at the end, or when it must");
  due.require();
}

}  // namespace

PROOF look_at_slab(size_t /*only*/) {
  const ClassPlan& c = any_slab();
  replace(
      "SlotReader::is_overflowed", +[](void*, const ClassPlan* of, Slot read, SlotState live) {
        walk.serve(of == the_class && read == slot && live.bits() == slot.state().bits(),
                   "a block's canary is read by its own state");
        const bool is_broken = any_bool("it is broken");
        if (is_broken) due.note({Mistake::kOverflow, of->size, slot.address});
        return ask_the_kernel(), due.spend(0, questions), is_broken;
      });
  proof_loop("LastLook::look_at_blocks", 0, [](bool given) {
    next_slot_down(given);
    if (!given) return;
    const bool has_its_pages = (slot.address | the_class->size) % kernel_page == 0;
    walk.owed &= is_taken() && slot.state().is_live() &&
                 !(look->effort_.spares_whole_pages && has_its_pages);
  });
  const size_t last_word = (c.slots - 1) / 64;
  proof_assume((bitmap[last_word] & ~bits_below(c.slots, last_word)) == 0);
  proof_loop("Bitmap::end_of_set", 0, [](bool given) {
    const size_t words = proof_local("words");
    holds(given,
          words <= Bitmap::bytes_for(the_class->slots) / 8 && (number / 64 < words || !is_taken()),
          "it passes only words that are empty");
  });
  replace(
      "Bitmap::end_of_set", +[](void* taken, size_t bits) {
        const size_t end = walk.next = body<size_t>(taken, bits);
        proof_require(end <= the_class->slots && (number < end || !is_taken()),
                      "no block lies above");
        return end;
      });
  if (Plan::canaries) look->look_at_blocks(c, slab), require_the_end();
  if (!Plan::check_on_allocate) return;

  static size_t resident;
  resident = c.size <= Plan::page_size ? slab.node().touched * Plan::page_size / c.size : 0;
  is_free = true, stand_in_for_reading_wipes();
  proof_loop("LastLook::look_at_free_slots", 0, [](bool given) {
    next_slot_down(given);
    if (!given) return;
    walk.owed &= !is_taken() && (number < resident || slot.state().history() == SlotState::kFreed);
  });
  walk.next = look->effort_.whole ? c.slots : min<size_t>(resident, c.slots);
  look->look_at_free_slots(c, slab), require_the_end();
}

namespace {

OneCache* cache;
Use use;

const Bin& any_bin(const ClassPlan& c) {
  cache = &any_object<OneCache>("cache", OneCache::bytes());
  use = static_cast<Use>(any_below("use", 3));
  const Bin& bin = cache->bins_[c.index];
  proof_assume(bin.count.get() <= c.magazine && bin.head < max<size_t>(c.queue, 1));
  proof_freeze(cache);
  return bin;
}

size_t places() { return size_t{the_class->magazine} + the_class->queue + the_class->shuffle; }

}  // namespace

// A bin's entries are slots, though one of another thread's may by now be any class's.
PROOF look_at_place(size_t /*only*/) {
  const ClassPlan& c = any_slab();
  const Bin& bin = any_bin(c);
  const size_t place = any_bits("place", 32);
  proof_assume(place < places() && c.bin_at + places() <= Plan::cache_entries);
  const bool in_outbox = cache->in_use(c) && place >= bin.limit;
  const bool has_entry =
      place >= c.magazine || place < bin.count.get() || (use == Use::kAtRest && in_outbox);
  the_address = reinterpret_cast<Slot*>(cache + 1)[c.bin_at + place].address & ~OneCache::kRemote;
  the_entry = slab.segment;
  static size_t locks;
  static ClassEntry* its_class;
  const size_t route = the_entry->route(the_address);
  its_class = &any_object<ClassEntry>("class"), the_position = {slab.index, number, true};
  rely_on_the_directory(), replace("Segment::position", segment_position);
  replace(
      "Arenas::at", +[](void*, size_t arena, size_t of) {
        proof_require(arena == slab.segment->arena() && of == the_class->index,
                      "the slot's own class is locked");
        return locks++, its_class;
      });
  is_free = !slot.state().is_live(), stand_in_for_reading_wipes();
  const bool is_slot = has_entry && the_address != 0 && route == c.index + 1;
  walk.owed = is_slot && has_been_wiped() && (use != Use::kRunning || is_taken());
  proof_require(look->look_at_place(*cache, use, c, place) == is_slot,
                "it says if a slot is there");
  proof_require(!walk.owed && locks == (is_slot && use == Use::kRunning),
                "it is read, and for a running thread's cache under its class's lock");
  due.require();
}

PROOF look_at_bin(size_t index) {
  any_look();
  const ClassPlan& c = *(the_class = &Plan::classes[index]);
  static const Bin* bin;
  static size_t place_due, held;
  static bool was_vacant;
  bin = &any_bin(c), held = bin->held.get();
  replace(
      "LastLook::look_at_place",
      +[](void*, OneCache* in, Use as, const ClassPlan* of, size_t place) {
        walk.serve(
            in == cache && as == use && of == the_class && place == place_due && place < places(),
            "it takes the bin's places in their order");
        any_progress(), was_vacant = any_bool("it is vacant"), held -= !was_vacant;
        return !was_vacant;
      });
  // Each loop's end is the next one's start.
  static Walk loops[4];
  static constexpr auto turn = [](bool given, size_t loop, const char* cursor, size_t count) {
    proof_require(given || !walk.owed, "it passes over no place");
    if (loop < 3) {
      loops[loop].count_up(given, cursor, count);
    } else {
      const size_t top = given ? any_below("top - 1", max<size_t>(the_class->magazine, 1)) : 0;
      loops[loop].turn(given, cursor, top + 1, top);
      if (given) proof_assume(loops[loop].at <= count);
    }
    if (given) walk.owed = loops[loop].owed && Books::now().goes_on(), loops[loop].owed = false;
    return loops[loop].at;
  };
  static constexpr auto while_held = [](bool given) {
    if (given) held = proof_local("held"), walk.owed &= held != 0;
    proof_require(proof_local("held") == held, "it counts the slots that it has met");
  };
  proof_loop("LastLook::look_at_bin", 0,
             [](bool given) { place_due = turn(given, 0, "place", places()); });
  proof_loop("LastLook::look_at_bin", 1, [](bool given) {
    const size_t age = turn(given, 1, "age", the_class->queue);
    place_due =
        the_class->magazine + bin->head - 1 - age + (age < bin->head ? 0 : the_class->queue);
    while_held(given);
  });
  proof_loop("LastLook::look_at_bin", 2, [](bool given) {
    place_due = the_class->magazine + the_class->queue + turn(given, 2, "i", the_class->shuffle);
    while_held(given);
  });
  proof_loop("LastLook::look_at_bin", 3, [](bool given) {
    place_due = turn(given, 3, "top", bin->count.get()) - 1;
    if (given) walk.owed &= the_class->size <= Plan::page_size;
  });
  loops[3].next = bin->count.get();
  look->look_at_bin(*cache, use, c);
  const bool has_ended = loops[look->effort_.whole ? 0 : 3].has_ended;
  if (use == Use::kRunning && c.size >= kernel_page) {
    return proof_require(!has_ended, "a running thread's slots of whole pages are left alone");
  }
  proof_require(!walk.owed && (has_ended || !Books::now().goes_on()),
                "it stops only at the end, or when it must");
}

}  // namespace temper
