// realloc of any pointer keeps the heap's invariant, and a small block's bytes, in a class of any
// shape. What is no live, intact small block goes to the large blocks as it is.
#include "heap_contracts.h"

namespace temper {
namespace {

ClassPlan c;
size_t new_size, passed_on;
Mistake mistake;

// The pointer is the_slot's address, and leads to its state if it starts a slot.
Segment<Plan>& any_pointer(size_t cells) {
  c = choose_class(Plan::class_count), the_class = &c;
  c.cells = static_cast<uint32_t>(cells), c.slots = static_cast<uint32_t>(any_bits("slots", 16));
  c.stride = static_cast<uint32_t>(Plan::page_size *
                                   (1 + any_below("pages - 1", kSegmentBytes / Plan::page_size)));
  c.size = static_cast<uint32_t>(16 + 16 * any_bits("granules - 1", cells == 1 ? 10 : 26));
  c.states_at = static_cast<uint32_t>(any_bits("states_at", 31));
  c.record_bytes = static_cast<uint32_t>(any_bits("record bytes", 31));
  proof_assume(capacity(c) >> (cells == 1 ? 14 : 30) == 0);
  the_slot = {as_address(proof_region("slot", c.size, 16)),
              &any_object<Cell>("cells", cells * sizeof(Cell))};
  the_bytes = {the_address = the_slot.address, c.size};
  the_position = {any_below("stride", kSegmentBytes / Plan::page_size),
                  any_below("number", UINT16_MAX), any_bool("it starts a slot")};
  auto& segment = any_object<Segment<Plan>>("entry");
  segment.metadata_ = nullptr;
  const uintptr_t offset = as_address(segment.cell(c, the_position.stride, the_position.slot));
  segment.metadata_ = static_cast<char*>(as_pointer(as_address(the_slot.cell) - offset));
  the_index = Segment<Plan>::table_index(the_address), the_entry = &segment;
  const size_t route = segment.route(the_address);
  proof_assume(route == 0 || route == c.index + 1);
  return segment;
}

void stand_in_for_the_rest() {
  Root<Plan, Process>::Fixed& fixed = heap.root_.fixed_.thawed();
  fixed.checks.tagging.on_ = false;
  fixed.table.store<kRelaxed>(&any_object<Directory<Plan>>("directory"));
  fixed.state.store<kRelaxed>(&any_object<OneState>("state"));
  replace("Canary::hash", canary_hash);
  replace("Directory::at", directory_at), replace("Segment::position", segment_position);
  replace("Segment::plan", segment_plan), replace("Sizes::class_of", sizes_class_of);
  rely_on_slow_paths(), rely_on_vectors();
  replace("Heap::allocate", heap_allocate), replace("State::settle", state_settle);
  on_allocating = [](size_t size, Kind kind) {
    proof_require(size == new_size && kind == Kind::kMalloc, "a new block has the new size");
  };
  replace(
      "Heap::reallocate_large", +[](void*, void*, uintptr_t block, size_t size, Misuse otherwise) {
        proof_require(block == the_address && size == new_size, "anything else is passed on");
        return mistake = otherwise.mistake, passed_on++, as_pointer(proof_any("their answer"));
      });
}

bool has_canary(size_t size) {
  const uintptr_t address = the_slot.address + usable(c, size);
  uint64_t canary = 0;
  __builtin_memcpy(&canary, as_pointer(address), kCanaryBytes);
  return !Plan::canaries || canary == heap.checks().canary.value_at(address);
}

}  // namespace

// The case is the number of cells in a state.
PROOF realloc_small(size_t cells) {
  const bool is_in_segment = any_pointer(cells).route(the_address) != 0;
  stand_in_for_the_rest();
  auto& thread = any_object<OneThread>("thread");
  thread.cache = &any_object<OneCache>("cache");
  track_any_slot(thread.cache);
  const size_t watched = any_bits("byte", 30);
  watched_address = the_address + watched, new_size = proof_any("new size");
  void* const other = new_large_block = proof_object("the new block", new_size);
  new_slot = {as_address(other), &any_object<Cell>("its state")};
  // The invariant holds of this slot, whether it is tracked or not.
  proof_assume(watched < c.size && (is_at_hand() || agrees_with_state(any_owner())));
  holds_of_the_heap(true, thread);

  const Tracked before = tracked;
  const SlotState old = the_slot.state();
  const size_t old_size = old.is_live() ? the_slot.size(c, old) : 0;
  const uint8_t was = byte_at(watched_address);
  const bool is_good = is_in_segment && the_position.is_slot_start && old.is_live() &&
                       has_canary(old_size) &&
                       (!Plan::kind_mismatch || old.kind() == Kind::kMalloc);
  follow_the_state();
  const uintptr_t block = as_address(heap.reallocate(thread, as_pointer(the_address), new_size));
  proof_on_atomic(nullptr);
  holds_of_the_heap(false, thread);

  const SlotState state = the_slot.state();
  proof_require(passed_on == (is_good ? 0 : 1),
                "it resizes just the blocks that free would accept");
  if (!is_good) {
    proof_require((mistake != Mistake::kNone) == is_in_segment, "a bad one has a name");
    return proof_require(
        tracked.is_as(before) && state.bits() == old.bits() && byte_at(watched_address) == was,
        "and changes nothing");
  }
  const bool stays = block == 0 || block == the_address;
  proof_possible(!stays && is_at_hand(), "a move");
  proof_require(block != 0 || new_size > capacity(c), "shrinking never fails");
  proof_require(block == the_address || Sizes<Plan>::class_of(new_size) != c.index - c.is_twin,
                "a block stays in its class");
  if (is_at_hand()) {
    proof_require(stays ? tracked.owner == Owner::kProgram : is_free(tracked),
                  "the old slot is freed just if the block moves");
  } else if (!stays && tracked.is(new_slot) && new_size <= Sizes<Plan>::kMostSmall) {
    proof_require(is_free(before) && tracked.owner == Owner::kProgram, "the new one was free");
  } else {
    proof_require(is_free(before) ? is_free(tracked) : tracked.is_as(before),
                  "no other changes hands");
  }

  const size_t size = block == 0 ? old_size : new_size, end = usable(c, size);
  if (watched < min(size, usable(c, old_size))) {
    const uint8_t now = stays ? byte_at(watched_address) : byte_at(as_address(other) + watched);
    proof_require(now == was && (stays || block == as_address(other)), "the contents stay");
  }
  if (!stays) return;
  proof_require(size <= capacity(c) && state.is_live() && state.kind() == old.kind() &&
                    the_slot.size(c, state) == size,
                "the block is live, with its size");
  if (block == 0) return proof_require(byte_at(watched_address) == was, "it is unchanged");
  proof_require(has_canary(size), "a canary follows it");
  const bool is_fresh = watched >= min(end, usable(c, old_size)) && watched - end >= kCanaryBytes;
  proof_require(
      !Plan::wipe_on_free || tracked.is_tampered || !is_fresh || byte_at(watched_address) == 0,
      "what it gains or gives up is zero");
}

}  // namespace temper
