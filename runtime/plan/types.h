// The shape of what the generator decides. Its plan.h fills these in.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/arithmetic.h"

namespace temper {

enum class SizedFree : uint8_t { kOff, kClass, kExact };
enum class ExitCheck : uint8_t { kOff, kBounded, kWhole };

// A segment is `slabs` strides, each a slab and then a gap that may be a guard.
// Its metadata is a header, the list nodes, and then a record per stride: a bitmap and the states.
// In that order, a slab that is little used touches one page of its record.
struct ClassPlan {
  uint32_t index;
  uint32_t size;  // of a slot, canary included
  uint32_t slab_bytes;
  uint32_t slots;
  uint32_t stride;
  uint32_t slabs;
  Reciprocal per_stride;  // exact for offsets within a segment
  Reciprocal per_slot;    // exact for offsets within a stride

  uint32_t cells;      // 16-bit words in a slot's state
  uint32_t states_at;  // of the first stride
  uint32_t record_bytes;
  uint32_t metadata_bytes;  // has a record for the part of a stride at the segment's end, too

  // A cache's entries for this class, from `bin_at`: the magazine, the queue, the shuffle.
  uint32_t bin_at;
  uint32_t magazine;
  uint32_t choices;  // a power of two
  uint32_t queue;
  uint32_t shuffle;

  uint16_t lanes;  // that a slab is dealt out in: 0, or a power of two that divides the choices

  // A twin follows its class, and has slots of the same size. slab/sizes.h says what for.
  bool has_twin;
  bool is_twin;
};

}  // namespace temper
