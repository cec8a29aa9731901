// The widest vectors that are worth having: AVX2 on x86-64, and the baseline's elsewhere.
#pragma once

#include "base/bytes.h"

// glibc knows the CPU already. Asking it again would trap to the hypervisor in every new process.
#if defined(__x86_64__) && !defined(TEMPER_MUSL) && __has_include(<sys/platform/x86.h>)
#define TEMPER_HAS_WIDE_VECTORS
#endif

#ifdef TEMPER_HAS_WIDE_VECTORS

// Marks a function that uses Wide. Calling it requires Os::has_wide_vectors().
#define TEMPER_WIDE [[gnu::target("avx2"), gnu::flatten]]

namespace temper {

struct Wide {
  // Slots are aligned to 16 only. Clang forgets that in a `using`, and GCC in an `auto`.
  typedef long long Vector __attribute__((vector_size(32), may_alias, aligned(16)));
  TEMPER_WIDE static bool any(const Vector& v) { return __builtin_ia32_ptestz256(v, v) == 0; }
};

}  // namespace temper

#else

#define TEMPER_WIDE

namespace temper {
using Wide = Narrow;
}  // namespace temper

#endif
