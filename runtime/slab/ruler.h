// A class's geometry, in the form that measures from any address to its block's end quickest.
// Every checked copy does that, so a ruler is one cache line and needs no shift by a variable.
#pragma once

#include <array>

#include "slab/segment.h"

namespace temper {

// The same division as a Reciprocal's, as the high word of a product. Requires a divisor above 1.
class WideReciprocal {
 public:
  constexpr WideReciprocal() = default;
  explicit constexpr WideReciprocal(Reciprocal r) : multiplier_(r.multiplier << (64 - r.shift)) {}

  [[nodiscard]] TEMPER_INLINE constexpr uint32_t divide(uint32_t n) const {
    return static_cast<uint32_t>(static_cast<__uint128_t>(n) * multiplier_ >> 64);
  }

 private:
  uint64_t multiplier_ = 0;
};

struct alignas(64) Ruler {
  WideReciprocal per_stride, per_slot;
  uint32_t stride = 0, size = 0, slots = 0;
  uint32_t cell_bytes = 0, record_bytes = 0, states_at = 0;

  struct Reading {
    uint32_t states;  // bytes into the segment's metadata
    uint32_t within_stride;
    uint32_t slot;
  };

  // These agree with Segment::position() and Segment::cell().
  [[nodiscard]] TEMPER_INLINE constexpr Reading read(uint32_t offset) const {
    const uint32_t strides = per_stride.divide(offset);
    const uint32_t within = offset - strides * stride;
    return {states_at + strides * record_bytes, within, per_slot.divide(within)};
  }

  [[nodiscard]] TEMPER_INLINE constexpr uint32_t cell(Reading at) const {
    return at.states + at.slot * cell_bytes;
  }

  [[nodiscard]] TEMPER_INLINE constexpr uint32_t within_slot(Reading at) const {
    return at.within_stride - at.slot * size;
  }
};

// By Segment::route(), so the first is not used.
template <class Plan>
inline constexpr auto kRulers = [] {
  static_assert(Plan::segment_shift <= 32);
  std::array<Ruler, Plan::class_count + 1> rulers;
  for (const ClassPlan& c : Plan::classes) {
    rulers[c.index + 1] = {WideReciprocal(c.per_stride),
                           WideReciprocal(c.per_slot),
                           c.stride,
                           c.size,
                           c.slots,
                           c.cells * uint32_t{sizeof(Cell)},
                           c.record_bytes,
                           c.states_at};
  }
  return rulers;
}();

}  // namespace temper
