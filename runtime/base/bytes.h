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

// Asks for the first cache lines of a range of at least kLeast bytes, and for its last.
template <size_t kLeast>
TEMPER_INLINE void prefetch(Range range) {
  constexpr size_t kFirstBytes = min(kLeast, kMostPrefetched);
#pragma GCC unroll 16
  for (size_t at = 0; at < kFirstBytes; at += kCacheLine) {
    __builtin_prefetch(as_pointer(range.start + at), 1);
  }
  __builtin_prefetch(as_pointer(range.end() - 1), 1);
}

// A Width has `Vector`, and `any(vector)` for "not zero". Every CPU has this one.
struct Narrow {
  using Vector = Vector16;
  TEMPER_INLINE static bool any(const Vector& v) { return (v[0] | v[1]) != 0; }
};

// Straight-line code for a slot of kLeast to kMost bytes. It is taken in pieces of one length,
// which overlap as far as need be, so that no branch depends on the slot's.
template <class Width, size_t kLeast, size_t kMost>
class FixedBytes {
 public:
  // A long slot is wiped only as far as it was used: a stray write beyond that is left for the
  // check to find.
  static constexpr bool kWipesWholeSlots = kMost <= 512;

  TEMPER_INLINE static bool is_zero(Range slot) {
    Vector seen = {};
#pragma GCC unroll 16
    for (size_t piece = 0; piece < kPieces; piece++) {
      const uintptr_t start = slot.start + offset(piece, slot.bytes - kPiece);
#pragma GCC unroll 64
      for (size_t at = 0; at < kPiece; at += sizeof(Vector)) seen |= vector(start, at);
    }
    return !Width::any(seen);
  }

  // Requires a range that starts a slot. It may go on to the slot's first kLeast bytes.
  TEMPER_INLINE static void wipe(Range range) {
    const size_t last = kWipesWholeSlots ? range.bytes - kPiece : excess(range.bytes, kPiece);
#pragma GCC unroll 16
    for (size_t piece = 0; piece < kPieces; piece++) {
      const uintptr_t start = range.start + offset(piece, last);
#pragma GCC unroll 64
      for (size_t at = 0; at < kPiece; at += sizeof(Vector)) vector(start, at) = Vector{};
    }
  }

 private:
  using Vector = typename Width::Vector;
  static constexpr size_t kPieces = max<size_t>((kMost - 1) / kLeast + 1, kWipesWholeSlots ? 1 : 2);
  static constexpr size_t kPiece = round_up((kMost - 1) / kPieces + 1, 16);
  static_assert(sizeof(Vector) <= kPiece && kPiece <= kLeast);

  TEMPER_INLINE static size_t offset(size_t piece, size_t last) {
    if (piece + 1 == kPieces) return last;
    size_t at = piece * kPiece;
    if (piece != 0) asm("" : "+r"(at));  // or GCC branches, to use the constant
    return min(at, last);
  }

  // A piece's last vector may overlap the one before it.
  TEMPER_INLINE static Vector& vector(uintptr_t piece, size_t at) {
    return *reinterpret_cast<Vector*>(piece + min(at, kPiece - sizeof(Vector)));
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
