// What claiming a segment gives.
#pragma once

#include "kernel.h"

namespace temper {

using Table = SegmentTable<Plan, Process>;

inline const Segment<Plan>* claimed_segment;  // for a caller: any that is nobody's yet

// Its metadata is fresh from the pool, and so zero.
inline const Segment<Plan>* table_claim(Table* table, const ClassPlan* c, size_t arena,
                                        Range stride, const Segment<Plan>* last, void* resources) {
  const Contract contract;
  contract.needs((stride.start | stride.bytes) % Plan::page_size == 0 && stride.bytes != 0 &&
                     stride.start < kSegmentBytes && stride.bytes <= kSegmentBytes - stride.start,
                 "a stride of the segment is mapped");
  contract.needs(arena < kAllArenas, "it is for an arena");
  const Segment<Plan>* segment = claimed_segment;
  if (contract.proving) {
    using Body = const Segment<Plan>*(void*, const void*, size_t, Range, const void*, void*);
    segment = reinterpret_cast<Body*>(proof_body())(table, c, arena, stride, last, resources);
  } else {
    forget_the_kernel();
    if (any_bool("there is none")) segment = nullptr;
  }
  if (segment == nullptr) return nullptr;
  hand_over(
      !contract.proving, {segment->base() + stride.start, stride.bytes},
      [](const Page& page) { return page.is_fresh() && !page.shown; }, "the stride is fresh");
  return segment;
}

}  // namespace temper
