// realloc of a small block that has been seized, in a class of any size.
//
// Invariant: as for malloc and free; where the plan wipes, a live slot is zero past its canary.
#include "contracts.h"

namespace temper {
namespace {

ClassPlan c;
size_t new_size, new_class, recycled;
void* other;

}  // namespace

// Which way realloc takes. paths.free shows that a slot is seized just if it is live and intact,
// and that it is otherwise as it was.
PROOF realloc_choice(size_t /*only*/) {
  static Segment<Plan>* segment;
  static Mistake mistake;
  static uintptr_t pointer;
  static size_t ways;
  segment = any_bool("it is in a segment") ? &any_object<Segment<Plan>>("entry") : nullptr;
  mistake = static_cast<Mistake>(any_below("the mistake", 6));
  pointer = proof_any("pointer"), new_size = proof_any("new size"),
  other = as_pointer(proof_any("result"));
  replace(
      "Heap::segment_of", +[](void*, uintptr_t of) {
        return proof_require(of == pointer, "it is looked up"), segment;
      });
  replace("Segment::plan", +[] { return &c; });
  replace(
      "SlotChecks::seize", +[](void*, void*, void* in, uintptr_t block, Claim claim) {
        proof_require(
            in == segment && block == pointer && !claim.sized() && claim.kind() == Kind::kMalloc,
            "it is checked as free would");
        return mistake;
      });
  replace(
      "Heap::reallocate_small", +[](void*, void*, void* in, void*, size_t size) {
        proof_require(in == segment && mistake == Mistake::kNone && size == new_size,
                      "only a seized slot is resized");
        return ways++, other;
      });
  replace(
      "Heap::reallocate_large", +[](void*, void*, uintptr_t block, size_t size, Misuse otherwise) {
        proof_require(block == pointer && size == new_size &&
                          (segment == nullptr || mistake != Mistake::kNone) &&
                          otherwise.mistake == (segment != nullptr ? mistake : Mistake::kNone),
                      "anything else goes to the large blocks, with its mistake");
        return ways++, other;
      });
  OneThread thread;
  proof_require(heap.reallocate(thread, as_pointer(pointer), new_size) == other && ways == 1,
                "it takes one way");
}

PROOF realloc_small(size_t cells) {
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  c.is_twin = c.index != 0 && any_bool("a twin");
  c.cells = static_cast<uint32_t>(cells);
  c.size = static_cast<uint32_t>(16 + 16 * any_bits("granules - 1", cells == 1 ? 10 : 26));
  proof_assume(capacity(c) >> (cells == 1 ? 14 : 30) == 0);
  const Slot slot = {as_address(proof_region("slot", c.size, 16)),
                     &any_object<Cell>("cells", cells * sizeof(Cell))};
  const Seized old = {slot, any_bits("old size", 30), any_kind("kind - 1"), 0};
  new_size = proof_any("new size");
  new_class = proof_any("its class", Plan::class_count);
  proof_assume(!c.is_twin || new_class != c.index);
  proof_assume(old.size <= capacity(c) && (new_class <= c.index) == (new_size <= capacity(c)));
  const auto usable = [](size_t size) { return Plan::exact_canaries ? size : capacity(c); };
  const size_t watched = any_bits("byte", 30);
  proof_assume(watched < c.size);
  const uint8_t was = byte_at(slot.address + watched);
  if (Plan::wipe_on_free && watched >= usable(old.size) + kCanaryBytes) proof_assume(was == 0);

  Root<Plan, Process>::Fixed& fixed = heap.root_.fixed_.thawed();
  fixed.checks.tagging.on_ = false;
  other = proof_object("the new block", new_size);
  replace("Canary::hash", +[](void*, uintptr_t address) { return proof_ghost(0, address); });
  replace("Segment::plan", +[] { return &c; });
  replace(
      "Sizes::class_of", +[](size_t size) {
        proof_require(size == new_size, "the new size chooses the class");
        return new_class;
      });
  replace(
      "Heap::allocate", +[](void*, void*, size_t size, Kind kind) {
        proof_require(size == new_size && kind == Kind::kMalloc, "a new block has the new size");
        return other = any_bool("memory is out") ? nullptr : other;
      });
  replace("FastPaths::recycle", +[] { recycled++; });
  OneThread thread;
  const uintptr_t block =
      as_address(heap.reallocate_small(thread, any_object<Segment<Plan>>("entry"), old, new_size));

  proof_require(block != 0 || new_size > capacity(c), "shrinking never fails");
  const bool stays = block == 0 || block == slot.address;
  proof_require(recycled == (stays ? 0 : 1), "the old slot is freed just if the block moves");
  proof_require(block == slot.address || new_class != c.index - c.is_twin,
                "a block stays in its class");
  const size_t size = block == 0 ? old.size : new_size, end = usable(size);
  if (watched < min(size, usable(old.size))) {
    const uint8_t now =
        stays ? byte_at(slot.address + watched) : byte_at(as_address(other) + watched);
    proof_require(now == was && (stays || block == as_address(other)), "the contents stay");
  }
  if (!stays) return;
  const SlotState state = slot.state();
  proof_require(size <= capacity(c) && state.is_live() && state.kind() == old.kind &&
                    slot.size(c, state) == size,
                "the block is live, with its size");
  if (block == 0) return proof_require(byte_at(slot.address + watched) == was, "it is unchanged");
  uint64_t canary = 0;
  __builtin_memcpy(&canary, as_pointer(slot.address + end), kCanaryBytes);
  proof_require(!Plan::canaries || canary == fixed.checks.canary.value_at(slot.address + end),
                "a canary follows it");
  const bool is_fresh = watched >= min(end, usable(old.size)) && watched - end >= kCanaryBytes;
  proof_require(!Plan::wipe_on_free || !is_fresh || byte_at(slot.address + watched) == 0,
                "what it gains or gives up is zero");
}

}  // namespace temper
