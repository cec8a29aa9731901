// The wipe and the zero check for long ranges, with the widest vectors that are worth having.
#include "base/bytes.h"
#include "os/linux.h"

// glibc knows the CPU already. Asking it again would trap to the hypervisor in every new process.
#if defined(__x86_64__) && !defined(TEMPER_MUSL) && __has_include(<sys/platform/x86.h>)
#ifndef _Bool
#define _Bool bool  // the header is written for C
#endif
#include <sys/platform/x86.h>
#define TEMPER_HAS_WIDE_VECTORS
#endif

namespace temper {
namespace {

struct Baseline {
  using Vector = Vector16;
  TEMPER_INLINE static bool any(const Vector& v) { return (v[0] | v[1]) != 0; }
};

#ifdef TEMPER_HAS_WIDE_VECTORS

constinit bool has_avx2 = false;

struct Avx2 {
  // Slots are aligned to 16 only. Clang forgets that in a `using`, and GCC in an `auto`.
  typedef long long Vector __attribute__((vector_size(32), may_alias, aligned(16)));
  [[gnu::target("avx2")]] static bool any(const Vector& v) {
    return __builtin_ia32_ptestz256(v, v) == 0;
  }
};

[[gnu::target("avx2"), gnu::flatten]] bool is_zero_wide(Range range) {
  return LongBytes<Avx2>::is_zero(range);
}

[[gnu::target("avx2"), gnu::flatten]] void wipe_wide(Range range) { LongBytes<Avx2>::wipe(range); }

#endif

}  // namespace

void Linux::choose_vectors() {
#ifdef TEMPER_HAS_WIDE_VECTORS
  has_avx2 = CPU_FEATURE_ACTIVE(AVX2);
#endif
}

bool Linux::is_zero(Range range) {
#ifdef TEMPER_HAS_WIDE_VECTORS
  if (has_avx2 && range.bytes >= LongBytes<Avx2>::kStep) return is_zero_wide(range);
#endif
  if (range.bytes >= LongBytes<Baseline>::kStep) return LongBytes<Baseline>::is_zero(range);
  return is_zero_short(range);
}

void Linux::wipe(Range range) {
#ifdef TEMPER_HAS_WIDE_VECTORS
  if (has_avx2 && range.bytes >= LongBytes<Avx2>::kStep) return wipe_wide(range);
#endif
  if (range.bytes >= LongBytes<Baseline>::kStep) return LongBytes<Baseline>::wipe(range);
  wipe_short(range);
}

}  // namespace temper
