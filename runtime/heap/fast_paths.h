// malloc and free for a class. The plan's dispatch tables point at a copy of each for every small
// class, compiled with that class's constants, and at a general one for the rest.
#pragma once

#include "heap/slow_paths.h"

namespace temper {

template <class Plan, class Os>
struct FastPaths {
  using OneRoot = Root<Plan, Os>;
  using OneThread = Thread<Plan, Os>;
  using Checks = SlotChecks<Plan, Os>;
  using Slow = SlowPaths<Plan, Os>;

  using Allocate = void* (*)(size_t size, Kind kind, OneThread&, OneRoot&, size_t index);
  using Release = void (*)(void* block, Claim claim, OneThread&, OneRoot&, const Segment<Plan>&);

  template <size_t kIndex>
  static void* allocate(size_t size, Kind kind, OneThread& thread, OneRoot& root,
                        size_t /*index*/) {
    return allocate_in(Plan::classes[kIndex], size, kind, thread, root);
  }

  static void* allocate_any(size_t size, Kind kind, OneThread& thread, OneRoot& root,
                            size_t index) {
    return allocate_in(Plan::classes[index], size, kind, thread, root);
  }

  template <size_t kIndex>
  static void release(void* block, Claim claim, OneThread& thread, OneRoot& root,
                      const Segment<Plan>& segment) {
    release_in(Plan::classes[kIndex], block, claim, thread, root, segment);
  }

  static void release_any(void* block, Claim claim, OneThread& thread, OneRoot& root,
                          const Segment<Plan>& segment) {
    release_in(segment.plan(), block, claim, thread, root, segment);
  }

  static void release_other(void* block, Claim claim, OneThread& /*thread*/, OneRoot& root,
                            const Segment<Plan>& /*segment*/) {
    LargePaths<Plan, Os>::release(block, claim, root, {});
  }

  // Makes a seized block's slot free.
  TEMPER_INLINE static void recycle(const ClassPlan& c, const Segment<Plan>& segment,
                                    const Seized& block, OneThread& thread, OneRoot& root) {
    Slot slot = block.slot;
    slot.address += segment.arena() != thread.arena ? Cache<Plan, Os>::kRemote : 0;
    Checks::scrub(c, block);
    Cache<Plan, Os>& cache = *thread.cache;
    if (!Plan::thread_caches || !cache.can_put(c)) [[unlikely]] {
      return Slow::put_slow(slot, thread, root, c);
    }
    cache.put(c, slot);
  }

 private:
  TEMPER_INLINE static void* allocate_in(const ClassPlan& c, size_t size, Kind kind,
                                         OneThread& thread, OneRoot& root) {
    Cache<Plan, Os>& cache = *thread.cache;
    if (!Plan::thread_caches || !cache.can_take(c)) [[unlikely]] {
      return Slow::allocate_slow(size, kind, thread, root, c);
    }
    const Slot slot = cache.take(c, c.choices);
    if (!Checks::is_clean(c, slot)) [[unlikely]] {
      return Slow::refuse_dirty(slot, thread, root, c);
    }
    return root.checks().hand_out(c, slot, size, kind);
  }

  TEMPER_INLINE static void release_in(const ClassPlan& c, void* pointer, Claim claim,
                                       OneThread& thread, OneRoot& root,
                                       const Segment<Plan>& segment) {
    Seized block;
    const Mistake mistake = root.checks().seize(c, segment, as_address(pointer), claim, block);
    if (mistake != Mistake::kNone) [[unlikely]] {
      return Slow::refuse_release(pointer, claim, mistake, root, c);
    }
    recycle(c, segment, block, thread, root);
  }
};

}  // namespace temper
