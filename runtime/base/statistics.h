// The figures that each layer adds to. The public header says what they mean.
#pragma once

#include <cstddef>

namespace temper {

struct Statistics {
  size_t small_in_use = 0;
  size_t small_blocks = 0;
  size_t small_cached = 0;
  size_t small_retained = 0;
  size_t small_mapped = 0;
  size_t large_in_use = 0;
  size_t large_blocks = 0;
  size_t large_quarantined = 0;
  size_t large_retained = 0;
  size_t metadata = 0;
  size_t guard_mappings = 0;
  size_t guards_thinned = 0;
};

}  // namespace temper
