// malloc and free of a small block, from Heap through the plan's dispatch tables. What takes a lock
// is replaced by its contract; the explorers cover that.
//
// Invariant: a cache holds distinct free slots, which cache.take and cache.put keep so. A free slot
// is not live, and a live slot's size fits its class. Where the plan wipes, a live slot is zero
// past its canary, and a free slot is zero unless a program has written there.
#include "bin_invariant.h"

namespace temper {
namespace {

constexpr unsigned kTagShift = 56;

struct Events {
  size_t given_back;  // to the slabs or a shared cache
  size_t refused;     // passed on as "no small block"
  Mistake mistake;
  bool out_of_memory;
} events;

Slot the_slot;
size_t memory_tag;

uint8_t watched_byte() { return byte_at(watched_address); }

void require_in_slot(Range range) {
  proof_require(is_within(range, the_bytes) && (range.start | range.bytes) % 16 == 0,
                "the OS layer is given whole granules of the slot");
}

void use_slot(const ClassPlan& c, Slot slot) {
  the_class = &c;
  the_slot = slot;
  the_bytes = {the_address = slot.address, c.size};
  watched_address = slot.address + any_below("byte", c.size);
}

void stand_in_for_the_host() {
  rely_on_vectors();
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
  replace("Canary::hash", +[](void*, uintptr_t address) { return proof_ghost(0, address); });
}

void stand_in_for_what_locks() {
  replace("State::settle", +[] {});
  replace("State::reclaim", +[] { return false; });
  replace(
      "SmallHeap::take", +[](void*, OneThread&, const ClassPlan& c) {
        proof_require(c.index == the_class->index, "the slabs are asked for the right class");
        return Slot{the_slot.address, any_bool("memory is out") ? nullptr : the_slot.cell};
      });
  replace(
      "SmallHeap::put", +[](void*, OneThread&, const ClassPlan& c, Slot slot) {
        proof_require(c.index == the_class->index && unmarked(slot) == the_slot,
                      "the slot goes back to its class");
        events.given_back++;
      });
  // The call that is not a sample. Counting it changes only the thread's countdown and how much of
  // its stream is left, which is arbitrary here.
  replace("SamplePaths::allocate_if_due", +[]() -> void* { return nullptr; });
  replace("SamplePaths::aim", +[] {});
  replace(
      "LargePaths::release", +[](void*, Claim, void*, Misuse otherwise) {
        events.refused++;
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
    fixed.state.store<kRelaxed>(&any_object<OneState>("state"));
    fixed.checks.tagging.on_ = Plan::memory_tagging && any_bool("tags on");
    thread.cache = &cache;
    thread.arena = static_cast<uint16_t>(any_below("the thread's arena", kAllArenas));
    set_any_counters(cache, c, c);
  }

  void permit_tables() const {
    proof_permit(&heap, sizeof heap, false);
    proof_permit(&entry, sizeof entry, false);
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
  Segment<Plan>& entry = any_object<Segment<Plan>>("entry");
  OneCache& cache = any_object<OneCache>("cache", OneCache::bytes());
  OneThread thread;
};

// Any entry of the stage that a freed slot comes to first. cache.put follows it from there.
const Slot& any_entrance(OneCache& cache, const ClassPlan& c) {
  const size_t length = c.shuffle != 0 ? c.shuffle : c.queue != 0 ? c.queue : c.magazine;
  return cache.magazine(c)[places(c) - length + any_below("entrance", length)];
}

constexpr size_t usable(const ClassPlan& c, size_t size) {
  return Plan::exact_canaries ? size : capacity(c);
}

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
  proof_assume(!slot.state().is_live());
  if (Plan::wipe_on_free && !Plan::check_on_allocate) proof_assume(watched_byte() == 0);

  // A class and its twin share out the sizes between their two cases.
  const uint8_t& ragged = world.cache.bins_[index - c.is_twin].ragged;
  if (c.has_twin || c.is_twin) proof_assume(((size & ragged) != 0) == c.is_twin);

  bool cached = false;
  if constexpr (Plan::thread_caches) {
    Slot next{};
    foresee([&] { cached = world.cache.try_take(c, next); });
    // Every entry is a free slot: this names the one that is next.
    proof_assume(!cached || next == slot);
  }
  const size_t slots = world.cache.slots(c);

  proof_begin();
  const uintptr_t pointer = as_address(world.heap.allocate(world.thread, size, kind));
  proof_end();
  world.permit_tables();
  permit_bin(world.cache, c, cached);
  proof_permit(&ragged, sizeof ragged, false);
  proof_permit(as_pointer(slot.address), c.size, true);
  proof_permit(slot.cell, c.cells * sizeof(Cell), true);
  proof_footprint("malloc touches only its bin, its slot and that slot's state");
  proof_require(world.cache.slots(c) == slots - cached, "a cached slot leaves the cache");

  const SlotState state = slot.state();
  proof_possible(pointer != 0 && cached == Plan::thread_caches, "a block");
  if (pointer == 0) {
    proof_require(events.out_of_memory && !state.is_live(), "a failure sets errno, and no state");
    return proof_require(!cached || events.given_back == 1, "a failure loses no slot");
  }
  const auto& tagging = world.fixed.checks.tagging;
  proof_require(tagging.address_of(pointer) == slot.address && events.given_back == 0,
                "the block is the free slot");
  proof_require(!tagging.on() || (memory_tag != 0 && pointer >> kTagShift == memory_tag),
                "a live block has its pointer's tag");
  proof_require(state.is_live() && state.kind() == kind && slot.size(c, state) == size,
                "the block is live, with its size and kind");
  const size_t end = usable(c, size);
  proof_require(!Plan::canaries || world.has_canary(slot.address + end), "a canary follows it");
  proof_require(!Plan::wipe_on_free || watched_address - slot.address - end < kCanaryBytes ||
                    watched_byte() == 0,
                "the block is zero");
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
  bool good = false, bad = true;  // a claimed size that is only near enough is neither
  uint8_t old_byte = 0;
  size_t end = 0;
  if (before.is_live()) {
    const size_t size = slot.size(c, before);
    proof_assume(size <= capacity(c));
    end = usable(c, size);
    old_byte = watched_byte();
    if (Plan::wipe_on_free && watched_address - address >= end + kCanaryBytes)
      proof_assume(old_byte == 0);
    const bool size_differs = Plan::sized_free != SizedFree::kOff && sized && claimed != size;
    bad = tag != old_tag || (Plan::kind_mismatch && kind != before.kind()) ||
          (Plan::canaries && !world.has_canary(address + end)) ||
          (size_differs && (Plan::sized_free == SizedFree::kExact || claimed > capacity(c)));
    good = !bad && !size_differs;
  }
  const size_t slots = world.cache.slots(c);
  const Slot* const entry = Plan::thread_caches ? &any_entrance(world.cache, c) : &slot;
  const Slot old_entry = *entry;

  proof_begin();
  world.heap.release(world.thread, as_pointer(address | tag << kTagShift), claim);
  proof_end();
  const bool freed = events.refused == 0;
  world.permit_tables();
  permit_bin(world.cache, c, freed && events.given_back == 0);
  if (position.is_slot_start) proof_permit(slot.cell, c.cells * sizeof(Cell), before.is_live());
  if (before.is_live()) proof_permit(as_pointer(address), c.size, freed);
  proof_footprint("free reads only metadata until it has a live block, and then keeps to that");
  proof_require(freed ? !bad : !good, "free accepts exactly the live, intact blocks");
  proof_require(world.cache.slots(c) + events.given_back == slots + freed,
                "a freed slot is kept once, and no other is");
  proof_require(*entry == old_entry || unmarked(*entry) == slot, "no other slot enters the cache");
  proof_possible(freed, "a free");
  if (freed) {
    proof_require(!slot.state().is_live() && slot.state().history() == SlotState::kFreed,
                  "a freed block is not live");
    proof_require(memory_tag == 0, "a freed block loses its tag");
    proof_require(!Plan::wipe_on_free || watched_byte() == 0, "a freed slot is zero");
  } else {
    proof_require(events.mistake != Mistake::kNone, "a bad free has a name");
    proof_require(!position.is_slot_start || slot.state().bits() == before.bits(),
                  "a bad free changes nothing");
  }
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
  proof_require(events.refused == 1 || pointer == 0, "the large blocks are asked");
}

}  // namespace temper
