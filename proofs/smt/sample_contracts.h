// Checking the bytes around a sample changes nothing. To a caller, either answer will do.
#pragma once

#include "world.h"

namespace temper {

inline bool sample_is_intact;          // for a caller: either, which it has chosen beforehand
inline void (*on_reading_a_sample)();  // for a caller with claims of its own

inline bool pool_is_intact(void* pool, const Sample* sample) {
  if (Contract().proving) return only_reads<bool>(pool, sample);
  if (on_reading_a_sample != nullptr) on_reading_a_sample();
  return sample_is_intact;
}

}  // namespace temper
