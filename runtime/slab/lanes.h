// The order in which a busy class deals out a slab.
//
// Programs often walk their blocks in the order they got them. A CPU cannot follow a walk that
// picks at random among sixteen neighbours, but it can follow several steady ones at once. So the
// slab is cut into lanes, and a slot that malloc picks is replaced by the next of the same lane.
// malloc has as many choices as before. Each lane runs up or down by a secret, or else the later of
// two neighbours would be easy to guess.
#pragma once

#include "base/arithmetic.h"
#include "base/bitmap.h"
#include "plan/types.h"

namespace temper {

// Which of a magazine's first entries malloc will take.
enum class Pick : uint8_t {};

inline constexpr size_t kMostLanes = 8, kMostDealt = 64;

// Takes a slot for each pick, the last pick first, and passes `visit(place in picks, slot number)`.
// Bit n of `upward` is lane n's direction. Requires as many clear bits, and at most kMostDealt.
template <class Visit>
void deal_in_lanes(const ClassPlan& c, Bitmap bitmap, size_t upward, const Pick* picks,
                   size_t count, Visit visit) {
  uint64_t turns_of[kMostLanes] = {}, turns = 0;
  for (size_t turn = 0; turn < count; turn++) {
    turns_of[static_cast<size_t>(picks[count - 1 - turn]) & (c.lanes - 1)] |= uint64_t{1} << turn;
  }
  const auto serve = [&](size_t number) {
    visit(count - 1 - static_cast<size_t>(__builtin_ctzl(turns)), number);
    return (turns &= turns - 1) != 0;
  };
  // A lane that has run out leaves its turns to the next.
  const size_t length = c.slots / c.lanes;
  for (size_t lane = 0; lane < c.lanes; lane++) {
    if ((turns |= turns_of[lane]) == 0) continue;
    const size_t begin = lane * length, end = lane + 1 == c.lanes ? c.slots : begin + length;
    (upward >> lane & 1) != 0 ? bitmap.take_within<true>(begin, end, serve)
                              : bitmap.take_within<false>(begin, end, serve);
  }
  if (turns != 0) bitmap.take_within<true>(0, c.slots, serve);
}

}  // namespace temper
