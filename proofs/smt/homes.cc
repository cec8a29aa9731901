// Look-up for the addresses that no mapped slab has: samples, large blocks, and what is gone.
#include "contracts.h"
#include "process.h"
#include "tree_contracts.h"

namespace temper {
namespace {

Sample* sample;
ClassPlan c;
bool is_sample, has_table;

bool operator==(const Located& a, const Located& b) {
  return a.what == b.what && a.home == b.home && a.start == b.start && a.size == b.size &&
         a.usable == b.usable && a.history == b.history;
}

void any_address() {
  any_process(true);
  the_address = proof_any("address"), the_entry = &any_object<Segment<Plan>>("entry");
  has_table = any_bool("the heap has started");
  auto& fixed = heap.root_.fixed_.thawed();
  fixed.table.store<kRelaxed>(has_table ? &any_object<Directory<Plan>>("directory") : nullptr);
  fixed.checks.tagging.on_ = false, fixed.outlines = &any_object<Outlines<Plan>>("outlines");
  c = any_object<ClassPlan>("the class"), sample = &any_object<Sample>("sample"), sample->c = &c;
  sample->phase.value_ = static_cast<uint8_t>(any_below("phase", 4));
  is_sample = kSamples && has_table && any_bool("it is in a sample's place");
  the_leaf = proof_any("its leaf"), rely_on_the_directory();
  replace(
      "SampleLayout::find",
      +[](void*, uintptr_t at) { return require_the_address(at), is_sample ? sample : nullptr; });
  proof_freeze(sample), proof_freeze(state);
}

Located in_the_sample() {
  const uint8_t phase = sample->phase.value_;
  if (phase == Sample::kUnused) return {Located::kUnused, c.size};
  const uintptr_t start = sample->start.get(), first_page = start & -Plan::page_size;
  const uintptr_t guard = sample->place.start + Plan::page_size + round_up(c.size, Plan::page_size);
  proof_assume(start < guard);
  const bool is_open = first_page <= the_address && the_address < guard,
             is_freed = phase == Sample::kFreed;
  const size_t size = sample->size.get(), usable = Plan::exact_canaries ? size : capacity(c);
  return {!is_open   ? Located::kGuard
          : is_freed ? Located::kFreed
                     : Located::kLive,
          c.size,
          start,
          size,
          is_freed ? 0 : usable,
          &sample->history};
}

}  // namespace

// The case is 0 for the exact look-up, and 1 for the quick one.
PROOF outside_slabs(size_t which) {
  static Located large;
  static size_t room;
  any_address();
  proof_assume(the_entry->route(the_address) == 0);
  if (which == 0) {
    if (kOutlinesLargeBlocks<Plan>)
      large = any_object<Located>("a large block"), large.history = nullptr;
    replace(
        "Outlines::locate", +[](void*, uintptr_t at) { return require_the_address(at), large; });
    replace("LargeHistories::history", +[]() -> void* { return nullptr; });
    const Located due = !has_table                          ? Located{}
                        : is_sample && sample->mapped.get() ? in_the_sample()
                                                            : large;
    return proof_require(
        heap.locate(as_pointer(the_address)) == due,
        "a place that is mapped is its sample's, and any other may be a large block's");
  }
  room = kOutlinesLargeBlocks<Plan> ? proof_any("room in a large block") : SIZE_MAX;
  replace(
      "Outlines::known_room", +[](void*, uintptr_t at) { return require_the_address(at), room; });
  const bool among_samples =
      kSamples && the_leaf != 0 && the_entry->metadata_if_bare(the_address) != nullptr;
  proof_require(heap.known_room(as_pointer(the_address)) == (!has_table      ? SIZE_MAX
                                                             : among_samples ? 0
                                                                             : room),
                "among samples it leaves the answer to the exact look-up");
}

PROOF unmapped(size_t /*only*/) {
  static const Segment<Plan>::Position& position = the_position;
  static Located before;
  any_address(), the_class = &c;
  c.stride = static_cast<uint32_t>(Plan::page_size *
                                   (1 + any_below("pages - 1", kSegmentBytes / Plan::page_size)));
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  the_position = {any_below("stride", kSegmentBytes / Plan::page_size), any_bits("slot", 32),
                  any_bool("it starts a slot")};
  const size_t route = the_entry->route(the_address);
  proof_assume(c.slots != 0 && (route == 0 || route == c.index + 1));
  before = any_object<Located>("what lies before");
  replace("Segment::plan", segment_plan), replace("Segment::position", segment_position);
  // Only a slab has a node, and it is all of the metadata that is in memory.
  auto* const node =
      &any_object<SlabNode>("node", position.stride < c.slabs ? sizeof(SlabNode) : 0);
  const size_t offset =
      sizeof(SegmentHeader) + position.stride * Slab<Plan>::kNodes * sizeof(SlabNode);
  const_cast<Segment<Plan>*>(the_entry)->metadata_ =
      static_cast<char*>(as_pointer(as_address(node) - offset));
  const size_t nearest = min<size_t>(position.slot, c.slots - 1);
  const uintptr_t slot = the_entry->base() + position.stride * c.stride + nearest * c.size;
  replace(
      "Lookup::in_segment", +[](const void* segment, uintptr_t at) {
        proof_require(
            segment == the_entry && at + 1 == the_entry->base() + position.stride * c.stride,
            "the stride before is asked about its last byte");
        return before;
      });
  Located due;
  if (is_sample) {
    due = in_the_sample();
  } else if (has_table && route != 0 && position.stride < c.slabs) {
    if (node->list == List::kEmpty || node->list == List::kQuarantine) {
      due = {position.slot < c.slots ? Located::kFreed : Located::kGuard, c.size, slot};
    } else if (node->list == List::kNone && position.stride != 0) {
      due = before,
      due.what = before.what == Located::kForeign ? Located::kForeign : Located::kGuard;
    }
  }
  const Located found = heap.locate_unmapped(the_address);
  proof_require(found.what != Located::kFreed || found.usable == 0, "a freed block has no room");
  proof_require(found == due,
                "a purged slab's slots are freed, and the stride after the last is its guard");
}

namespace {

// Of the subtree at a node: whether it has the watched key, its height, and a bound below its keys.
uintptr_t watched_key;

bool has_watched(uintptr_t tree) { return tree != 0 && proof_ghost(0, tree) != 0; }
size_t height(uintptr_t tree) { return tree != 0 ? 1 + proof_ghost(1, tree) % 64 : 0; }
bool is_from(uintptr_t tree, uintptr_t key) { return tree == 0 || proof_ghost(2, tree) >= key; }

// What tree.shapes shows of every node.
void assume_ordered(const Outline& node) {
  const uintptr_t self = as_address(&node), key = node.key, least = proof_ghost(2, self);
  const uintptr_t left = as_address(node.left.peek()), right = as_address(node.right.peek());
  proof_assume(least <= key && is_from(left, least) && is_from(right, key));
  proof_assume(max(height(left), height(right)) < height(self));
  proof_assume(!has_watched(self) || watched_key == key ||
               has_watched(watched_key < key ? left : right));
}

}  // namespace

// While nothing changes. No memory could hold a tree that is more than 64 high.
PROOF outline_search(size_t /*only*/) {
  static Outline *node, *earlier;
  static Outlines<Plan>* outlines;
  outlines = &any_object<Outlines<Plan>>("outlines"), outlines->bottom_.key = 0;
  node = &any_object<Outline>("a node"), earlier = &any_object<Outline>("one above it");
  the_address = proof_any("address"), watched_key = proof_any("a key");
  proof_assume(has_watched(as_address(outlines->top_.peek())) || watched_key == 0);
  assume_ordered(*node);
  proof_loop("Outlines::search", 0, [](bool given) {
    if (given) {
      proof_set_local("at", any_bool("it is at a leaf") ? 0 : as_address(node));
      proof_set_local("best",
                      as_address(any_bool("it has found one") ? earlier : &outlines->bottom_));
    }
    const uintptr_t at = proof_local("at"),
                    key = static_cast<Outline*>(as_pointer(proof_local("best")))->key;
    holds(given, key <= the_address && is_from(at, key), "what is left lies above the best so far");
    holds(given, watched_key > the_address || watched_key <= key || has_watched(at),
          "and has any that is better");
    holds(given, proof_local("steps") <= 64 - height(at), "it has steps enough");
  });
  const uintptr_t key = outlines->search(the_address)->key;
  proof_require(key <= the_address && (watched_key > the_address || watched_key <= key),
                "it finds the nearest at or below the address");

  static Outline* found;
  found = any_node_or_none<Outline>("the nearest in the tree");
  rely_on_searches<Outline>([](uintptr_t at) -> void* { return require_the_address(at), found; });
  proof_require(&outlines->floor(the_address) == (found != nullptr ? found : &outlines->bottom_),
                "below every other lies the bottom one");
}

}  // namespace temper
