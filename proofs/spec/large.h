// The tree holds exactly the live and the quarantined large blocks, each between its guards.
#pragma once

#include <utility>

#include "spec/ledger.h"
#include "spec/tree.h"

namespace temper::spec {

inline void check_live_span(Ledger& ledger, const LargeBlock& block) {
  check_live(ledger, block.key, block.size, block.kind, block.bytes);
  if (block.bare) ledger.summary.bare.push_back(block.key);
  require(block.start < block.key, "a page before a block witnesses what is done to it");
  require(!block.seized, "no block stays seized");
  require(machine.is_writable(block.body()), "a large block is writable");
  if constexpr (Plan::large_guards) {
    ledger.guard(block.before(), block.front);
    ledger.guard(between(block.body().end(), min(block.limit + sim::kPage, block.end)), block.rear);
  } else {
    ledger.mappings += block.front.mappings + block.rear.mappings;
  }
}

inline void check_freed_span(Ledger& ledger, const LargeBlock& block) {
  ledger.summary.freed.push_back(block.key);
  ledger.mappings += block.front.mappings + block.rear.mappings;
  if (machine.traps(block.body())) return;
  ledger.summary.missing_seals++;
  require(!Plan::wipe_on_free || sim::holds_zeros(block.body()), "a freed block traps or is zero");
}

inline void check_large(Ledger& ledger, HeapState& state) {
  auto& large = Inspector::data(state.large);
  Quarantine quarantine = {as_address(&large),
                           Plan::large_quarantine_length + Plan::large_quarantine_random,
                           Plan::large_quarantine_random,
                           {},
                           {}};
  size_t freed = 0, held_bytes = 0, widest = 0, vacancies = 0, vacant_bytes = 0;
  const LargeBlock* last = nullptr;
  check_tree(Inspector::tree(large), [&](const LargeBlock& block) {
    require(
        block.start <= block.key && block.body().end() <= block.limit && block.limit <= block.end,
        "the parts of a span are in order");
    ledger.own_metadata({as_address(&block), sizeof block});
    ledger.own(block.all());
    ledger.summary.territory.push_back(block.all());
    const bool adjoins = last != nullptr && last->end == block.start;
    ledger.mappings += block.splits + size_t{!adjoins || last->generation != block.generation};
    last = &block;
    if (block.is_vacancy()) {
      vacancies++;
      vacant_bytes += block.all().bytes;
      require(machine.traps(block.all()) || sim::holds_zeros(block.all()),
              "a vacancy has no pages");
      return;
    }
    if (block.freed) {
      freed++;
      check_freed_span(ledger, block);
    } else {
      if (quarantine.capacity != 0) quarantine.in_use.push_back(block.key);
      widest = max(widest, block.all().bytes);
      check_live_span(ledger, block);
    }
  });

  const auto links = [](const LargeBlock* block) { return block->links; };
  check_list(Inspector::large_quarantine(large), links, [&](const LargeBlock* block) {
    require(block->freed, "a block in quarantine is freed");
    quarantine.waiting.push_back(block->key);
    held_bytes += block->all().bytes;
  });
  require(quarantine.waiting.size() == freed, "each freed block in the tree is in quarantine");
  require(Inspector::registry(large).held_bytes() == held_bytes, "the quarantine counts its bytes");
  quarantine.may_overflow = held_bytes + widest > Plan::large_quarantine_bytes;
  ledger.summary.quarantines.push_back(std::move(quarantine));

  for (const auto& list : Inspector::vacancies(large)) {
    check_list(list, links, [&](const LargeBlock* block) { vacancies -= block->is_vacancy(); });
  }
  require(vacancies == 0 && large.vacant_bytes() == vacant_bytes, "each vacancy is listed");

  for (const LargeBlock* node = Inspector::spare(Inspector::registry(large)); node != nullptr;
       node = node->right) {
    ledger.own_metadata({as_address(node), sizeof *node});
  }
  for (size_t i = 0; i < Inspector::stash_count(large); i++) {
    const Range pages = Inspector::stash(large)[i];
    ledger.own(pages);
    require(machine.is_writable(pages), "kept pages are writable");
    require(!Plan::wipe_on_free || sim::holds_zeros(pages), "kept pages are zero");
  }
}

}  // namespace temper::spec
