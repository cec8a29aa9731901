// The count of mappings. The kernel makes one of each run of like neighbours, so a run costs one.
#include <initializer_list>

#include "linked.h"

namespace temper {
namespace {

Ground<Plan, Process>* ground;

size_t spent() { return ground->resources.pages.spent(); }

LargeBlock *lower, *block, *upper;

bool starts_run(const LargeBlock* span, const LargeBlock* before) {
  return before == nullptr || before->end != span->start || before->generation != span->generation;
}

enum Change : uint8_t { kResized, kRemoved, kAdded };

// Invariant: spare records are blank, and linked by `right`.
void require_large_runs(Change change) {
  static bool is_in_tree;
  const bool is_removed = change == kRemoved;
  is_in_tree = change != kAdded;
  auto& registry = any_object<Registry<Plan, Process>>("records");
  registry.resources_ = &ground->resources;
  block = &any_object<LargeBlock>("its span");
  lower = &any_object<LargeBlock>("the one below"),
  upper = &any_object<LargeBlock>("the one above");
  proof_assume(block->key < upper->key);
  static uintptr_t key, upper_key;
  key = block->key, upper_key = upper->key;
  LargeBlock* const spare = registry.spare_;
  if (change == kAdded) block->starts_run = false, block->right = spare, registry.spare_ = block;
  const size_t others = spent() - block->starts_run;
  const bool has_upper = any_bool("there is one above"), started_run = upper->starts_run;
  if (!has_upper) upper = nullptr;
  if (any_bool("there is none below")) lower = nullptr;
  for (const char* name : {"AvlTree::insert", "AvlTree::remove"}) {
    replace(name, +[](void*, LargeBlock* moved) { is_in_tree ^= moved == block; });
  }
  replace(
      "AvlTree::above",
      +[](void*, uintptr_t at) { return proof_require(at == key, "of its key"), upper; });
  replace(
      "AvlTree::floor", +[](void*, uintptr_t at) {
        proof_require(at + 1 == key || at + 1 == upper_key, "it asks for a span's neighbour");
        return at + 1 == upper_key && is_in_tree ? block : lower;
      });
  if (change == kAdded) {
    const Span span = *block;
    const auto generation = static_cast<uint8_t>(any_bits("generation", 2));
    proof_require(&registry.add(span, 0, Kind::kMalloc, generation) == block &&
                      block->generation == generation,
                  "a new span gets the first spare record");
  } else {
    is_removed ? registry.remove(*block) : registry.resized(*block);
  }
  proof_require(
      is_in_tree != is_removed && (is_removed ? registry.spare_ == block && block->right == spare
                                              : registry.spare_ == spare),
      "a record is either in the tree or spare, and no other is lost");
  const bool own = !is_removed && starts_run(block, lower);
  const bool next = has_upper && starts_run(upper, is_removed ? lower : block);
  proof_require(block->starts_run == own && (!has_upper || upper->starts_run == next),
                "a span starts a run unless one of its generation ends there");
  proof_require(spent() == others - (has_upper && started_run) + own + next,
                "each run is counted once");
}

void require_slab_neighbours() {
  using Entry = Segment<Plan>;
  const ClassPlan& c = Plan::classes[0];
  static Entry* adjoining;
  static uintptr_t base;
  auto& own = any_object<Entry>("its segment");
  const size_t arena = any_below("arena", kAllArenas), index = any_below("slab", c.slabs);
  base = (1 + any_bits("segment - 1", 55 - Plan::segment_shift)) * kSegmentBytes;
  own.publish(base, arena, c, proof_object("its metadata", c.metadata_bytes));
  // Those on either side may be anyone's, and their entries may cover other addresses.
  adjoining = &any_object<Entry>("two more", 2 * sizeof(Entry));
  const auto any_neighbour = [&](size_t side, size_t its_slab) -> Slab<Plan> {
    const size_t its_arena = any_below("its arena", kAllArenas);
    const bool is_of_class = any_bool("it has the class"), adjoins = any_bool("it adjoins");
    adjoining[side].publish(adjoins ? base - kSegmentBytes + side * 2 * kSegmentBytes : base,
                            its_arena, Plan::classes[is_of_class ? 0 : Plan::class_count - 1],
                            proof_object("a neighbour's metadata", c.metadata_bytes));
    const bool is_like = adjoins && its_arena == arena && (is_of_class || Plan::class_count == 1);
    return {is_like ? adjoining + side : nullptr, its_slab};
  };
  Slab<Plan> before = any_neighbour(0, c.slabs - 1), after = any_neighbour(1, 0);
  if (index != 0) before = {&own, index - 1};
  if (index + 1 != c.slabs) after = {&own, index + 1};
  replace(
      "SegmentTable::entry", +[](void*, uintptr_t at) {
        proof_require(at + 1 == base || at == base + kSegmentBytes,
                      "it asks just past its segment");
        return adjoining + (at > base);
      });
  const auto is_mapped = [](Slab<Plan> slab) {
    return slab.segment != nullptr && slab.node().mapped;
  };
  const auto has_protected_gap = [&](Slab<Plan> slab) {
    return slab.gap_is_guard(c) && slab.gap_node().seal.means == Seal::kProtection;
  };
  const SlabMemory<Plan, Process> memory(c, *ground);
  const Slab<Plan> slab = {&own, index};
  proof_require(memory.mapped_before(slab) == is_mapped(before) &&
                    memory.mapped_after(slab) == is_mapped(after),
                "a slab's neighbours are the mapped ones of its class and arena, in any segment");
  proof_require(memory.between_protected_gaps(slab) ==
                    (has_protected_gap(slab) && (!is_mapped(before) || has_protected_gap(before))),
                "a slab between protected gaps is a mapping already");
}

template <class Samples>
void require_sample_runs() {
  static bool is_unmapped;
  auto& places = any_object<Samples>("places");
  auto& sample = any_object<Sample>("sample");
  sample.c = Plan::classes, sample.mapped.set(true);
  size_t like = 0;
  for (Sample** side : {&sample.below, &sample.above}) {
    Sample& other = any_object<Sample>("a neighbour");
    *side = any_bool("it has a record") ? &other : nullptr;
    like += *side != nullptr && other.mapped.get() && other.marked == sample.marked;
  }
  is_unmapped = any_bool("the kernel unmaps it");
  replace("Linux::unmap", +[] { return is_unmapped; }), Linked<Sample>::follow(&sample);
  const size_t before = spent(), open_pages = sample.spoiled && !sample.marked ? 2 : 0;
  const bool may = like < 2 || ground->resources.pages.can_afford(1);
  const bool did = places.unmap(sample, *ground);
  proof_require(did == (may && is_unmapped), "it splits a run only if that can be afforded");
  proof_require(spent() == (did ? before + like - 1 - open_pages : before),
                "each run is counted once");
}

}  // namespace

PROOF mapping_runs(size_t which) {
  ground = &any_object<Ground<Plan, Process>>("ground");
  if (which < 3) require_large_runs(static_cast<Change>(which));
  if (which == 3) require_slab_neighbours();
  if constexpr (Plan::sample_interval != 0) {
    if (which == 4) require_sample_runs<Places<Plan, Process>>();
  }
}

}  // namespace temper
