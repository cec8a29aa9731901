// The arithmetic of large blocks. `page` is the running kernel's, which may be below the plan's.
#pragma once

#include "base/canary.h"
#include "large/span.h"

namespace temper {

template <class Plan>
struct LargeSizes {
  // No address space is this large, and no sum of a span's parts can overflow below it.
  static constexpr size_t kMost = size_t{1} << 56;

  // Where a guard follows at once, it stands in for as much of the canary as does not fit.
  static constexpr bool kCanaries = Plan::canaries && Plan::exact_canaries;
  static constexpr size_t kCanaryRoom = kCanaries && !Plan::large_guards ? 8 : 0;

  // Requires size <= kMost.
  static constexpr size_t body_bytes(size_t size, size_t page) {
    return round_up(max<size_t>(size + kCanaryRoom, 1), page);
  }

  static constexpr size_t usable(size_t size, size_t bytes) { return kCanaries ? size : bytes; }

  static constexpr size_t canary_bytes(size_t size, size_t bytes) {
    return kCanaries ? min<size_t>(bytes - size, 8) : 0;
  }

  static constexpr size_t most_guard_pages(size_t bytes, size_t page) {
    return max<size_t>(4, (bytes >> __builtin_ctzl(page)) / Plan::large_guard_divisor);
  }

  // A quarter more at each move makes growth geometric.
  static constexpr size_t headroom(size_t bytes, size_t page) { return round_up(bytes / 4, page); }
};

}  // namespace temper
