// malloc and free of a small block, from Heap through the plan's dispatch tables, keep the heap's
// invariant and their contracts.
#include "heap_contracts.h"
#include "statistics_contracts.h"

namespace temper {
namespace {

struct Events {
  Mistake mistake;
  bool out_of_memory;
} events;

size_t memory_tag;

void require_in_slot(Range range) {
  proof_require(is_within(range, the_bytes) && (range.start | range.bytes) % 16 == 0,
                "the OS layer is given whole granules of the slot");
}

void use_slot(const ClassPlan& c, Slot slot) {
  the_slot = slot;
  the_bytes = {the_address = slot.address, c.size};
  watched_address = slot.address + any_below("byte", c.size);
}

template <class Result, class... Arguments>
Result on_a_wide_cpu(Arguments... arguments) {
  proof_require(Linux::has_wide_vectors(), "wide vectors are used only on a CPU that has them");
  return body<Result>(arguments...);
}

void stand_in_for_the_host() {
  rely_on_vectors();
  replace("FastPaths::allocate_wide", on_a_wide_cpu<void*, size_t, Kind, void*, void*, size_t>);
  replace("FastPaths::release_wide",
          on_a_wide_cpu<void, void*, Claim, void*, void*, void*, size_t>);
  replace(
      "MemoryTags::as_tagged", +[](uintptr_t pointer) {
        return (pointer & ~(uintptr_t{15} << kTagShift)) | memory_tag << kTagShift;
      });
  replace(
      "MemoryTags::paint", +[](Range range) {
        memory_tag = range.start >> kTagShift;
        require_in_slot({range.start ^ memory_tag << kTagShift, range.bytes});
      });
  replace("Linux::out_of_memory", +[] { events.out_of_memory = true; });
  replace("Linux::touch", +[](uintptr_t address) { require_in_slot({address, 16}); });
  replace(
      "Linux::discard", +[](Range range) {
        require_in_slot(range);
        proof_require((range.start | range.bytes) % Plan::page_size == 0,
                      "whole pages are discarded");
        if (any_bool("the pages are locked")) return false;
        __builtin_memset(as_pointer(range.start), 0, range.bytes);
        return true;
      });
  replace(
      "Process::report", +[](Misuse misuse) {
        proof_require(
            misuse.mistake == Mistake::kWriteAfterFree && misuse.address == the_slot.address,
            "malloc reports only a dirty slot");
        proof_stop();
      });
  replace("Canary::hash", canary_hash);
}

// The overload that the hot paths call leads to the one that has a contract.
bool take_among_all(OneCache* cache, const ClassPlan* c, Slot* slot) {
  replace("Cache::try_take", cache_try_take);
  const bool taken = body<bool>(cache, c, slot);
  return replace("Cache::try_take", take_among_all), taken;
}

void stand_in_for_what_locks() {
  rely_on_slow_paths();
  replace("Cache::try_take", take_among_all);
  replace("State::settle", state_settle);
  replace("State::give_up_idle", state_give_up_idle), let_every_lock_be_free();
  rely_on_statistics(), replace("LargeHeap::drop_quarantine", +[] {});
  // The call that is not a sample. Counting it changes only the thread's countdown and how much of
  // its stream is left, which is arbitrary here.
  replace("SamplePaths::allocate_if_due", +[]() -> void* { return nullptr; });
  replace("SamplePaths::aim", +[] {});
  replace(
      "LargePaths::release", +[](void*, Claim, void*, Misuse otherwise) {
        refusals++;
        events.mistake = otherwise.mistake;
      });
}

// These run as they are. What they give is shown to be a constant, which spares the solver.
void pin_the_size() {
  replace(
      "Sizes::small_class_of", +[](size_t size) {
        const size_t index = the_class->index - the_class->is_twin;
        proof_require(body<size_t>(size) == index, "the smallest class that fits is used");
        return index;
      });
}

void pin_the_segment() {
  replace(
      "Segment::route", +[](void* segment, uintptr_t address) {
        proof_require(body<size_t>(segment, address) == the_class->index + 1, "the route is right");
        return size_t{the_class->index} + 1;
      });
  replace(
      "Segment::plan", +[](void* segment) {
        proof_require(body<const ClassPlan*>(segment) == the_class, "the segment names its class");
        return the_class;
      });
}

// A heap that has started, with any secrets, and a thread whose cache has any contents.
struct World {
  explicit World(const ClassPlan& c) {
    stand_in_for_the_host();
    stand_in_for_what_locks();
    replace("Directory::at", directory_at);
    replace("Segment::position", segment_position);
    fixed.table.store<kRelaxed>(&any_object<Directory<Plan>>("directory"));
    the_entry = &entry;
    fixed.state.store<kRelaxed>(&state);
    fixed.checks.tagging.on_ = Plan::memory_tagging && any_bool("tags on");
    thread.cache = &cache;
    thread.arena = static_cast<uint16_t>(any_below("the thread's arena", kAllArenas));
    the_class = &c;
    track_any_slot(&cache);
  }

  void permit_tables() const {
    proof_permit(&heap, sizeof heap, false);
    proof_permit(&entry, sizeof entry, false);
    proof_permit(&state, sizeof state, false);
    proof_permit(&thread, sizeof thread, false);
    proof_permit(&cache, sizeof cache, false);
    proof_require(thread.cache == &cache, "the thread keeps its cache");
  }

  [[nodiscard]] bool has_canary(uintptr_t address) const {
    uint64_t found = 0;
    __builtin_memcpy(&found, as_pointer(address), sizeof found);
    const uint64_t value = fixed.checks.canary.value_at(address);
    proof_require(!Plan::secret_canaries || value == (proof_ghost(0, address) | 0x8080808080808080),
                  "a secret canary is its address's hash, with no byte that text has");
    return found == value;
  }

  ProcessHeap& heap = any_object<ProcessHeap>("heap");
  Root<Plan, Process>::Fixed& fixed = heap.root_.fixed_.thawed();
  OneState& state = any_object<OneState>("state");
  Segment<Plan>& entry = any_object<Segment<Plan>>("entry");
  OneCache& cache = any_object<OneCache>("cache");
  OneThread& thread = any_object<OneThread>("thread");
};

}  // namespace

PROOF malloc_path(size_t index) {
  const ClassPlan& c = Plan::classes[index];
  World world(c);
  const size_t size = any_size_of_class(index);
  const Kind kind = any_kind("kind - 1");
  const Slot slot = {as_address(proof_region("slot", c.size, 16)),
                     static_cast<Cell*>(proof_region("cells", c.cells * sizeof(Cell), 2))};
  use_slot(c, slot);
  pin_the_size();
  // A class and its twin share out the sizes between their two cases.
  const uint8_t ragged = world.cache.bins_[index - c.is_twin].ragged;
  if (c.has_twin || c.is_twin) proof_assume(((size & ragged) != 0) == c.is_twin);

  // The slot that is given is free, as the run which tracks it shows.
  new_slot = slot;
  if (!is_at_hand() || tracked.owner == Owner::kOthers)
    proof_assume(agrees_with_state(Owner::kHand));
  replace("Heap::allocate", heap_allocate), proof_subject("Heap::allocate");
  follow_the_state();

  proof_begin();
  const uintptr_t pointer = as_address(world.heap.allocate(world.thread, size, kind));
  proof_end();
  world.permit_tables();
  proof_permit(as_pointer(slot.address), c.size, true);
  proof_permit(slot.cell, c.cells * sizeof(Cell), true);
  proof_footprint("malloc touches only its slot and that slot's state");

  proof_possible(pointer != 0 && is_at_hand(), "a block");
  if (pointer == 0) return proof_require(events.out_of_memory, "a failure sets errno");
  const auto& tagging = world.fixed.checks.tagging;
  proof_require(!tagging.on() || (memory_tag != 0 && pointer >> kTagShift == memory_tag),
                "a live block has its pointer's tag");
  const size_t end = usable(c, size);
  proof_require(!Plan::canaries || world.has_canary(slot.address + end), "a canary follows it");
}

// A large block is no slot's business, but room may be made for it.
PROOF malloc_elsewhere(size_t /*only*/) {
  World world(Plan::classes[0]);
  replace(
      "LargePaths::allocate", +[](size_t, Kind, OneThread* thread, void* root) {
        return moves_free_slots(root, thread), as_pointer(proof_any("the block"));
      });
  replace("Heap::allocate", heap_allocate), proof_subject("Heap::allocate");
  const size_t size = proof_any("size");
  replace("Heap::allocate_in", +[] { proof_require(false, "no class serves it"), proof_stop(); });
  proof_assume(size > capacity(Plan::classes[Plan::class_count - 1]));
  world.heap.allocate(world.thread, size, any_kind("kind - 1"));
}

PROOF free_path(size_t index) {
  const ClassPlan& c = Plan::classes[index];
  World world(c);
  const auto& tagging = world.fixed.checks.tagging;
  // Any address: where it is no live block's, the footprint keeps free out of this memory.
  const size_t skew = any_below("skew", 16);
  const uintptr_t address = as_address(proof_region("the slot", c.size, 16)) + skew;
  the_index = Segment<Plan>::table_index(address);
  Segment<Plan>& segment = world.entry;
  segment.publish(address / kSegmentBytes * kSegmentBytes, any_below("arena", kAllArenas), c,
                  proof_object("metadata", c.metadata_bytes));
  const size_t tag = tagging.on() ? any_bits("tag", 4) : 0;
  const size_t old_tag = memory_tag = tagging.on() ? any_bits("memory tag", 4) : 0;
  const size_t claimed = proof_any("claimed size");
  const Kind kind = any_kind("claimed kind - 1");
  const bool sized = any_bool("sized");
  const Claim claim = sized ? Claim(kind, claimed) : Claim(kind);

  const Segment<Plan>::Position position =
      the_position = {any_below("stride", (kSegmentBytes - 1) / c.stride + 1),
                      any_below("slot", c.slots), any_bool("start of a slot")};
  proof_assume(!position.is_slot_start || skew == 0);
  const Slot slot = {address, segment.cell(c, position.stride, position.slot)};
  use_slot(c, slot);
  pin_the_segment();
  const SlotState before = position.is_slot_start ? slot.state() : SlotState(0);
  // Only a slot's start has a state. The invariant holds of it, whether it is tracked or not.
  proof_assume(position.is_slot_start ? is_at_hand() || agrees_with_state(any_owner())
                                      : !is_at_hand());
  is_surely_wrong = true;
  if (before.is_live()) {
    const size_t size = slot.size(c, before);
    proof_assume(size <= capacity(c));
    const bool size_differs = Plan::sized_free != SizedFree::kOff && sized && claimed != size;
    is_surely_wrong =
        tag != old_tag || (Plan::kind_mismatch && kind != before.kind()) ||
        (Plan::canaries && !world.has_canary(address + usable(c, size))) ||
        (size_differs && (Plan::sized_free == SizedFree::kExact || claimed > capacity(c)));
    is_surely_intact = !is_surely_wrong && !size_differs;
  }
  replace("Heap::release", heap_release), proof_subject("Heap::release");
  follow_the_state();

  proof_begin();
  world.heap.release(world.thread, as_pointer(address | tag << kTagShift), claim);
  proof_end();
  const bool freed = refusals == 0;
  world.permit_tables();
  if (position.is_slot_start) proof_permit(slot.cell, c.cells * sizeof(Cell), before.is_live());
  proof_permit(as_pointer(watched_address), 1, false);  // which the invariant reads
  if (before.is_live()) proof_permit(as_pointer(address), c.size, freed);
  proof_footprint("free reads only metadata until it has a live block, and then keeps to that");
  proof_possible(freed && is_at_hand(), "a free");
  proof_require(!freed || memory_tag == 0, "a freed block loses its tag");
  proof_require(freed || events.mistake != Mistake::kNone, "a bad free has a name");
}

// The table's entry for the address holds anything but a segment that covers it.
PROOF free_elsewhere(size_t /*only*/) {
  World world(Plan::classes[0]);
  const uintptr_t pointer = proof_any("pointer");
  const uintptr_t address = world.fixed.checks.tagging.address_of(pointer);
  the_index = Segment<Plan>::table_index(address);
  proof_assume(world.entry.route(address) == 0);
  proof_begin();
  world.heap.release(world.thread, as_pointer(pointer), {});
  proof_end();
  world.permit_tables();
  proof_footprint("only the tables are read");
  proof_require(refusals == 1 || pointer == 0, "the large blocks are asked");
}

}  // namespace temper
