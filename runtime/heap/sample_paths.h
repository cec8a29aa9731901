// The calls on samples: what happens before and after the lock. Stacks are taken outside it.
//
// A pointer that is no live sample goes on to the large blocks, since one may lie where a place is
// not mapped. `otherwise` then gets what the samples had to say about it.
#pragma once

#include "heap/root.h"

namespace temper {

template <class Plan, class Os>
struct SamplePaths {
  using OneRoot = Root<Plan, Os>;
  using OneThread = Thread<Plan, Os>;
  using OneState = State<Plan, Os>;
  using Pool = SamplePool<Plan, Os>;
  using Layout = SampleLayout<Plan>;

  static constexpr bool kOn = Samples<Plan, Os>::kOn, kEveryBlock = Samples<Plan, Os>::kEveryBlock;

  // For the start of malloc's slow path. Null where the block is to have a slot.
  // Memory tags stop the same mistakes in every block, and more exactly.
  TEMPER_INLINE static void* allocate_if_due(size_t size, Kind kind, OneThread& thread,
                                             OneRoot& root, OneState& state, const ClassPlan& c) {
    if constexpr (kOn) {
      if (!root.wants_samples() || root.checks().tagging.on()) return nullptr;
      if constexpr (!kEveryBlock) {
        const auto below = [&](size_t bound) { return state.resources().random_below(bound); };
        if (!thread.countdown.is_due(thread.cache->random, below)) return nullptr;
      }
      void* block = allocate(size, kind, thread, state, c);
      if (block != nullptr) aim(thread, root);
      return block;
    }
    return nullptr;
  }

  // For its end.
  TEMPER_INLINE static void aim(OneThread& thread, const OneRoot& root) {
    if constexpr (kOn && Plan::thread_caches) {
      if (thread.has_cache() && root.wants_samples() && !root.checks().tagging.on()) {
        thread.countdown.aim(thread.cache->random);
      }
    }
  }

  // The sample whose place holds the pointer, or null. It takes no lock.
  TEMPER_INLINE static Sample* find(const void* pointer, const OneRoot& root) {
    if constexpr (!kOn) return nullptr;
    const Directory<Plan>* table = root.table();
    return table != nullptr ? Layout::find(*table, as_address(pointer)) : nullptr;
  }

  // Says whether it freed a sample.
  TEMPER_INLINE static bool release(void* pointer, Claim claim, OneRoot& root, Misuse& otherwise) {
    Sample* sample = find(pointer, root);
    if (sample == nullptr) return false;
    otherwise = release(*sample, as_address(pointer), claim, *root.started_state());
    return !otherwise;
  }

  // Says whether it measured a sample, as LargePaths::measure() does a large block.
  TEMPER_INLINE static bool measure(const void* pointer, OneRoot& root, Misuse& otherwise,
                                    bool interior, size_t& usable) {
    const Sample* sample = find(pointer, root);
    if (sample == nullptr || (interior && !sample->mapped.get())) return false;
    const uintptr_t address = as_address(pointer), start = sample->start.get();
    const Mistake mistake = sample->judge(interior && address > start ? start : address);
    if (mistake != Mistake::kNone) return otherwise = {mistake, sample->c->size, address}, false;
    usable = excess(Layout::usable(*sample), address - start);
    return true;
  }

  // A sample stays only where it would lie anyway, against its guard. `allocate()` makes the new
  // block, and returns null on failure, as this does. Requires a result that is null.
  template <class Allocate>
  TEMPER_SLOW static Misuse reallocate(Sample& sample, void* old, size_t size, OneRoot& root,
                                       Allocate allocate, void*& result) {
    Samples<Plan, Os>& samples = root.started_state()->samples;
    const Mistake mistake = samples.with_lock([&](Pool& pool) {
      const Mistake found = pool.check(sample, as_address(old), {});
      if (found != Mistake::kNone) return found;
      if (Sizes<Plan>::class_of(size) == sample.c->index &&
          Layout::start_for(sample, size, 1) == as_address(old)) {
        pool.resize(sample, size);
        result = old;
      } else {
        sample.phase.store<kRelaxed>(Sample::kSeized);
      }
      return found;
    });
    if (mistake != Mistake::kNone || result != nullptr) {
      return {mistake, sample.c->size, as_address(old)};
    }
    result = allocate();
    if (result != nullptr) {
      __builtin_memcpy(result, old, min(size, Layout::usable(sample)));
      const Stack stack = here();
      samples.with_lock([&](Pool& pool) { pool.release(sample, stack); });
      return {};
    }
    samples.with_lock([&](Pool& pool) {
      // Programs count on it that shrinking never fails.
      if (Pool::has_room_for(sample, size)) pool.resize(sample, size), result = old;
      sample.phase.store<kRelease>(Sample::kLive);
    });
    return {};
  }

  // Large blocks have their stacks kept where every block has. Either pointer may be null.
  TEMPER_INLINE static void record_large(const void* freed, const void* made, OneRoot& root) {
    if constexpr (kEveryBlock) {
      if (!root.wants_samples()) return;
      OneState& state = *root.started_state();
      const Stack stack = here();
      state.samples.with_lock([&](Pool& /*pool*/) {
        auto& histories = state.samples.large;
        if (freed != nullptr) histories.freed(as_address(freed), stack);
        if (made != nullptr) histories.allocated(as_address(made), stack, state.resources());
      });
    }
  }

 private:
  TEMPER_INLINE static Stack here() {
    Stack stack;
    if constexpr (requires { Os::capture_stack(stack); }) Os::capture_stack(stack);
    return stack;
  }

  TEMPER_RARE static void* allocate(size_t size, Kind kind, OneThread& thread, OneState& state,
                                    const ClassPlan& c) {
    const size_t alignment = thread.countdown.alignment();  // first: enrolling may allocate
    state.small.enrol(thread);
    uintptr_t address = 0;
    if (state.samples.with_lock([&](const Pool& pool) { return pool.has_room(c); })) {
      const Stack stack = here();
      address = state.samples.with_lock([&](Pool& pool) {
        return pool.has_room(c) ? pool.allocate(c, size, alignment, kind, stack) : 0;
      });
    }
    if (kEveryBlock && address == 0) state.resources().pages.count_lost_guard();
    return as_pointer(address);
  }

  TEMPER_RARE static Misuse release(Sample& sample, uintptr_t address, Claim claim,
                                    OneState& state) {
    const Stack stack = here();
    return state.samples.with_lock([&](Pool& pool) {
      const Misuse found = {pool.check(sample, address, claim), sample.c->size, address};
      if (!found) pool.release(sample, stack);
      return found;
    });
  }
};

}  // namespace temper
