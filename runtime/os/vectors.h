// Vectors wider than the baseline's. Only x86-64 has any: AVX2, and for long loops AVX-512.
#pragma once

#include "base/bytes.h"

// glibc knows the CPU already. Asking it again would trap to the hypervisor in every new process.
#if defined(__x86_64__) && !defined(TEMPER_MUSL) && __has_include(<sys/platform/x86.h>)
#define TEMPER_HAS_WIDE_VECTORS
#endif

#ifdef TEMPER_HAS_WIDE_VECTORS

// Marks a function that uses Wide. Calling it requires Os::has_wide_vectors().
#define TEMPER_WIDE [[gnu::target("avx2"), gnu::flatten]]
// The same for Widest, and Linux::has_widest_vectors().
#define TEMPER_WIDEST [[gnu::target("avx512f"), gnu::flatten]]

namespace temper {

struct Wide {
  // Slots are aligned to 16 only. Clang forgets that in a `using`, and GCC in an `auto`.
  typedef long long Vector __attribute__((vector_size(32), may_alias, aligned(16)));
  TEMPER_WIDE static bool any(const Vector& v) { return __builtin_ia32_ptestz256(v, v) == 0; }
};

struct Widest {
  typedef long long Vector __attribute__((vector_size(64), may_alias, aligned(16)));
  TEMPER_WIDEST static bool any(const Vector& v) {
    const Wide::Vector* halves = reinterpret_cast<const Wide::Vector*>(&v);
    return Wide::any(halves[0] | halves[1]);
  }
};

}  // namespace temper

#else

#define TEMPER_WIDE
#define TEMPER_WIDEST

namespace temper {
using Wide = Narrow;
using Widest = Narrow;
}  // namespace temper

#endif
