// malloc and free for a class. The plan's dispatch tables point at a copy of each for every run of
// classes, compiled with that run's constants.
#pragma once

#include <type_traits>

#include "heap/class_run.h"
#include "heap/slow_paths.h"
#include "os/vectors.h"

namespace temper {

template <class Plan, class Os>
struct FastPaths {
  using OneRoot = Root<Plan, Os>;
  using OneThread = Thread<Plan, Os>;
  using Checks = SlotChecks<Plan, Os>;
  using Slow = SlowPaths<Plan, Os>;

  using Allocate = void* (*)(size_t size, Kind kind, OneThread&, OneRoot&, size_t index);
  using Release = void (*)(void* block, Claim claim, OneThread&, OneRoot&, const Segment<Plan>&,
                           size_t route);

  template <size_t kFirst, size_t kLast>
  TEMPER_APART static void* allocate(size_t size, Kind kind, OneThread& thread, OneRoot& root,
                                     size_t index) {
    using Run = ClassRun<Plan, kFirst, kLast>;
    if constexpr (kFirst == kLast && Plan::classes[kFirst].has_twin) {
      if (thread.cache->is_for_twin(Plan::classes[kFirst], size)) [[unlikely]] {
        return allocate<kFirst + 1, kLast + 1>(size, kind, thread, root, kFirst + 1);
      }
    }
    if constexpr (!kWantsWide<Run>) {
      return allocate_in<Run, Bytes<Narrow, Run>>(size, kind, thread, root, index);
    } else {
      if (Os::has_wide_vectors()) return allocate_wide<Run>(size, kind, thread, root, index);
      return allocate_any(size, kind, thread, root, index);
    }
  }

  template <size_t kFirst, size_t kLast>
  static void release(void* block, Claim claim, OneThread& thread, OneRoot& root,
                      const Segment<Plan>& segment, size_t route) {
    using Run = ClassRun<Plan, kFirst, kLast>;
    if constexpr (!kWantsWide<Run>) {
      release_in<Run, Bytes<Narrow, Run>>(block, claim, thread, root, segment, route);
    } else {
      if (!Os::has_wide_vectors()) return release_any(block, claim, thread, root, segment);
      release_wide<Run>(block, claim, thread, root, segment, route);
    }
  }

  // Where one copy serves the commonest classes, the entry points have it inline.
  using Inlined = ClassRun<Plan, 0, excess(Plan::inlined_classes, 1)>;

  TEMPER_INLINE static void* allocate_inlined(size_t size, Kind kind, OneThread& thread,
                                              OneRoot& root, size_t index) {
    return allocate_in<Inlined, Os>(size, kind, thread, root, index);
  }

  TEMPER_INLINE static void release_inlined(void* block, Claim claim, OneThread& thread,
                                            OneRoot& root, const Segment<Plan>& segment,
                                            size_t route) {
    release_in<Inlined, Os>(block, claim, thread, root, segment, route);
  }

  TEMPER_SLOW static void* allocate_any(size_t size, Kind kind, OneThread& thread, OneRoot& root,
                                        size_t index) {
    return allocate_in<ClassRun<Plan, 0, Plan::class_count - 1>, Os>(size, kind, thread, root,
                                                                     index);
  }

  TEMPER_SLOW static void release_any(void* pointer, Claim claim, OneThread& thread, OneRoot& root,
                                      const Segment<Plan>& segment) {
    const ClassPlan& c = segment.plan();
    Seized block;
    const Mistake mistake = root.checks().seize(c, segment, as_address(pointer), claim, block);
    if (mistake != Mistake::kNone) [[unlikely]] {
      return Slow::refuse_release(pointer, claim, mistake, root, c.index);
    }
    recycle<Os>(c, segment, block, thread, root);
  }

  static void release_other(void* block, Claim claim, OneThread& /*thread*/, OneRoot& root,
                            const Segment<Plan>& /*segment*/, size_t /*route*/) {
    LargePaths<Plan, Os>::release(block, claim, root, {});
  }

  // Makes a seized block's slot free.
  template <class Wiper>
  TEMPER_INLINE static void recycle(const ClassPlan& c, const Segment<Plan>& segment,
                                    const Seized& block, OneThread& thread, OneRoot& root) {
    Checks::template scrub<Wiper>(c, block);
    Slot slot = block.slot;
    slot.address += segment.is_in(thread.arena) ? 0 : Cache<Plan, Os>::kRemote;
    Cache<Plan, Os>& cache = *thread.cache;
    if (!Plan::thread_caches || !cache.try_put(c, slot)) [[unlikely]] {
      Slow::put_slow(slot.address, slot.cell, thread, root, c.index);
    }
  }

 private:
  template <class Run>
  static constexpr bool kIsShort = Run::kMost <= Plan::most_inline_bytes;

  template <class Width, class Run>
  using Bytes = std::conditional_t<kIsShort<Run>, FixedBytes<Width, Run::kLeast, Run::kMost>, Os>;

  // Up to eight narrow vectors cost less than asking for wide ones.
  template <class Run>
  static constexpr bool kWantsWide = Plan::wipe_on_free && !std::is_same_v<Wide, Narrow> &&
                                     kIsShort<Run> && Run::kLeast > 8 * sizeof(Narrow::Vector);

  template <class Run>
  TEMPER_WIDE static void* allocate_wide(size_t size, Kind kind, OneThread& thread, OneRoot& root,
                                         size_t index) {
    return allocate_in<Run, Bytes<Wide, Run>>(size, kind, thread, root, index);
  }

  template <class Run>
  TEMPER_WIDE static void release_wide(void* block, Claim claim, OneThread& thread, OneRoot& root,
                                       const Segment<Plan>& segment, size_t route) {
    release_in<Run, Bytes<Wide, Run>>(block, claim, thread, root, segment, route);
  }

  template <class Run, class Wiper>
  TEMPER_INLINE static void* allocate_in(size_t size, Kind kind, OneThread& thread, OneRoot& root,
                                         size_t index) {
    const ClassPlan c = Run::at(index);
    Slot slot{};
    if (!Plan::thread_caches || !thread.cache->template try_take<Run::kLeast>(c, slot))
        [[unlikely]] {
      return Slow::allocate_slow(size, kind, thread, root, c.index);
    }
    if (!Checks::template is_clean<Wiper>(c, slot)) [[unlikely]] {
      return Slow::refuse_dirty(slot.address, slot.cell, thread, root, c.index);
    }
    return root.checks().hand_out(c, slot, size, kind);
  }

  // Whatever is unusual about a call is left to the general path, before anything has changed.
  template <class Run, class Wiper>
  TEMPER_INLINE static void release_in(void* pointer, Claim claim, OneThread& thread, OneRoot& root,
                                       const Segment<Plan>& segment, size_t route) {
    const ClassPlan c = Run::at(route - 1);
    const Checks& checks = root.checks();
    Slot slot{};
    SlotState state(0);
    if (checks.find(c, segment, as_address(pointer), slot, state) != Mistake::kNone ||
        !Checks::is_exact(c, claim, state)) [[unlikely]] {
      return release_any(pointer, claim, thread, root, segment);
    }
    Seized block;
    const Mistake mistake = checks.template seize<Run::kLeast>(c, slot, state, as_address(pointer),
                                                               state.kind(), block);
    if (mistake != Mistake::kNone) [[unlikely]] {
      return Slow::refuse_release(pointer, {}, mistake, root, c.index);
    }
    recycle<Wiper>(Run::afresh(route - 1), segment, block, thread, root);
  }
};

// The plan's tables under a name that can be `extern`, so that the paths are compiled only once.
template <class Plan, class Os>
struct [[gnu::visibility("hidden")]] Dispatch {
  using Paths = FastPaths<Plan, Os>;

  typename Paths::Allocate allocate[Plan::class_count];
  typename Paths::Release release[1 + Plan::class_count];

  static const Dispatch tables;
};

template <class Plan, class Os>
constinit const Dispatch<Plan, Os> Dispatch<Plan, Os>::tables = [] {
  Dispatch copy{};
  for (size_t i = 0; i <= Plan::class_count; i++) {
    if (i < Plan::class_count) copy.allocate[i] = Plan::template allocate_table<Paths>[i];
    copy.release[i] = Plan::template release_table<Paths>[i];
  }
  return copy;
}();

}  // namespace temper
