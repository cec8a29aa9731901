// Making pages trap, and opening them again, by whichever means the kernel allows.
//
// Protection comes first, since all that reads a process or locks it can see and skip it. But it
// splits a mapping, and a process has few of those, so it is paid for from a budget:
//
//   up to 5/8    protection everywhere
//   up to 11/16  protection around large blocks; markers (MADV_GUARD_INSTALL) for slabs
//   up to 3/4    markers, which are free; protection where the kernel has none
//   beyond       no new holes between mappings; guards that cannot be markers are thinned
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

template <class Plan, class Os>
class Pages {
 public:
  // Markers cost a page table for each 512 pages; for more than that, protection is cheaper.
  static constexpr size_t kMostMarked = 512 * Plan::page_size;

  // Makes a guard of pages that are zero.
  TEMPER_SLOW Seal guard(Range range, uint8_t mappings) {
    const bool affordable = range.bytes > kMostMarked ? can_afford(mappings) : has_plenty();
    if (affordable && shut(range)) return paid(mappings);
    if (mark(range)) return {Seal::kMarker, 0};
    if (has_turn(mappings) && shut(range)) return paid(mappings);
    count_lost_guard();
    return {};
  }

  // Guards for the allocator's own state are never thinned, and never markers, which would hide it
  // from a debugger.
  bool guard_always(Range front, Range rear) { return shut(front) && shut(rear) && paid(3); }

  // Both discard the pages and make them trap, or return no seal. Guards have first call on the
  // budget.
  Seal seal(Range range, uint8_t mappings) {
    if (mappings == 0 || has_plenty()) {
      if (const Seal seal = protect(range, mappings)) return seal;
    }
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
    // Were they real after all, markers left under protection would trap once it is lifted.
    // qemu-user refuses nothing, so markers that cannot be removed count as real.
    const bool real = Os::traps(range) || !Os::unmark(range);
    markers_.template store<kRelaxed>(real ? kReal : kAbsent);
    return real;
  }

  // Opens all or part of a sealed range. Its pages are zero.
  static bool open(Range range, Seal seal, Access access) {
    if (seal.means == Seal::kMarker) return Os::unmark(range) || Os::replace(range, access);
    return !seal || Os::open(range, access);
  }

  static bool discard(Range range, Access access) {
    return Os::discard(range) || Os::replace(range, access);
  }

  // Makes pages as good as fresh, where they lie if that will do: in a forked child, fresh ones
  // would cut their mapping in three. `witnessed` is the range and a page that no program has had.
  bool renew(Range range, Range witnessed) const {
    const bool plain = Os::is_one_mapping(witnessed) && Os::discard(range);
    return (plain && (Os::unmark(range) || !has_marked())) || Os::replace(range, Access::kData);
  }

  [[nodiscard]] bool has_plenty() const { return spent() < Plan::mapping_budget / 8 * 5; }
  [[nodiscard]] bool has_plenty_for_large_blocks() const {
    return spent() < Plan::mapping_budget / 16 * 11;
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

  // For a range that has just been protected.
  Seal paid(uint8_t mappings) {
    charge(mappings);
    return {Seal::kProtection, static_cast<uint8_t>(mappings & 3)};
  }

  // For a seal whose range has been opened or unmapped.
  void forget(Seal& seal) {
    refund(seal.mappings);
    seal = {};
  }

  void count_lost_guard() { thinned_.add(1); }

  [[nodiscard]] bool has_marked() const { return markers_.template load<kRelaxed>() == kReal; }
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

  // Where new mappings are locked, replacing one needs room for both under the limit.
  static bool shut(Range range) {
    return Os::replace(range, Access::kNone) || Os::protect(range, Access::kNone);
  }

  Atomic<size_t> spent_;
  Atomic<size_t> thinned_;
  Atomic<size_t> turns_;
  Atomic<uint8_t> markers_;
};

}  // namespace temper
