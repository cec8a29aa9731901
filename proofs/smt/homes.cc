// Look-up for the addresses that no mapped slab has: samples, large blocks, and what is gone.
#include "contracts.h"
#include "process.h"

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
  replace("Directory::entry", entry_of);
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
  static size_t room, leaf;
  any_address();
  replace(
      "Segment::route", +[](void*, uintptr_t at) { return require_the_address(at), size_t{0}; });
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
  leaf = proof_any("its leaf");
  replace("Directory::leaf_of", +[](void*, uintptr_t at) { return require_the_address(at), leaf; });
  replace(
      "Directory::entry_in", +[](void* of, uintptr_t in, uintptr_t at) {
        return proof_require(in == leaf, "in its leaf"), entry_of(of, at);
      });
  replace(
      "Outlines::known_room", +[](void*, uintptr_t at) { return require_the_address(at), room; });
  const bool among_samples =
      kSamples && leaf != 0 && the_entry->metadata_if_bare(the_address) != nullptr;
  proof_require(heap.known_room(as_pointer(the_address)) == (!has_table      ? SIZE_MAX
                                                             : among_samples ? 0
                                                                             : room),
                "among samples it leaves the answer to the exact look-up");
}

PROOF unmapped(size_t /*only*/) {
  static Segment<Plan>::Position position;
  static SlabNode* node;
  static Located before;
  any_address(), proof_assume(c.slots != 0);
  position = {proof_any("stride"), proof_any("slot"), any_bool("it starts a slot")};
  node = &any_object<SlabNode>("node"), before = any_object<Located>("what lies before");
  replace("Segment::plan", +[] { return &c; });
  replace(
      "Segment::position", +[](void*, uintptr_t at) { return require_the_address(at), position; });
  static constexpr auto require_slab = [](const Slab<Plan>* slab) {
    proof_require(
        slab->segment == the_entry && slab->index == position.stride && slab->index < c.slabs,
        "only a slab has a node and slots");
  };
  replace("Slab::node", +[](Slab<Plan>* slab) { return require_slab(slab), node; });
  replace(
      "Slab::slot", +[](Slab<Plan>* slab, void*, size_t number) {
        return require_slab(slab), Slot{proof_ghost(0, number), nullptr};
      });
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
  } else if (has_table && the_entry->route(the_address) != 0 && position.stride < c.slabs) {
    if (node->list == List::kEmpty || node->list == List::kQuarantine) {
      due = position.slot < c.slots
                ? Located{Located::kFreed, c.size, proof_ghost(0, position.slot)}
                : Located{Located::kGuard, c.size, proof_ghost(0, c.slots - 1)};
    } else if (node->list == List::kNone && position.stride != 0) {
      due = before,
      due.what = before.what == Located::kForeign ? Located::kForeign : Located::kGuard;
    }
  }
  proof_require(heap.locate_unmapped(the_address) == due,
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
  found = any_bool("the tree has one") ? node : nullptr;
  replace("AvlTree::floor", +[](void*, uintptr_t at) { return require_the_address(at), found; });
  proof_require(&outlines->floor(the_address) == (found != nullptr ? found : &outlines->bottom_),
                "below every other lies the bottom one");
}

}  // namespace temper
