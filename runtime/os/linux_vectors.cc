// The wipe and the zero check for long ranges.
#include "os/linux.h"

#ifdef TEMPER_HAS_WIDE_VECTORS
#ifndef _Bool
#define _Bool bool  // the header is written for C
#endif
#include <sys/platform/x86.h>
#endif

namespace temper {
namespace {

bool suits_wide(Range range) {
  return Linux::has_wide_vectors() && range.bytes >= LongBytes<Wide>::kStep;
}

bool suits_widest(Range range) {
  return Linux::has_widest_vectors() && range.bytes >= LongBytes<Widest>::kStep;
}

TEMPER_WIDEST bool is_zero_widest(Range range) { return LongBytes<Widest>::is_zero(range); }

TEMPER_WIDEST void wipe_widest(Range range) { LongBytes<Widest>::wipe(range); }

TEMPER_WIDE bool is_zero_wide(Range range) { return LongBytes<Wide>::is_zero(range); }

TEMPER_WIDE void wipe_wide(Range range) { LongBytes<Wide>::wipe(range); }

}  // namespace

TEMPER_EARLY constinit bool Linux::has_wide_vectors_ = false;
TEMPER_EARLY constinit bool Linux::has_widest_vectors_ = false;

void Linux::choose_vectors() {
#ifdef TEMPER_HAS_WIDE_VECTORS
  has_wide_vectors_ = CPU_FEATURE_ACTIVE(AVX2);
  // The first CPUs with AVX-512 slow the whole core for it, and they lack VBMI2.
  has_widest_vectors_ = CPU_FEATURE_ACTIVE(AVX512F) && CPU_FEATURE_ACTIVE(AVX512_VBMI2);
#endif
}

bool Linux::is_zero(Range range) {
  if (suits_widest(range)) return is_zero_widest(range);
  if (suits_wide(range)) return is_zero_wide(range);
  if (range.bytes >= LongBytes<Narrow>::kStep) return LongBytes<Narrow>::is_zero(range);
  Vector16 seen = {};
  for (uintptr_t at = range.start; at < range.end(); at += sizeof seen) {
    seen |= *static_cast<const Vector16*>(as_pointer(at));
  }
  return !Narrow::any(seen);
}

void Linux::wipe(Range range) {
  if (suits_widest(range)) return wipe_widest(range);
  if (suits_wide(range)) return wipe_wide(range);
  if (range.bytes >= LongBytes<Narrow>::kStep) return LongBytes<Narrow>::wipe(range);
  __builtin_memset(as_pointer(range.start), 0, range.bytes);
}

}  // namespace temper
