// Wiping and checking memory with vectors: SSE2 or AVX2 on x86-64, NEON on ARM64.
// Addresses and lengths are multiples of 16.
#pragma once

#include "base/arithmetic.h"
#include "base/attributes.h"

namespace temper {

using Vector16 = uint64_t __attribute__((vector_size(16), may_alias));

TEMPER_INLINE void* as_pointer(uintptr_t address) { return reinterpret_cast<void*>(address); }
TEMPER_INLINE uintptr_t as_address(const void* p) { return reinterpret_cast<uintptr_t>(p); }

inline constexpr size_t kCacheLine = 64;
inline constexpr size_t kMostPrefetched = 16 * kCacheLine;  // the CPU finds the rest by itself

// Asks for the first cache lines of a range, to write to them.
TEMPER_INLINE void prefetch_start(Range range) {
  const size_t bytes = min(range.bytes, kMostPrefetched);
#pragma GCC unroll 16
  for (size_t at = 0; at < bytes; at += kCacheLine) {
    __builtin_prefetch(as_pointer(range.start + at), 1);
  }
  if (bytes % kCacheLine != 0) __builtin_prefetch(as_pointer(range.start + bytes - 1), 1);
}

// A Width has `Vector`, and `any(vector)` for "not zero". Every CPU has this one.
struct Narrow {
  using Vector = Vector16;
  TEMPER_INLINE static bool any(const Vector& v) { return (v[0] | v[1]) != 0; }
};

// Straight-line code for a whole slot of kBytes, given any range that starts with it. The last
// vector may overlap the one before it.
template <class Width, size_t kBytes>
struct FixedBytes {
  using Vector = typename Width::Vector;
  static constexpr size_t kLast = kBytes - sizeof(Vector);

  TEMPER_INLINE static bool is_zero(Range range) {
    Vector seen = *reinterpret_cast<const Vector*>(range.start + kLast);
#pragma GCC unroll 64
    for (size_t at = 0; at < kLast; at += sizeof(Vector)) {
      seen |= *reinterpret_cast<const Vector*>(range.start + at);
    }
    return !Width::any(seen);
  }

  // A long slot is wiped in two halves that may overlap, to end where the range does: a stray write
  // beyond that is left for the check to find.
  TEMPER_INLINE static void wipe(Range range) {
    if constexpr (kBytes <= 512) {
      clear(range.start);
    } else {
      constexpr size_t kHalf = round_up(kBytes / 2, 16);
      FixedBytes<Width, kHalf>::clear(range.start);
      FixedBytes<Width, kHalf>::clear(range.start + excess(range.bytes, kHalf));
    }
  }

  TEMPER_INLINE static void clear(uintptr_t start) {
#pragma GCC unroll 64
    for (size_t at = 0; at < kLast; at += sizeof(Vector)) {
      *reinterpret_cast<Vector*>(start + at) = Vector{};
    }
    *reinterpret_cast<Vector*>(start + kLast) = Vector{};
  }
};

// Loops over eight vectors at a time.
template <class Width>
struct LongBytes {
  using Vector = typename Width::Vector;
  static constexpr size_t kStep = 8 * sizeof(Vector);

  TEMPER_INLINE static void gather(Vector& seen, uintptr_t at) {
    const Vector* v = reinterpret_cast<const Vector*>(at);
    seen |= ((v[0] | v[1]) | (v[2] | v[3])) | ((v[4] | v[5]) | (v[6] | v[7]));
  }

  TEMPER_INLINE static void clear(uintptr_t at) {
    Vector* v = reinterpret_cast<Vector*>(at);
#pragma GCC unroll 8
    for (size_t i = 0; i < 8; i++) v[i] = Vector{};
  }

  TEMPER_INLINE static void clear_if_dirty(uintptr_t at) {
    Vector seen = {};
    gather(seen, at);
    if (Width::any(seen)) clear(at);
  }

  // Both require at least kStep bytes: the last step overlaps the one before it.
  TEMPER_INLINE static bool is_zero(Range range) {
    const uintptr_t last = range.end() - kStep;
    Vector seen = {};
    for (uintptr_t at = range.start; at < last; at += kStep) gather(seen, at);
    gather(seen, last);
    return !Width::any(seen);
  }

  // Steps that are zero already are not written, so untouched pages stay unallocated.
  TEMPER_INLINE static void wipe(Range range) {
    const uintptr_t last = range.end() - kStep;
    for (uintptr_t at = range.start; at < last; at += kStep) clear_if_dirty(at);
    clear_if_dirty(last);
  }
};

}  // namespace temper
