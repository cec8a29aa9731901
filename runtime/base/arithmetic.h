// Integer helpers.
#pragma once

#include <cstddef>
#include <cstdint>

namespace temper {

template <class T>
constexpr T min(T a, T b) {
  return b < a ? b : a;
}

template <class T>
constexpr T max(T a, T b) {
  return a < b ? b : a;
}

// a - b, or 0 where that would be negative.
constexpr size_t excess(size_t a, size_t b) { return a > b ? a - b : 0; }

constexpr bool is_power_of_two(size_t n) { return n != 0 && (n & (n - 1)) == 0; }

// Requires n > 0.
constexpr size_t floor_power_of_two(size_t n) { return size_t{1} << (63 - __builtin_clzl(n)); }

// `unit` is a power of two, and the caller rules out overflow.
constexpr size_t round_down(size_t n, size_t unit) { return n & ~(unit - 1); }
constexpr size_t round_up(size_t n, size_t unit) { return round_down(n + unit - 1, unit); }

// Divides by a constant, exactly over the range that the plan made it for.
struct Reciprocal {
  uint64_t multiplier;
  uint32_t shift;

  [[nodiscard]] constexpr size_t divide(size_t n) const { return (n * multiplier) >> shift; }
};

// A run of addresses.
struct Range {
  uintptr_t start;
  size_t bytes;

  [[nodiscard]] constexpr uintptr_t end() const { return start + bytes; }
};

constexpr Range between(uintptr_t start, uintptr_t end) { return {start, end - start}; }

}  // namespace temper
