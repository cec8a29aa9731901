// Which class serves a request.
//
// A request for whole words is most likely an object, and any other a string or a buffer. A program
// that walks its objects skips the strings between them, and a CPU cannot prefetch a walk that is
// both random and sparse. So a class that has grown big leaves those others to its twin.
#pragma once

#include "base/canary.h"
#include "plan/types.h"

namespace temper {

template <class Plan>
struct Sizes {
  static constexpr size_t kAlignment = 16;
  static constexpr size_t kNoClass = Plan::class_count;
  static constexpr size_t kMostSmall =
      Plan::classes[Plan::class_count - 1].size - Canary<Plan>::kBytes;

  // The bits of a size that say it is no whole number of words.
  static constexpr uint8_t kRagged = sizeof(uintptr_t) - 1;

  // What class_of() gives for the sizes that this class or twin serves.
  TEMPER_INLINE static constexpr size_t untwinned(const ClassPlan& c) {
    return c.index - c.is_twin;
  }

  // Requires size <= kMostSmall.
  TEMPER_INLINE static constexpr size_t small_class_of(size_t size) {
    return Plan::class_by_granule[(size + Canary<Plan>::kBytes + kAlignment - 1) / kAlignment];
  }

  TEMPER_INLINE static constexpr size_t class_of(size_t size) {
    return size <= kMostSmall ? small_class_of(size) : kNoClass;
  }

  // glibc gives such a block a mapping of its own, so a program may protect its pages or map over
  // them, and then free it as it is. A slot could not be put right after that.
  static constexpr bool needs_own_pages(size_t size, size_t alignment) {
    return alignment >= 4096 && size >= excess(size_t{128} << 10, alignment + 64);
  }

  // Slabs start on a page, so slots are aligned where their size is. Requires a power of two.
  static constexpr size_t class_of(size_t size, size_t alignment) {
    if (alignment > Plan::page_size) return kNoClass;
    size_t index = class_of(size);
    while (index != kNoClass && (Plan::classes[index].size & (alignment - 1)) != 0) index++;
    return index;
  }
};

}  // namespace temper
