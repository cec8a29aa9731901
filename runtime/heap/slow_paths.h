// Small blocks when the cache cannot serve, memory is out, or the program has made a mistake.
#pragma once

#include "heap/large_paths.h"

namespace temper {

template <class Plan, class Os>
struct SlowPaths {
  using OneRoot = Root<Plan, Os>;
  using OneThread = Thread<Plan, Os>;
  using OneState = State<Plan, Os>;
  using Sampled = SamplePaths<Plan, Os>;

  TEMPER_SLOW static void* allocate_slow(size_t size, Kind kind, OneThread& thread, OneRoot& root,
                                         size_t index) {
    const ClassPlan& c = Plan::classes[index];
    OneState* state = root.state();
    if (state == nullptr) return out_of_memory<Os>();
    const ClassPlan& sampled = Plan::classes[Sizes<Plan>::untwinned(c)];
    if (void* sample = Sampled::allocate_if_due(size, kind, thread, root, *state, sampled))
      return sample;
    Slot slot = state->small.take(thread, c);
    if (!slot) state->reclaim(thread, 0, [&] { return bool(slot = state->small.take(thread, c)); });
    Sampled::aim(thread, root);
    if (!slot) return out_of_memory<Os>();
    if (!OneRoot::Checks::template is_clean<Os>(c, slot)) {
      return refuse_dirty(slot.address, slot.cell, thread, root, index);
    }
    void* block = root.checks().hand_out(c, slot, size, kind);
    state->settle();
    return block;
  }

  // These two take a Slot in its parts: to pass it whole, GCC spills registers on the hot path.
  TEMPER_SLOW static void put_slow(uintptr_t address, Cell* cell, OneThread& thread, OneRoot& root,
                                   size_t index) {
    const ClassPlan& c = Plan::classes[index];
    OneState& state = *root.started_state();
    state.small.put(thread, c, {address, cell});
    state.settle(c);
  }

  TEMPER_RARE static void* refuse_dirty(uintptr_t address, Cell* cell, OneThread& thread,
                                        OneRoot& root, size_t index) {
    const ClassPlan& c = Plan::classes[index];
    OneState::react({Mistake::kWriteAfterFree, c.size, address});
    Os::wipe({address, c.size});
    put_slow(address, cell, thread, root, index);
    return out_of_memory<Os>();
  }

  // A large block may lie where a segment has no slab mapped, so it gets a hearing first.
  TEMPER_RARE static void refuse_release(void* pointer, Claim claim, Mistake mistake, OneRoot& root,
                                         size_t index) {
    const ClassPlan& c = Plan::classes[index];
    LargePaths<Plan, Os>::release(pointer, claim, root, {mistake, c.size, as_address(pointer)});
  }
};

}  // namespace temper
