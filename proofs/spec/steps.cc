// What must hold between the states before and after one operation.
#include <algorithm>

#include "sim/machine.h"
#include "sim/verdict.h"
#include "spec/specification.h"

namespace temper::spec {
namespace {

using sim::require;

bool has(const Items& items, uintptr_t item) {
  return std::find(items.begin(), items.end(), item) != items.end();
}

void check_order(const Quarantine& before, const Quarantine& after) {
  size_t stayed = 0;
  const auto leaves = [&] {
    require(stayed <= before.random, "a quarantine is left by its oldest entries");
    require(after.waiting.size() == after.capacity || before.may_overflow,
            "a quarantine is left only when it is full");
  };
  for (const uintptr_t item : before.waiting) {
    if (!has(after.waiting, item)) {
      leaves();
    } else {
      require(after.waiting[stayed++] == item, "a quarantine keeps its order");
    }
  }
  for (const uintptr_t item : before.in_use) {
    if (!has(after.in_use, item) && !has(after.waiting, item)) leaves();
  }
}

void check_quarantines(const Summary& before, const Summary& after) {
  for (const Quarantine& old : before.quarantines) {
    for (const Quarantine& now : after.quarantines) {
      if (old.name == now.name) check_order(old, now);
    }
  }
  for (const uintptr_t block : before.blocks_to_hold) {
    require(has(after.blocks_to_hold, block) || has(after.held_slots, block),
            "a freed slot goes into quarantine");
  }
}

}  // namespace

void check_step(const Summary& before, const Summary& after, bool allocates, bool failed) {
  const bool refused = sim::machine.refusals != 0;
  const bool short_of_memory =
      refused || (allocates && (before.out_of_slabs || after.out_of_slabs));
  require(!failed || short_of_memory, "a request fails only when memory is out");
  if (!short_of_memory) check_quarantines(before, after);

  for (size_t i = 0; i < before.segments.size(); i++) {
    require(before.segments[i] == 0 || before.segments[i] == after.segments[i],
            "a segment keeps its class for good");
  }

  require(short_of_memory || after.bare.size() <= before.bare.size(),
          "a block loses its canary only when memory is out");
  require(refused || !before.plenty_of_mappings || !after.plenty_of_mappings ||
              after.markers <= before.markers,
          "while mappings are plenty, what is mapped as readable can be read");

  const size_t thinned = after.guards_thinned - before.guards_thinned;
  require(after.missing_guards <= before.missing_guards + thinned, "a lost guard is counted");
  if (!refused && !before.out_of_mappings && !after.out_of_mappings) {
    require(thinned == 0, "a guard is lost only when the kernel or the budget refuses it");
    require(after.missing_seals <= before.missing_seals,
            "memory is sealed unless the kernel or the budget refuses");
  }
}

}  // namespace temper::spec
