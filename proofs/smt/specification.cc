// The specification's properties of small blocks, from the heap's invariant and the contracts of
// malloc and free. The class has any shape. Blocks are those of the program: a slot whose owner it
// is, up to the size in its state.
#include "heap_contracts.h"
#include "slot_contracts.h"

namespace temper {
namespace {

OneThread* thread;

// Any state that keeps the invariant, with any slot of the class in memory.
void any_heap() {
  our_class = choose_class(Plan::class_count);
  our_class.slabs = static_cast<uint32_t>(1 + any_below("slabs - 1", kMostSlabs));
  our_class.slots = static_cast<uint32_t>(1 + any_below("slots - 1", kMostSlots));
  our_class.cells = static_cast<uint32_t>(1 + any_bits("cells - 1", 1));
  our_class.size = static_cast<uint32_t>(16 + 16 * any_bits("granules - 1", 26));
  our_class.slab_bytes = static_cast<uint32_t>(any_bits("slab bytes", 31));
  track_a_slot_of_the_class();
  heap.root_.fixed_.thawed().checks.tagging.on_ = Plan::memory_tagging && any_bool("tags on");
  thread = &any_object<OneThread>("thread");
  tracked.cache = thread->cache = &any_object<OneCache>("cache");
  replace("Heap::allocate", heap_allocate), replace("Heap::release", heap_release);
}

void have_a_slot_in_memory() {
  new_slot = the_slot = {as_address(proof_region("slot", our_class.size, 16)),
                         &any_object<Cell>("cells", 2 * sizeof(Cell))};
  watched_address = the_slot.address + any_bits("byte", 31);
  proof_assume(watched_address - the_slot.address < our_class.size && tracked.slot == the_slot);
  holds_of_the_heap(true, *thread);
  proof_assume(tracked.owner != Owner::kHand && tracked.owner != Owner::kSeized);
}

size_t any_size() {
  const size_t size = proof_any("size", Sizes<Plan>::kMostSmall);
  proof_assume(size <= capacity(our_class));
  return size;
}

}  // namespace

// The live block is the tracked slot's.
PROOF blocks_are_disjoint(size_t /*only*/) {
  any_heap(), holds_of_the_heap(true, *thread);
  const size_t live_bytes = any_bits("the live block's bytes", 31), size = any_size();
  proof_assume(tracked.owner == Owner::kProgram && live_bytes + kCanaryBytes <= tracked_bytes);
  // What malloc gives is a slot of the class, as the run which tracks it shows.
  const OneSlab slab = {&any_segment(), any_slab_index()};
  the_slab = {slab.segment, any_slab_index()}, needs_distances = true;
  replace("Slab::slot", slab_slot);
  const size_t number = any_below("its number", kMostSlots);
  proof_assume(number < our_class.slots), new_slot = slab.slot(our_class, number);
  const void* const block = heap.allocate(*thread, size, any_kind("kind - 1"));
  proof_require(tracked.owner == Owner::kProgram, "a live block stays live");
  proof_possible(block != nullptr, "a block");
  if (block == nullptr) return;
  const uintptr_t start = untagged(heap, block), live = tracked.slot.address;
  proof_require(start != live && (start + size + kCanaryBytes <= live ||
                                  live + live_bytes + kCanaryBytes <= start),
                "a new block and its canary overlap no live block, nor its canary");
}

// The case is 1 for calloc.
PROOF blocks_are_zero(size_t zeroed) {
  any_heap(), have_a_slot_in_memory();
  proof_assume(tracked.owner != Owner::kOthers || agrees_with_state(Owner::kSlab));
  replace("Process::before_calloc", +[] {});
  const size_t size = any_size();
  heap.root_.fixed_.thawed().checks.tagging.on_ = false;
  const void* const block = zeroed != 0 ? heap.allocate_zeroed(*thread, size)
                                        : heap.allocate(*thread, size, any_kind("kind - 1"));
  proof_possible(block != nullptr, "a block");
  const bool is_due =
      Plan::check_on_allocate || (Plan::wipe_on_free ? !tracked.is_tampered : zeroed != 0);
  if (block == nullptr || !is_due || watched_address - the_slot.address >= size) return;
  proof_require(as_address(block) == the_slot.address && byte_at(watched_address) == 0,
                "a new block is zero");
}

// Of any address in a class's segment, freed twice.
PROOF frees_are_exact(size_t /*only*/) {
  any_heap(), have_a_slot_in_memory();
  the_position.is_slot_start = any_bool("it is a slot's start");
  proof_assume(the_position.is_slot_start || tracked.index == Plan::class_count);
  is_surely_intact = any_bool("it is intact"), is_surely_wrong = !is_surely_intact;
  const Tracked before = tracked;
  void* const pointer = as_pointer(the_slot.address);
  heap.release(*thread, pointer, any_kind("kind - 1"));
  const bool freed = refusals == 0;
  proof_possible(freed, "a free");
  proof_require(freed == (before.owner == Owner::kProgram && is_surely_intact),
                "free accepts exactly the program's intact blocks");
  proof_require(freed ? is_free(tracked) : tracked.is_as(before), "and takes just those from it");
  heap.release(*thread, pointer, any_kind("its kind - 1"));
  proof_require(!freed || refusals == 1, "a second free is refused");
}

}  // namespace temper
