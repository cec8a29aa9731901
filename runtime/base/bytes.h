// Wiping and checking memory with vectors: SSE2 or AVX2 on x86-64, NEON on ARM64.
// Addresses and lengths are multiples of 16.
#pragma once

#include "base/arithmetic.h"
#include "base/attributes.h"

namespace temper {

using Vector16 = uint64_t __attribute__((vector_size(16), may_alias));

TEMPER_INLINE void* as_pointer(uintptr_t address) { return reinterpret_cast<void*>(address); }
TEMPER_INLINE uintptr_t as_address(const void* p) { return reinterpret_cast<uintptr_t>(p); }

// These two become straight-line code where the length is a constant.
TEMPER_INLINE bool is_zero_short(Range range) {
  const auto* vectors = reinterpret_cast<const Vector16*>(range.start);
  Vector16 seen = {};
#pragma GCC unroll 32
  for (size_t i = 0; i < range.bytes / 16; i++) seen |= vectors[i];
  return (seen[0] | seen[1]) == 0;
}

TEMPER_INLINE void wipe_short(Range range) {
  auto* vectors = reinterpret_cast<Vector16*>(range.start);
#pragma GCC unroll 32
  for (size_t i = 0; i < range.bytes / 16; i++) vectors[i] = Vector16{};
}

// Loops over eight vectors at a time. A Width has `Vector`, and `any(vector)` for "not zero".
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
