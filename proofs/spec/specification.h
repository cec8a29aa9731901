// The paper's theorems about the heap's own state, as checks that refute.
//
//   ledger.h   metadata is disjoint from every block and behind guards; no page is leaked
//   slabs.h    each slab is on one list, which agrees with its bitmap; guard placement
//   samples.h  sampled blocks lie between guards, and trap once freed
//   large.h    the record of large blocks matches the program's; their guards and quarantine
//   tree.h     the AVL invariants
//   steps.cc   quarantine order; what may happen only when memory is short
//
// What a caller sees (blocks are big enough, aligned, disjoint and zero) is in sim/program.cc, and
// what misuse does (an invalid free changes nothing) in sim/misuse.cc.
#pragma once

#include <vector>

#include "base/arithmetic.h"

namespace temper::spec {

using Items = std::vector<uintptr_t>;

struct Quarantine {
  uintptr_t name;
  size_t capacity;
  size_t random;              // any of the oldest random + 1 may be the next to leave
  Items waiting;              // oldest first
  Items in_use;               // what must pass through it later
  bool may_overflow = false;  // it has a limit in bytes too, which one more entry could pass
};

// What check_step compares, and what a checker needs to know to aim its misuse.
struct Summary {
  std::vector<Quarantine> quarantines;
  Items segments;        // for each entry of the table: its base, class and arena, or 0
  Items blocks_to_hold;  // live blocks of classes that have a slot quarantine
  Items held_slots;
  Items freed;                   // blocks that the heap remembers as freed
  Items bare;                    // large blocks that have lost their canary
  std::vector<Range> exposed;    // the free slots that do not trap
  std::vector<Range> territory;  // segments and large blocks
  size_t missing_guards = 0;
  size_t guards_thinned = 0;
  size_t missing_seals = 0;   // freed memory that should trap, and frozen pages that are writable
  bool out_of_slabs = false;  // a class can have no more, but from its quarantine
  bool out_of_mappings = false;
  size_t markers = 0;  // pages
  bool plenty_of_mappings = false;
};

// Requires that no thread is inside the heap.
Summary check_state();

void check_step(const Summary& before, const Summary& after, bool allocates, bool failed);

// Every lock that is in use is held, or none is.
void require_locks(bool held);

// Zeroes what the runtime never reads again, so that states that differ only there are one.
void erase_dead_data();

}  // namespace temper::spec
