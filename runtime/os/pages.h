// Making pages trap, and opening them again, by whichever means the kernel allows.
//
// A marker (MADV_GUARD_INSTALL) is free. Protection splits a mapping, and a process has few of
// those, so it is paid for from a budget; as that runs out, guards are thinned.
#pragma once

#include "os/os.h"

namespace temper {

// How a range traps, and the mappings that were paid for it.
struct Seal {
  enum Means : uint8_t { kOpen, kMarker, kProtection };

  Means means : 2;
  uint8_t mappings : 2;

  explicit operator bool() const { return means != kOpen; }
};

// kUnwiped pages trap, but have kept their contents, so they must not be opened again.
enum class Extended : uint8_t { kNo, kYes, kUnwiped };

template <class Plan, class Os>
class Pages {
 public:
  // Markers cost a page table for each 512 pages; for more than that, protection is cheaper.
  static constexpr size_t kMostMarked = 512 * Plan::page_size;

  // Makes a guard of the range, and discards its pages.
  TEMPER_SLOW Seal guard(Range range, uint8_t mappings) {
    if (range.bytes > kMostMarked) {
      if (const Seal seal = protect(range, mappings)) return seal;
    }
    if (mark(range)) return {Seal::kMarker, 0};
    if (has_turn(mappings) && Os::replace(range, Access::kNone)) return paid(mappings);
    count_lost_guard();
    return {};
  }

  // The same for the room after a block that may grow. What is opened later rejoins the block's
  // mapping, which mremap needs in one piece. Requires untouched pages.
  Seal guard_in_place(Range range, uint8_t mappings) {
    if (range.bytes <= kMostMarked && mark(range)) return {Seal::kMarker, 0};
    if (has_turn(mappings) && Os::protect(range, Access::kNone)) return paid(mappings);
    return guard(range, mappings);
  }

  // Guards for the allocator's own state are never thinned.
  bool guard_always(Range front, Range rear) {
    if (mark(front) && mark(rear)) return true;
    return Os::replace(front, Access::kNone) && Os::replace(rear, Access::kNone) && paid(3);
  }

  // Both discard the pages and make them trap, or do nothing. Guards have first call on the budget.
  Seal seal(Range range, uint8_t mappings) {
    return mark(range) ? Seal{Seal::kMarker, 0} : protect(range, mappings);
  }

  TEMPER_SLOW Seal protect(Range range, uint8_t mappings) {
    return can_afford(mappings) && Os::replace(range, Access::kNone) ? paid(mappings) : Seal{};
  }

  // qemu-user accepts the call and installs nothing, so the first marker is put to the test.
  // A refusal is not remembered: locked memory is refused, and other memory is not.
  TEMPER_SLOW bool mark(Range range) {
    const uint8_t known = markers_.template load<kRelaxed>();
    if (known == kAbsent || !Os::mark(range)) return false;
    if (known == kReal) return true;
    const bool real = Os::traps(range);
    // Were they real after all, markers left under protection would trap once it is lifted.
    // qemu-user refuses nothing, so markers that cannot be removed count as real.
    if (!real && !Os::unmark(range)) return true;
    markers_.template store<kRelaxed>(real ? kReal : kAbsent);
    return real;
  }

  // Seals a range that adjoins `seal`, by the same means and so at no cost.
  Extended extend(Range range, Seal seal) {
    if (seal.means != Seal::kProtection) {
      const bool done = seal ? Os::mark(range) : discard(range, Access::kData);
      return done ? Extended::kYes : Extended::kNo;
    }
    if (!Os::protect(range, Access::kNone)) return Extended::kNo;
    if (discard(range, Access::kNone)) return Extended::kYes;
    // Failure must leave the contents whole, so they go last.
    return Os::protect(range, Access::kData) ? Extended::kNo : Extended::kUnwiped;
  }

  // Opens all or part of a sealed range. Its pages are zero.
  static bool open(Range range, Seal seal, Access access) {
    if (seal.means == Seal::kMarker) return Os::unmark(range) || Os::replace(range, access);
    return !seal || Os::protect(range, access);
  }

  static bool discard(Range range, Access access) {
    return Os::discard(range) || Os::replace(range, access);
  }

  [[nodiscard]] bool can_afford(size_t mappings) const {
    return mappings == 0 || spent() + mappings <= Plan::mapping_budget - Plan::mapping_budget / 4;
  }

  void charge(size_t mappings) {
    if (mappings != 0) spent_.add(mappings);
  }

  void refund(size_t mappings) {
    if (mappings != 0) spent_.subtract(mappings);
  }

  // For a seal whose range has been opened or unmapped.
  void forget(Seal& seal) {
    refund(seal.mappings);
    seal = {};
  }

  void count_lost_guard() { thinned_.add(1); }

  [[nodiscard]] size_t spent() const { return spent_.template load<kRelaxed>(); }
  [[nodiscard]] size_t thinned() const { return thinned_.template load<kRelaxed>(); }

 private:
  friend struct temper::Inspector;
  enum Markers : uint8_t { kUntried, kReal, kAbsent };

  // In the last quarter of the budget, each halving of what is left keeps a quarter as many guards.
  bool has_turn(size_t mappings) {
    if (can_afford(mappings)) return true;
    const size_t left = excess(Plan::mapping_budget, spent());
    if (left < mappings) return false;
    size_t period = 4;
    for (size_t step = Plan::mapping_budget / 8; left < step; step /= 2) period *= 4;
    return (turns_.add(1) & (period - 1)) == 0;
  }

  Seal paid(uint8_t mappings) {
    charge(mappings);
    return {Seal::kProtection, static_cast<uint8_t>(mappings & 3)};
  }

  Atomic<size_t> spent_;
  Atomic<size_t> thinned_;
  Atomic<size_t> turns_;
  Atomic<uint8_t> markers_;
};

}  // namespace temper
