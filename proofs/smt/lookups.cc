// From any address to what is there, with no lock: among a class's slots, and among large blocks.
#include "contracts.h"

namespace temper {
namespace {

using Look = Lookup<Plan, Process>;
using Shown = Outlines<Plan>;

size_t asked_elsewhere;
Misuse passed_on;

// Invariant: the outlines that are shown, and the bottom one, cover all addresses: each reaches
// from its span's start to the next one's. A hidden one reaches nowhere.
Shown* outlines;
Outline* below;

Outline& any_outline(const char* name) {
  auto& outline = any_object<Outline>(name);
  outline.key = any_bits("its start", 56), outline.reach = proof_any("its reach");
  outline.block = outline.key + any_bits("its front", 56),
  outline.bytes = any_bits("its bytes", 56);
  outline.end = outline.block + outline.bytes + any_bits("its rear", 56);
  outline.usable = any_bits("usable", 56);
  proof_assume(outline.usable <= outline.bytes && outline.reach <= SIZE_MAX - outline.key);
  proof_assume(!outline.freed || outline.usable == 0);
  return outline;
}

bool is_described(const Located& found, const Outline& outline, uintptr_t address) {
  if (address >= outline.end) return found.what == Located::kForeign;
  const bool inside = outline.block <= address && address < outline.block + outline.bytes;
  const auto what = !inside ? Located::kGuard : outline.freed ? Located::kFreed : Located::kLive;
  return found.what == what && found.home == Misuse::kLarge && found.start == outline.block &&
         found.size == outline.size && found.usable == outline.usable;
}

void require_odd_count(const void* address, int order, bool done) {
  if (done || order != __ATOMIC_RELEASE || address == &outlines->changes_) return;
  proof_require(outlines->changes_ % 2 != 0, "the count is odd during a change");
}

}  // namespace

// locate(), malloc_usable_size and the size of an object, for any address of a class's segment.
PROOF slot_lookup(size_t index) {
  const ClassPlan& c = *(the_class = &Plan::classes[index]);
  const Segment<Plan>& segment = publish_the_entry(proof_object("metadata", c.metadata_bytes));
  const size_t stride = any_below("stride", (kSegmentBytes - 1) / c.stride + 1);
  const size_t number = any_below("slot", (c.stride - 1) / c.size + 1),
               within = any_below("bytes into it", c.size);
  const size_t offset = stride * c.stride + number * c.size + within;
  proof_assume(number * c.size + within < c.stride && offset < kSegmentBytes);
  the_address = the_base + offset;
  the_position = {stride, number, within == 0 && number < c.slots};

  Root<Plan, Process>::Fixed& fixed = heap.root_.fixed_.thawed();
  fixed.table.store<kRelaxed>(&any_object<Directory<Plan>>("directory"));
  fixed.checks.tagging.on_ = false;
  rely_on_the_directory(), replace("Segment::plan", segment_plan);
  replace("Segment::position", segment_position);
  replace("Lookup::outside_slabs", +[] { return asked_elsewhere++, Located{}; });
  replace(
      "LargePaths::measure",
      +[](void*, void*, Misuse otherwise) { return passed_on = otherwise, Misuse{}; });
  proof_freeze(segment.metadata_);

  const Slab<Plan> slab = {&segment, stride};
  const bool is_slot = number < c.slots,
             is_mapped = Slab<Plan>{&segment, min<size_t>(stride, c.slabs - 1)}.node().mapped;
  const Slot slot = slab.slot(c, is_slot ? number : 0);
  const SlotState state = slot.state();
  const bool is_live = is_slot && state.is_live();
  const size_t size = slot.size(c, state), usable = Plan::exact_canaries ? size : capacity(c);
  proof_assume(!is_live || stride < c.slabs);  // states past the last slab stay as they began

  const size_t room = heap.object_size(as_pointer(the_address));
  proof_require(room == (is_live ? excess(usable, within) : 0),
                "an object ends where its live block does");
  const size_t measured = heap.usable_size(as_pointer(the_address));
  proof_require(is_live && within == 0 ? measured == usable : measured == 0 && passed_on,
                "just a live block has a size");
  const Located found = Look::locate(heap.root_, as_pointer(the_address));
  proof_require(asked_elsewhere == !is_mapped, "a stride that is not mapped may be anyone's");
  if (!is_mapped) return;
  Located::What due = state.history() == SlotState::kUnused ? Located::kUnused : Located::kFreed;
  due = !is_slot || stride >= c.slabs ? Located::kGuard : is_live ? Located::kLive : due;
  proof_require(found.what == due && found.home == c.size, "it says what is there");
  proof_require(due != Located::kLive ||
                    (found.start == slot.address && found.size == size && found.usable == usable),
                "and gives a live block's bounds");
}

// The case is 0 to show a block, 1 to hide one, 2 for the quick look-up, and 3 for the exact one.
PROOF outline(size_t which) {
  outlines = &any_object<Shown>("outlines");
  const size_t changes = outlines->changes_ = 2 * any_bits("changes", 60);
  below = &any_outline("the one below");
  static Outline* own;
  static size_t in_tree;
  own = &any_outline("its outline");
  const uintptr_t address = proof_any("address"), limit = below->key + below->reach;
  if (which < 2) {
    in_tree = which;
    replace("AvlTree::insert", +[](void*, Outline* node) { in_tree += node == own; });
    replace("AvlTree::remove", +[](void*, Outline* node) { in_tree -= node == own; });
    replace(
        "Outlines::floor", +[](void*, uintptr_t key) {
          proof_require(in_tree == 0 && below->key <= key, "the one below is looked up without it");
          return below;
        });
    proof_on_atomic(require_odd_count);
  }
  if (which == 0) {
    Span span{};
    span.start = any_bits("start", 56), span.key = any_bits("key", 56);
    span.bytes = any_bits("bytes", 56), span.end = any_bits("end", 56);
    const size_t size = proof_any("size"), usable = proof_any("usable");
    const bool freed = any_bool("freed");
    proof_assume(below->key <= span.start && span.start < span.end && span.end <= limit);
    outlines->show(*own, span, size, usable, freed);
    proof_require(own->key == span.start && own->end == span.end && own->block == span.key &&
                      own->bytes == span.bytes && own->size == size && own->usable == usable &&
                      own->freed == freed && in_tree == 1,
                  "the outline is the block's");
    proof_require(below->key + below->reach == span.start && own->key + own->reach == limit,
                  "the two share the reach");
  } else if (which == 1) {
    const uintptr_t end = own->key + own->reach;
    proof_assume(own->key == limit && own->reach != 0);
    outlines->hide(*own);
    proof_require(own->reach == 0 && in_tree == 0 && below->key + below->reach == end,
                  "the one below takes its reach");
    outlines->hide(*own);
  } else if (which == 2) {
    outlines->hint(address).store<kRelaxed>(any_bool("there is a hint") ? own : nullptr);
    const size_t room = outlines->known_room(address);
    const bool is_covered = own->key <= address && address < own->key + own->reach;
    const size_t exact = address >= own->end     ? SIZE_MAX
                         : address >= own->block ? excess(own->block + own->usable, address)
                                                 : 0;
    proof_possible(room != 0 && room != SIZE_MAX, "some room");
    return proof_require(room == 0 || (is_covered && room == exact),
                         "the room ends where the live block does");
  } else {
    // Between its steps other threads may make any changes, each of which moves the count on.
    static size_t count_at_search;
    replace("Outlines::search", +[] { return count_at_search = outlines->changes_.peek(), own; });
    proof_on_atomic([](const void* at, int order, bool done) {
      if (at != &outlines->changes_ || done || order == __ATOMIC_RELAXED) return;
      outlines->changes_ = outlines->changes_.peek() + any_bits("steps of others", 8);
    });
    proof_loop("Outlines::locate", 0, [](bool given) {
      if (given) outlines->changes_ = any_bits("changes", 60);
    });
    const Located found = outlines->locate(address);
    proof_on_atomic(nullptr);
    proof_possible(found.what == Located::kLive, "a live block");
    if (found.what == Located::kForeign) return;
    proof_require(count_at_search % 2 == 0 && outlines->changes_ == count_at_search,
                  "it saw no change under way");
    return proof_require(is_described(found, *own, address) &&
                             is_described(Shown::describe(*below, address), *below, address),
                         "it says what is there");
  }
  proof_on_atomic(nullptr);
  proof_require(outlines->changes_ == changes + 2 && outlines->top_ == outlines->tree_.root(),
                "the change is counted, and seen");
}

}  // namespace temper
