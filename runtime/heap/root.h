// The start of a heap, and what is fixed from then on: secrets, and where the state is.
#pragma once

#include "base/frozen.h"
#include "heap/state.h"
#include "slab/slot_checks.h"

namespace temper {

template <class Plan, class Os>
class Root {
 public:
  using Checks = SlotChecks<Plan, Os>;

  // Does all that needs more than the few system calls allowed later. It maps nothing, so a program
  // that never allocates pays little.
  void prepare() {
    start_.with_lock([this](Start& start) { prepare(start); });
  }

  // Starts the heap if need be. Null when there is no memory for that; a later call tries again.
  TEMPER_INLINE State<Plan, Os>* state() {
    State<Plan, Os>* state = started_state();
    return state != nullptr ? state : start();
  }

  [[nodiscard]] TEMPER_INLINE State<Plan, Os>* started_state() const {
    return fixed_->state.template load<kAcquire>();
  }

  // The directory of segments, or null before the start.
  [[nodiscard]] TEMPER_INLINE const Directory<Plan>* table() const {
    return fixed_->table.template load<kAcquire>();
  }

  [[nodiscard]] TEMPER_INLINE const Checks& checks() const { return fixed_->checks; }

  // Requires a table, and a plan that has them.
  [[nodiscard]] TEMPER_INLINE const Outlines<Plan>& outlines() const { return *fixed_->outlines; }

  // Samples cost page faults, so a program that asks to have none gets no more.
  void stop_sampling() {
    if constexpr (Samples<Plan, Os>::kOn) unsampled_.set(true);
  }
  [[nodiscard]] bool wants_samples() const { return !unsampled_.get(); }

  Mutex<Os>& mutex() { return start_.mutex(); }

 private:
  friend struct temper::Inspector;

  struct Fixed {
    Atomic<const Directory<Plan>*> table;
    Checks checks;
    Atomic<State<Plan, Os>*> state;
    const Outlines<Plan>* outlines;
  };

  struct Nothing {};

  struct Start {
    bool prepared;
    Seed seed;  // erased once the streams have it
  };

  void prepare(Start& start) {
    if (start.prepared) return;
    Os::prepare(Plan::page_size);
    start = {true, Os::entropy()};
    fixed_.thawed().outlines = nullptr;  // as it is; a fresh page that is read first faults twice
    // Threads that exist already could not pass tagged pointers to the kernel.
    if (Plan::memory_tagging && Os::single_threaded()) fixed_.thawed().checks.tagging.enable();
  }

  TEMPER_RARE State<Plan, Os>* start() {
    return start_.with_lock([this](Start& start) {
      prepare(start);
      if (started_state() == nullptr && build(start.seed)) start.seed = {};
      return started_state();
    });
  }

  bool build(const Seed& seed) {
    constexpr size_t kTableBytes = round_up(sizeof(Directory<Plan>), 64);
    Pages<Plan, Os> pages;
    MetadataPool<Plan, Os> pool;
    auto* memory = static_cast<char*>(pool.allocate(kTableBytes + sizeof(State<Plan, Os>), pages));
    if (memory == nullptr) return false;
    auto* table = reinterpret_cast<Directory<Plan>*>(memory);
    auto* state = reinterpret_cast<State<Plan, Os>*>(memory + kTableBytes);

    // A fresh page that is read first faults twice. Every program writes to the table's last page,
    // to the state's first, and from the small heap's start to the first arena's last class.
    Os::touch(as_address(state) - 8), Os::touch(as_address(state));
    const uintptr_t end =
        as_address(&state->small.arenas) + sizeof state->small.arenas / Plan::arenas;
    for (auto at = as_address(&state->small); at < end; at = round_up(at + 1, Plan::page_size)) {
      Os::touch(at);
    }

    Fixed& fixed = fixed_.thawed();
    Resources<Plan, Os>& resources = state->resources();
    resources.adopt(pool, pages);
    state->small.ground.segments.attach(
        *table, fixed.checks.tagging.on() ? Access::kTagged : Access::kData);
    state->large.with_lock([&](auto& large) {
      large.bind(resources, fixed.checks.canary);
      if constexpr (kOutlinesLargeBlocks<Plan>) fixed.outlines = &large.outlines();
    });
    state->samples.with_lock(
        [&](auto& samples) { samples.bind(state->small.ground, fixed.checks.canary); });
    if constexpr (Retention<Plan>::kOn && Plan::retain_seconds != 0) state->clock.start();
    state->seed(seed);
    fixed.checks.canary.set_keys(resources.split_seed());

    fixed.table.template store<kRelease>(table);
    fixed.state.template store<kRelease>(state);
    if constexpr (Plan::freeze_tables) fixed_.template freeze<Os>();
    return true;
  }

  Frozen<Fixed, Plan::freeze_tables ? Plan::page_size : 64> fixed_;
  Locked<Start, Os> start_;
  [[no_unique_address]] std::conditional_t<Samples<Plan, Os>::kOn, Gauge<bool>, Nothing> unsampled_;
};

}  // namespace temper
