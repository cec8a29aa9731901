// Neighbouring classes that share one copy of the hot paths.
//
// With a copy for each class, a program that mixes sizes makes the CPU guess the class of every
// malloc and free. A wrong guess costs more than reading the class's numbers from its plan. What
// the classes of a run have in common is still compiled in.
#pragma once

#include "base/attributes.h"
#include "plan/types.h"

namespace temper {

template <class Plan, size_t kFirst, size_t kLast>
class ClassRun {
 public:
  static constexpr size_t kLeast = Plan::classes[kFirst].size, kMost = Plan::classes[kLast].size;

  // Requires a class of the run. It is a copy, for the compiler to take apart, so it must not reach
  // a function that is not inlined.
  TEMPER_INLINE static ClassPlan at(size_t index) {
    if constexpr (kFirst == kLast) return Plan::classes[kFirst];
    using C = ClassPlan;
    return {.index = static_cast<uint32_t>(index),
            .size = size(index),
            .slab_bytes = field<&C::slab_bytes>(index),
            .slots = field<&C::slots>(index),
            .stride = field<&C::stride>(index),
            .slabs = field<&C::slabs>(index),
            .per_stride = reciprocal<&C::per_stride>(index),
            .per_slot = reciprocal<&C::per_slot>(index),
            .cells = field<&C::cells>(index),
            .states_at = field<&C::states_at>(index),
            .record_bytes = field<&C::record_bytes>(index),
            .metadata_bytes = field<&C::metadata_bytes>(index),
            .bin_at = field<&C::bin_at>(index),
            .magazine = field<&C::magazine>(index),
            .choices = field<&C::choices>(index),
            .queue = field<&C::queue>(index),
            .shuffle = field<&C::shuffle>(index),
            .lanes = field<&C::lanes>(index),
            .has_twin = field<&C::has_twin>(index),
            .is_twin = field<&C::is_twin>(index)};
  }

  // The same, read again: numbers that are loaded early take registers all the way.
  TEMPER_INLINE static ClassPlan afresh(size_t index) {
    if constexpr (kFirst != kLast) asm("" : "+r"(index));
    return at(index);
  }

 private:
  // One number of a class, by a path of members.
  template <auto... kPath>
  TEMPER_INLINE static auto field(size_t index) {
    constexpr auto kOfFirst = (Plan::classes[kFirst].*....*kPath);
    constexpr bool kIsShared = [] {
      bool alike = true;
      for (size_t i = kFirst; i <= kLast; i++) alike &= (Plan::classes[i].*....*kPath) == kOfFirst;
      return alike;
    }();
    if constexpr (kIsShared) return kOfFirst;
    return (Plan::classes[index].*....*kPath);
  }

  template <auto kWhich>
  TEMPER_INLINE static Reciprocal reciprocal(size_t index) {
    return {field<kWhich, &Reciprocal::multiplier>(index),
            field<kWhich, &Reciprocal::shift>(index)};
  }

  TEMPER_INLINE static uint32_t size(size_t index) {
    const uint32_t bytes = Plan::classes[index].size;
    if (bytes < kLeast || bytes > kMost) __builtin_unreachable();
    return bytes;
  }
};

}  // namespace temper
