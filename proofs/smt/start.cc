// The start establishes every lock's invariant: there is no slab, cache or block, and all is bound.
#include "any_arenas.h"
#include "registry_contracts.h"

namespace temper {
namespace {

size_t published, frozen;

size_t splits;

Seed nth_seed(size_t number) {
  Seed seed{};
  for (size_t i = 0; i < 8; i++)
    seed.words[i] = static_cast<uint32_t>(proof_ghost(0, 8 * number + i));
  return seed;
}

bool is_nth_seed(const Seed& seed, size_t number) {
  const size_t word = any_below("word", 8);
  return seed.words[word] == nth_seed(number).words[word];
}

void stand_in_for_the_host() {
  let_every_lock_be_free();
  replace("Linux::page_size", +[] { return Plan::page_size; });
  replace("CoarseClock::start", +[] {});
  replace(
      "Linux::touch", +[](uintptr_t address) {
        proof_require(is_within({address, 8}, {as_address(last_piece.start), last_piece.bytes}),
                      "only the state is touched");
      });
  replace("RandomStream::refill", stream_refill), rely_on_metadata();
}

}  // namespace

PROOF heap_start(size_t /*only*/) {
  static Root<Plan, Process>* root;
  static size_t preparations;
  auto& whole = any_object<ProcessHeap>("heap");
  root = &whole.root_;
  __builtin_memset(static_cast<void*>(root), 0, sizeof *root);
  stand_in_for_the_host();
  replace("Linux::prepare", +[](size_t page) { preparations += page == Plan::page_size ? 1 : 2; });
  replace("Tagging::enable", +[] {});
  replace("Linux::entropy", +[](Seed* seed) { *seed = nth_seed(0); });
  replace(
      "RandomStream::split", +[](Seed* seed, RandomStream& from) {
        proof_require(is_nth_seed(from.key_, 0), "secrets come from the kernel's entropy");
        *seed = nth_seed(++splits);
      });
  replace(
      "Linux::make_read_only", +[](Range range) {
        proof_require(
            is_within({as_address(&*root->fixed_.operator->()), sizeof(Root<Plan, Process>::Fixed)},
                      range) &&
                published == 2,
            "the tables and secrets are frozen, once they are whole");
        return frozen++, true;
      });
  proof_on_atomic([](const void* address, int order, bool done) {
    const bool is_way_in = address == &root->fixed_->table || address == &root->fixed_->state;
    if (is_way_in && done && order == __ATOMIC_RELEASE) published++;
  });
  if (any_bool("the constructor comes first")) {
    whole.prepare();
    proof_require(preparations == 1 && last_piece.bytes == 0,
                  "it asks the kernel, and maps nothing");
  }
  OneState* const state = root->state();
  proof_require(preparations == 1, "the kernel's page size is checked, once");
  proof_on_atomic(nullptr);
  proof_possible(state != nullptr, "a start");
  proof_require(state == root->started_state() && (state == nullptr) == (root->table() == nullptr),
                "the first call leaves a whole heap or none");
  if (state == nullptr) return;
  const auto [memory, memory_bytes] = last_piece;
  proof_require(published == 2 && frozen == Plan::freeze_tables,
                "the heap is released to other threads, and frozen");
  proof_require(root->start_.data_.seed.words[any_below("word", 8)] == 0, "the seed is erased");
  proof_require(as_address(root->table()) == as_address(memory) &&
                    as_address(root->table() + 1) <= as_address(state) &&
                    as_address(state + 1) <= as_address(memory) + memory_bytes &&
                    (as_address(state) - as_address(memory)) % 64 == 0,
                "the table and the state lie side by side");
  const Segment<Plan>& entry =
      root->table()->empty_[any_below("entry", Directory<Plan>::kLeafEntries)];
  proof_require(!entry.claimed() && root->table()->leaf_of(proof_any("address")) == 0,
                "there is no segment");

  const auto& small = state->small;
  const auto& large = state->large.data_;
  const auto& registry = large.registry_;
  const auto& segments = small.ground.segments;
  proof_require(small.arenas.open_count() == 0 && segments.cursor_.data_.claimed == 0 &&
                    segments.cursor_.data_.window == 0 && &segments.directory() == root->table() &&
                    segments.access() == Access::kData,
                "there is no slab");
  proof_require(small.registry_.data_.active_.empty() && small.registry_.data_.spare_.empty(),
                "there is no cache");
  proof_require(registry.tree_.root() == nullptr && registry.spare_ == nullptr &&
                    registry.held() == 0 && registry.held_bytes() == 0 &&
                    registry.vacant_bytes() == 0 && large.stash_.empty() && large.blocks_ == 0 &&
                    large.bytes_ == 0 && !small.ground.resources.pages.has_marked(),
                "there is no large block");
  Seed keys{};
  __builtin_memcpy(keys.words, root->checks().canary.keys_, 16);
  const Seed next = nth_seed(2);
  proof_require(splits == 2 && is_nth_seed(large.random_.key_, 1) &&
                    keys.words[0] == next.words[0] && keys.words[1] == next.words[1] &&
                    keys.words[2] == (next.words[2] | 1) && keys.words[3] == next.words[3],
                "the large blocks and the canaries each have a secret of their own");
  const auto* resources = &small.ground.resources;
  proof_require(large.page_ == Plan::page_size && large.resources_ == resources &&
                    registry.resources_ == resources && large.canary_ == &root->checks().canary &&
                    large.retirement_.registry_ == &registry &&
                    large.retirement_.pages_ == &resources->pages,
                "the large blocks are bound to this heap");
  [&](const auto& outlines) {
    if constexpr (kOutlinesLargeBlocks<Plan>) {
      proof_require(&root->outlines() == &outlines && outlines.bottom_.reach == SIZE_MAX,
                    "no address is in a span");
    }
  }(registry.outlines_);
}

// The case is the arena that opens; past the plan's own, any of those for busy threads.
PROOF arena_start(size_t which) {
  const size_t arena =
      which < Plan::arenas ? which : which + any_below("more", max<size_t>(Plan::busy_arenas, 1));
  auto& arenas = any_object<Arenas<Plan, Process>>("arenas");
  auto& ground = any_object<Ground<Plan, Process>>("ground");
  __builtin_memset(static_cast<void*>(&arenas), 0, sizeof arenas);
  arenas.open_.store<kRelaxed>(arena);
  arenas.ground_ = arena != 0 ? &ground : nullptr;
  stand_in_for_the_host();
  replace("Arenas::open_next", arenas_open_next), proof_subject("Arenas::open_next");
  const bool opened = arenas.open_next(ground);
  if (!opened) return;
  for (const ClassPlan& c : Plan::classes) {
    replace("Arenas::at", arenas_at), proof_subject("Arenas::at");
    const SizeClass<Plan, Process>& of_class = arenas.slabs(arena, c).data_;
    replace(
        "Arenas::at",
        +[](void* of, size_t number, size_t index) { return body<void*>(of, number, index); });
    proof_require(of_class.c_ == &c && of_class.ground_ == &ground,
                  "each class has its plan and its ground");
    proof_require(&arenas.nth(arena * Plan::class_count + c.index) == &arenas.at(arena, c.index),
                  "and has its number");
    for (const IndexList<SlabId>& list : of_class.lists_)
      proof_require(list.empty(), "its lists are empty");
    proof_require(of_class.taken_ == 0 && of_class.next_.segment == nullptr, "it has no slab");
  }
}

}  // namespace temper
