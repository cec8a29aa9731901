#include "spec/specification.h"

#include "sim/observer.h"
#include "spec/large.h"
#include "spec/slabs.h"

namespace temper::spec {
namespace {

auto& root() { return Inspector::root(sim::process().heap); }

// The budget is charged for what the records say, and for the guards of metadata, which have none.
void check_budget(Ledger& ledger, HeapState& state) {
  constexpr size_t kForAPool = 3, kMostForAnOperation = 12;
  const auto& pages = state.resources().pages;
  require(pages.spent() == ledger.mappings + kForAPool * ledger.pools(),
          "the budget of mappings is charged for exactly those that exist");
  ledger.summary.plenty_of_mappings =
      2 * (pages.spent() + kMostForAnOperation) < Plan::mapping_budget;
  ledger.summary.guards_thinned = pages.thinned();
  ledger.summary.out_of_mappings = !pages.can_afford(kMostForAnOperation);
}

void check_started(Ledger& ledger, HeapState& state) {
  ledger.own_metadata({as_address(&state), sizeof state});
  if (const Range spare = Inspector::pool_spare(state.resources()); spare.bytes != 0) {
    ledger.own_metadata(spare);
    require(sim::holds_zeros(spare), "metadata that is yet to be used is zero");
  }
  SlabCheck(ledger, state).run();
  check_sample_lists(ledger, state);
  check_large(ledger, state);
  check_budget(ledger, state);
  if (Plan::freeze_tables && machine.is_writable({as_address(&Inspector::fixed(root())), 1})) {
    ledger.summary.missing_seals++;
  }
  const Statistics statistics = subject::statistics();
  require(statistics.small_blocks + statistics.large_blocks == ledger.blocks,
          "the statistics count the live blocks");
}

// A copy leaves anything at all in the unused bits.
void erase_padding(const Seal& seal) {
  volatile auto& bits = const_cast<uint8_t&>(reinterpret_cast<const uint8_t&>(seal));
  bits = static_cast<uint8_t>(seal.means | seal.mappings << 2);
}

}  // namespace

Summary check_state() {
  const sim::Observe off(nullptr);
  require_locks(false);
  sim::program().require_contents();
  Ledger ledger;
  ledger.own(sim::process_range());
  if (HeapState* state = root().started_state()) check_started(ledger, *state);
  require(ledger.blocks == sim::program().live().size(), "each of the program's blocks is live");
  ledger.close();
  return std::move(ledger.summary);
}

void require_locks(bool held) {
  const sim::Observe off(nullptr);
  const auto check = [&](const auto& mutex) {
    require((Inspector::lock_word(mutex).template load<kRelaxed>() != 0) == held,
            held ? "fork holds every lock" : "no lock is held outside the heap, or at a report");
  };
  check(root().mutex());
  HeapState* state = root().started_state();
  if (state == nullptr) return;
  check(Inspector::registry(state->small).mutex());
  for (size_t i = 0; i < state->small.homes(); i++) {
    check(Inspector::shared(state->small)[i].cache.mutex());
  }
  for (size_t arena = 0; arena < state->small.arenas.open_count(); arena++) {
    for (const ClassPlan& c : Plan::classes) {
      check(Inspector::entry(state->small.arenas, arena, c.index).slabs.mutex());
    }
  }
  check(state->small.ground.segments.mutex());
  state->samples.each_mutex(check);
  check(state->large.mutex());
  check(state->resources().mutex());
}

void erase_dead_data() {
  const sim::Observe off(nullptr);
  HeapState* state = root().started_state();
  if (state == nullptr) return;
  Inspector::thinned(state->resources().pages).store<kRelaxed>(0);  // a statistic, with no bound
  Inspector::unused(state->resources().retention).set(0);  // the searches' clock stands still
  // A counter with many values. The most lets the heap keep the most, and so reach the most states.
  Inspector::slack(state->resources().retention).set(Plan::retain_max);
  if constexpr (Plan::first_warm_up_calls == Plan::warm_up_calls) {
    for (auto& thread : sim::process().threads) thread.is_first = false;
  }

  auto& large = Inspector::data(state->large);
  for (size_t i = Inspector::stash_count(large); i < Plan::stash_length; i++) {
    Inspector::stash(large)[i] = {};
  }
  check_tree(Inspector::tree(large), [](const LargeBlock& block) {
    erase_padding(block.front);
    erase_padding(block.rear);
  });
  for (size_t i = 0; i < Plan::table_entries; i++) {
    const Segment<Plan>& segment = state->small.ground.segments.directory().at(i);
    if (!segment.claimed() || is_bare(segment)) continue;
    for (size_t node = 0; node < segment.plan().slabs * segment.kNodesPerStride; node++) {
      erase_padding(segment.node(node).seal);
    }
  }
  auto& registry = cache_registry(*state);
  for (const auto* list : {&Inspector::active_caches(registry), &Inspector::spare(registry)}) {
    for (const OneCache* cache = list->front(); cache != nullptr; cache = cache->links.next) {
      for (const ClassPlan& c : Plan::classes) {
        for (size_t i = cache->count(c); i < outbox_start(*cache, c); i++)
          entries_of(*cache, c)[i] = {};
      }
    }
  }
}

}  // namespace temper::spec
