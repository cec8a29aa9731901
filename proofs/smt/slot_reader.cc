// Reading a slot that another thread may be using, or whose pages the program may have shut.
#include "contracts.h"
#include "look.h"

namespace temper {
namespace {

using Reader = SlotReader<Plan, Process>;

Reader* reader;

// One page that cannot be read stands for all.
// Invariant: the reader does not remember it as readable.
uintptr_t shut_page;
bool was_refused;

bool is_not_remembered() {
  return reader->last_readable_ != shut_page && !reader->readable_.has(shut_page);
}

bool is_as_made() {
  return reader->page_ == kernel_page && &reader->checks_ == &heap.root_.checks();
}

bool meets_shut_page(Range range) {
  return range.start < shut_page + kernel_page && shut_page < range.end();
}

bool can_read(Reader* self, Range range, size_t slot_size) {
  const Contract contract;
  contract.needs(range.bytes != 0 && is_within(range, {0, kAddresses}), "it is of a slot");
  const bool can = contract.proving ? body<bool>(self, range, slot_size)
                                    : !(was_refused = any_bool("a refusal"));
  contract.gives(!can || !meets_shut_page(range), "no shut page passes");
  contract.gives(can || was_refused, "and only the kernel refuses one");
  return can;
}

void require_asking() {
  static Range range;
  static size_t questions;
  range = {proof_any("start"), proof_any("bytes")};
  proof_require(is_not_remembered() && reader->questions_ == 0 && is_as_made(),
                "at first it knows of no page");
  proof_forget(reader);
  proof_assume(is_as_made() && reader->questions_ == 0 && is_not_remembered());
  replace(
      "Linux::readable", +[](Range page) {
        const uintptr_t at = page.start % kAddresses;
        proof_require(page.bytes == 1 && at < range.end() && range.start < at + kernel_page,
                      "it asks only about the range's pages");
        return questions++, !(was_refused = at == shut_page || any_bool("a refusal"));
      });
  proof_loop("SlotReader::can_read", 0, [](bool given) {
    const uintptr_t at = proof_local("at"), first = range.start & -kernel_page;
    holds(given, (at & (kernel_page - 1)) == 0 && first <= at && at < range.end() + kernel_page,
          "it goes page by page");
    holds(given, is_not_remembered() && (shut_page < first || shut_page >= at),
          "and passes no shut one");
    holds(given, is_as_made(), "it keeps its page size");
    holds(given, reader->questions_ == questions, "each question is counted");
  });
  proof_subject("SlotReader::can_read");
  reader->can_read(range, proof_any("the slot's size"));
  proof_require(is_not_remembered(), "a shut page is never remembered");
  proof_require(reader->take_questions() == questions && reader->questions_ == 0,
                "it says how often it asked");
}

ClassPlan c;
Slot slot;
SlotState live(0);
size_t usable;

void any_block() {
  c.size = static_cast<uint32_t>(16 + 16 * any_bits("granules - 1", 24));
  c.cells = static_cast<uint32_t>(1 + any_bits("cells - 1", 1));
  slot.address = as_address(proof_region("the slot", c.size, 16));
  slot.cell = &any_object<Cell>("its state", c.cells * sizeof(Cell));
  live = SlotState(static_cast<uint16_t>(any_bits("a state that it has had", 16)));
  usable = Plan::exact_canaries ? slot.size(c, live) : capacity(c);
  proof_freeze(as_pointer(slot.address));
}

// The program may have discarded or mapped over a page that lies wholly in its slot, if it had
// any of that page.
void require_finding() {
  static bool is_anonymous;
  static uintptr_t page;
  any_block(), is_anonymous = any_bool("the page is no file's");
  const uintptr_t canary = slot.address + usable;
  page = canary & -kernel_page;
  replace("Linux::single_threaded", +[] { return true; });
  replace("Canary::hash", canary_hash);
  replace(
      "Canary::intact", +[](void* self, uintptr_t at, size_t bytes) {
        return proof_require(!meets_shut_page({at, bytes}), "no shut page is read"),
               body<bool>(self, at, bytes);
      });
  replace(
      "Linux::is_anonymous", +[](Range range) {
        return proof_require(range.start == page && range.bytes == kernel_page, "of the canary's"),
               is_anonymous;
      });
  const uint16_t now = slot.cell->value_;
  const bool is_found = reader->is_overflowed(c, slot, live);
  proof_require(slot.cell->value_ == now, "the state stays");
  if (usable + 8 > c.size)
    return proof_require(!is_found, "a size that is half of one life's is no damage");
  uint64_t bytes = 0;
  __builtin_memcpy(&bytes, as_pointer(canary), sizeof bytes);
  const bool is_its_page =
      slot.address <= page && page < canary && page + kernel_page <= slot.address + c.size;
  const bool is_erased = bytes << 8 * excess(canary + 8, page + kernel_page) == 0;
  const bool is_broken =
      bytes != heap.canary_at(canary) && !(is_its_page && (is_erased || !is_anonymous));
  proof_require(is_found == (!was_refused && now == live.bits() && is_broken),
                "with one thread, just a broken canary of a live block is found");
}

// Any reading may show anything. `rounds` counts those that showed damage with the state unchanged.
size_t readings, rounds;
bool was_refuted;

void any_other_threads() {
  replace("Linux::single_threaded", +[] { return false; }), replace("Linux::pause", +[] {});
  proof_loop("SlotReader::persists", 0, [](bool given) {
    holds(
        given,
        proof_local("round") == rounds && rounds <= 1024 && readings == rounds + 1 && !was_refuted,
        "each round has shown the damage");
  });
  proof_loop("SlotReader::persists", 1, [](bool) {});
}

bool shows_no_damage() {
  const bool is_sound = any_bool("it is sound");
  return readings++, was_refuted |= is_sound, is_sound;
}

void require_lasting_overflow() {
  any_block(), any_other_threads();
  replace("Canary::hash", canary_hash);
  replace(
      "Canary::intact", +[](void* canary, uintptr_t at, size_t bytes) {
        return body<bool>(canary, at, bytes), shows_no_damage();
      });
  replace("Linux::is_anonymous", +[] { return any_bool("the page is no file's"); });
  proof_on_atomic([](const void* at, int order, bool done) {
    static uint16_t before;
    if (at == slot.cell + 1) {
      if (done)
        was_refuted |=
            Plan::exact_canaries && slot.cell[1].value_ != usable >> SlotState::kSizeBits;
      else if (readings != 0)
        slot.cell[1].value_ = static_cast<uint16_t>(any_bits("its size by then", 16));
    } else if (!done) {
      slot.cell->value_ = before = static_cast<uint16_t>(any_bits("its state by then", 16));
    } else {
      proof_require(slot.cell->value_ == before, "it changes no state");
      was_refuted |= before != live.bits(), rounds += order == __ATOMIC_RELEASE;
    }
  });
  const bool is_found = reader->is_overflowed(c, slot, live);
  proof_on_atomic(nullptr);
  proof_possible(is_found, "a finding");
  proof_require(!is_found || (rounds > 1024 && !was_refuted),
                "damage is believed only if it lasts");
}

void require_lasting_dirt() {
  any_other_threads();
  static Range range;
  range = {any_bits("start", 55), 1 + any_bits("bytes - 1", 32)};
  replace(
      "Linux::is_zero", +[] {
        return proof_require(!meets_shut_page(range), "no shut page is read"), shows_no_damage();
      });
  const bool is_found = reader->is_dirty(range, proof_any("the slot's size"), [] {
    const bool is_free = any_bool("it is still free");
    return rounds++, was_refuted |= !is_free, is_free;
  });
  proof_require(is_found == (!was_refused && !was_refuted) && (!is_found || rounds > 1024),
                "dirt is believed just if it lasts, while the slot stays free");
}

}  // namespace

PROOF slot_reader(size_t which) {
  any_page_size();
  heap.root_.fixed_.thawed().checks.tagging.on_ = false;
  reader = new (&any_object<Reader>("reader")) Reader(heap.root_.checks());
  shut_page = any_bits("a shut page", 56) & -kernel_page;
  proof_assume(shut_page != 0);
  replace("SlotReader::can_read", can_read);
  if (which == 0) require_asking();
  if (which == 1 && Plan::canaries) require_finding();
  if (which == 2 && Plan::canaries) require_lasting_overflow();
  if (which == 3) require_lasting_dirt();
}

}  // namespace temper
