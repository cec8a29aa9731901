// A whole allocator, generic over its plan and its OS layer. It needs no constructor to run: any
// member may be the first call. Each takes the calling thread's own Thread.
#pragma once

#include "heap/fast_paths.h"
#include "heap/fork.h"
#include "heap/last_look.h"
#include "heap/lookup.h"

namespace temper {

template <class Plan, OsLayer Os>
class Heap {
 public:
  using OneThread = Thread<Plan, Os>;

  TEMPER_INLINE void* allocate(OneThread& thread, size_t size, Kind kind) {
    if (size > Sizes<Plan>::kMostSmall) [[unlikely]] {
      return Large::allocate(size, kind, thread, root_, 1, false);
    }
    return allocate_in(Sizes<Plan>::small_class_of(size), thread, size, kind);
  }

  // Requires a power of two.
  void* allocate_aligned(OneThread& thread, size_t size, size_t alignment, Kind kind) {
    if (Plan::canaries && alignment >= 4096 && !gave_whole_pages_.get())
      gave_whole_pages_.set(true);
    const size_t index = Sizes<Plan>::class_of(size, alignment);
    if (index != Sizes<Plan>::kNoClass && !Sizes<Plan>::needs_own_pages(size, alignment)) {
      thread.countdown.set_alignment(alignment);
      void* block = allocate_in(index, thread, size, kind);
      thread.countdown.set_alignment(0);
      return block;
    }
    return Large::allocate(size, kind, thread, root_, alignment, false);
  }

  TEMPER_INLINE void* allocate_zeroed(OneThread& thread, size_t size) {
    if constexpr (requires { Os::before_calloc(); }) Os::before_calloc();
    if (size > Sizes<Plan>::kMostSmall) [[unlikely]] {
      return Large::allocate(size, Kind::kMalloc, thread, root_, 1, true);
    }
    void* block = allocate(thread, size, Kind::kMalloc);
    if (!Plan::wipe_on_free && block != nullptr) __builtin_memset(block, 0, size);
    return block;
  }

  // Null is accepted, and ignored.
  TEMPER_INLINE void release(OneThread& thread, void* block, Claim claim) {
    const Directory<Plan>* table = root_.table();
    if (block == nullptr) return;
    __builtin_prefetch(block, 1);  // a miss in the TLB then overlaps the look-up
    if (table == nullptr) [[unlikely]] {
      return Large::release(block, claim, root_, {});
    }
    const uintptr_t address = checks().tagging.address_of(as_address(block));
    const Segment<Plan>& segment = table->entry(address);
    const size_t route = segment.route(address);
    if constexpr (Plan::inlined_classes != 0) {
      if (route - 1 < Plan::inlined_classes) [[likely]] {
        return Fast::release_inlined(block, claim, thread, root_, segment, route);
      }
    }
    Dispatch<Plan, Os>::tables.release[route](block, claim, thread, root_, segment, route);
  }

  // Requires a block that is not null. On failure the block is as it was.
  void* reallocate(OneThread& thread, void* block, size_t size) {
    Misuse misuse;
    if (const Segment<Plan>* segment = segment_of(block)) {
      const ClassPlan& c = segment->plan();
      Seized old;
      const Mistake mistake = checks().seize(c, *segment, as_address(block), {}, old);
      if (mistake == Mistake::kNone) [[likely]] {
        return reallocate_small(thread, *segment, old, size);
      }
      misuse = {mistake, c.size, as_address(block)};
    }
    return reallocate_large(thread, block, size, misuse);
  }

  // Requires a block that is not null.
  size_t usable_size(const void* block) {
    Misuse misuse;
    if (const Segment<Plan>* segment = segment_of(block)) {
      const ClassPlan& c = segment->plan();
      Slot slot{};
      SlotState state(0);
      Mistake mistake = checks().find(c, *segment, as_address(block), slot, state);
      if (mistake == Mistake::kNone) [[likely]] {
        if (checks().tagging.is_current(as_address(block))) {
          return Checks::usable(c, slot.size(c, state));
        }
        mistake = Mistake::kDoubleFree;
      }
      misuse = {mistake, c.size, as_address(block)};
    }
    size_t usable = 0;
    react_to_use(Large::measure(block, root_, misuse, false, usable));
    return usable;
  }

  // The bytes that may be accessed from any pointer on: 0 in the heap's memory outside a live
  // block, and SIZE_MAX where the heap does not know. It reports nothing.
  size_t object_size(const void* pointer) {
    const Segment<Plan>* segment = segment_of(pointer);
    if (segment != nullptr) {
      const ClassPlan& c = segment->plan();
      const uintptr_t address = checks().tagging.address_of(as_address(pointer));
      const auto position = segment->position(c, address);
      if (position.slot < c.slots) {
        const Slot slot = Slab<Plan>{segment, position.stride}.slot(c, position.slot);
        const SlotState state = slot.state();
        const size_t usable = Checks::usable(c, slot.size(c, state));
        if (state.is_live()) return excess(usable, address - slot.address);
      }
    }
    size_t usable = 0;
    const Misuse found = Large::measure(pointer, root_, {}, true, usable);
    return found && found.home == Misuse::kForeign && segment == nullptr ? SIZE_MAX : usable;
  }

  // Neither takes a lock; heap/lookup.h says more.
  [[nodiscard]] Located locate(const void* pointer) const {
    return Lookup<Plan, Os>::locate(root_, pointer);
  }

  [[nodiscard]] TEMPER_INLINE size_t known_room(const void* pointer) const {
    return Lookup<Plan, Os>::known_room(root_, pointer);
  }

  // Finds broken canaries and writes after free, and reports nothing.
  Damage look(OneThread& thread, Effort effort) {
    effort.spares_whole_pages = gave_whole_pages_.get() && !Os::single_threaded();
    return LastLook(root_, thread, effort).run();
  }

  [[nodiscard]] Located locate_unmapped(uintptr_t address) const {
    return Lookup<Plan, Os>::locate_unmapped(root_, address);
  }

  // Requires a heap that has started.
  [[nodiscard]] uint64_t canary_at(uintptr_t address) const {
    return checks().canary.value_at(address);
  }

  [[nodiscard]] bool uses_tags() const { return checks().tagging.on(); }

  bool trim(OneThread& thread) {
    OneState* state = root_.started_state();
    return state != nullptr && state->trim(thread);
  }

  // For a program that wants no page faults. Both say whether the plan allows it.
  bool keep_free_memory(size_t bytes) {
    if (bytes > Plan::retain_max) stop_sampling();
    OneState* state = Retention<Plan>::kOn ? root_.state() : nullptr;
    if (state != nullptr) state->resources().retention.keep_at_least(bytes);
    return state != nullptr;
  }

  bool keep_large_pages(bool keep) {
    if (keep) stop_sampling();
    OneState* state = Retention<Plan>::kOn ? root_.state() : nullptr;
    if (state != nullptr) state->large.with_lock([&](auto& large) { large.set_steady(keep); });
    return state != nullptr;
  }

  void stop_sampling() { root_.stop_sampling(); }

  // For a program that locks all its memory, and may lock `limit` bytes. `lock()` tries, and says
  // whether it did.
  template <class Lock>
  bool make_room_to_lock(OneThread& thread, size_t limit, Lock lock) {
    OneState* state = root_.started_state();
    if (state == nullptr) return false;
    const Statistics now = state->statistics();
    const size_t needed = now.small_in_use + now.large_in_use + now.metadata;
    return needed <= limit && state->reclaim(thread, 0, lock);
  }

  // Has the kernel fault in the blocks that it passed over, having met a marker before them.
  void populate() {
    OneState* state = root_.started_state();
    if (state != nullptr && state->resources().pages.has_marked()) state->populate();
  }

  Statistics statistics() {
    OneState* state = root_.started_state();
    return state != nullptr ? state->statistics() : Statistics{};
  }

  void prepare() { root_.prepare(); }

  void thread_exits(OneThread& thread) {
    OneState* state = root_.started_state();
    if (state == nullptr) return;
    state->small.dismiss(thread);
    for (const ClassPlan& c : Plan::classes) state->settle(c);
  }

  void before_fork(OneThread& thread) { fork_.lock(root_, thread); }
  void after_fork(OneThread& thread, bool in_child) { fork_.unlock(root_, thread, in_child); }
  void after_lone_fork(OneThread& thread, bool in_child) { fork_.part(root_, thread, in_child); }

 private:
  friend struct temper::Inspector;
  using Fast = FastPaths<Plan, Os>;
  using Large = LargePaths<Plan, Os>;
  using Sampled = SamplePaths<Plan, Os>;
  using Checks = SlotChecks<Plan, Os>;
  using OneState = State<Plan, Os>;

  [[nodiscard]] TEMPER_INLINE const Checks& checks() const { return root_.checks(); }

  TEMPER_INLINE void* allocate_in(size_t index, OneThread& thread, size_t size, Kind kind) {
    if constexpr (Plan::inlined_classes != 0) {
      if (Plan::inlined_classes == Plan::class_count || index < Plan::inlined_classes) [[likely]] {
        return Fast::allocate_inlined(size, kind, thread, root_, index);
      }
    }
    return Dispatch<Plan, Os>::tables.allocate[index](size, kind, thread, root_, index);
  }

  [[nodiscard]] TEMPER_INLINE const Segment<Plan>* segment_of(const void* pointer) const {
    const Directory<Plan>* table = root_.table();
    if (table == nullptr) return nullptr;
    const uintptr_t address = checks().tagging.address_of(as_address(pointer));
    const Segment<Plan>& segment = table->entry(address);
    return segment.route(address) != 0 ? &segment : nullptr;
  }

  TEMPER_INLINE void* reallocate_small(OneThread& thread, const Segment<Plan>& segment,
                                       const Seized& old, size_t size) {
    const ClassPlan& c = segment.plan();
    if (Sizes<Plan>::class_of(size) == Sizes<Plan>::untwinned(c))
      return checks().resize(c, old, size);
    void* block = allocate(thread, size, Kind::kMalloc);
    if (block == nullptr) [[unlikely]] {
      // Programs count on it that shrinking never fails.
      if (Sizes<Plan>::class_of(size) < c.index) return checks().resize(c, old, size);
      checks().revive(c, old);
      return nullptr;
    }
    __builtin_memcpy(block, as_pointer(old.slot.address), min(size, Checks::usable(c, old.size)));
    Fast::template recycle<Os>(c, segment, old, thread, root_);
    return block;
  }

  TEMPER_SLOW void* reallocate_large(OneThread& thread, void* old, size_t size, Misuse otherwise) {
    if (Sample* sample = Sampled::find(old, root_)) {
      const auto make = [&] { return allocate(thread, size, Kind::kMalloc); };
      void* block = nullptr;
      otherwise = Sampled::reallocate(*sample, old, size, root_, make, block);
      if (!otherwise) return block;
    }
    const bool stays_large = size > Sizes<Plan>::kMostSmall;
    auto resized = Large::resize(old, size, stays_large, thread, root_, otherwise);
    if (!resized.misuse && resized.block == nullptr) {
      resized.misuse = Large::seize(old, root_, resized.usable);
    }
    if (resized.misuse) {
      react_to_use(resized.misuse);
      return out_of_memory<Os>();
    }
    if (resized.block != nullptr) {
      if (resized.block != old) Sampled::record_large(old, resized.block, root_);
      root_.started_state()->settle();
      return resized.block;
    }
    // A program may have shut some of the pages, and glibc shrinks a block without reading it.
    if (size <= resized.usable && size != 0 && !Os::readable({as_address(old), size})) {
      return Large::shrink(old, size, root_), old;
    }
    const Fit fit = size > resized.usable ? Fit::kGrowing : Fit::kRoomy;
    void* block = stays_large ? Large::allocate(size, Kind::kMalloc, thread, root_, 1, true, fit)
                              : allocate(thread, size, Kind::kMalloc);
    if (block == nullptr) {
      // Programs count on it that shrinking never fails.
      if (size <= resized.usable) return Large::shrink(old, size, root_), old;
      return Large::revive(old, root_), nullptr;
    }
    const size_t bytes = min(size, resized.usable);
    stays_large ? copy_sparse(block, old, bytes) : void(__builtin_memcpy(block, old, bytes));
    Large::release(old, {}, root_, {}, true);
    return block;
  }

  // Copies to zeroed memory, and leaves alone the pages that would stay zero.
  static void copy_sparse(void* to, const void* from, size_t bytes) {
    for (size_t at = 0; at < bytes; at += Plan::page_size) {
      const Range piece = {as_address(from) + at, min(Plan::page_size, bytes - at)};
      if (piece.bytes == Plan::page_size && Os::is_zero(piece)) continue;
      __builtin_memcpy(as_pointer(as_address(to) + at), as_pointer(piece.start), piece.bytes);
    }
  }

  static void react_to_use(Misuse misuse) {
    misuse.mistake = as_use(misuse.mistake);
    OneState::react(misuse);
  }

  [[no_unique_address]] Root<Plan, Os> root_;  // so that the others share its last page
  Fork<Plan, Os> fork_;
  Gauge<bool> gave_whole_pages_;  // to a program that asked for them, and so may protect them
};

}  // namespace temper
