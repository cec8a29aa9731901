// The runtime's private state, by name. Only this file knows how the members are spelt.
#pragma once

#include <cstddef>

#include "base/attributes.h"

#define TEMPER_OPEN(name, path) \
  static auto& name(auto& owner) { return owner.path; }

struct temper::Inspector {
  TEMPER_OPEN(data, data_)  // of a Locked
  TEMPER_OPEN(lock_word, word_)
  TEMPER_OPEN(root, root_)  // of a Heap, or an AvlTree
  TEMPER_OPEN(fixed, fixed_)
  TEMPER_OPEN(pool_spare, supply_.data_.pool.spare_)
  TEMPER_OPEN(thinned, thinned_)
  TEMPER_OPEN(unused, unused_)
  TEMPER_OPEN(slack, slack_)
  TEMPER_OPEN(leaves, offsets_)

  TEMPER_OPEN(registry, registry_)
  TEMPER_OPEN(shared, shared_)
  TEMPER_OPEN(active_caches, active_)
  TEMPER_OPEN(parked, parked_)
  TEMPER_OPEN(spare, spare_)
  TEMPER_OPEN(bins, bins_)

  static auto& entry(auto& arenas, size_t arena, size_t index) { return arenas.at(arena, index); }
  TEMPER_OPEN(lists, lists_)
  TEMPER_OPEN(uncarved, next_)

  TEMPER_OPEN(live, live_)
  TEMPER_OPEN(held, held_)

  TEMPER_OPEN(tree, registry_.tree_)
  TEMPER_OPEN(large_quarantine, registry_.quarantine_)
  TEMPER_OPEN(vacancies, registry_.vacancies_)
  TEMPER_OPEN(stash, stash_.extents_)
  TEMPER_OPEN(stash_count, stash_.count_)
};

#undef TEMPER_OPEN
