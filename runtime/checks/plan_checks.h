// What the runtime needs of a plan, checked by the compiler. The generator is not trusted: these
// rules use the runtime's own types and arithmetic, and a plan that breaks one does not compile.
#pragma once

#include <utility>

#include "slab/lanes.h"
#include "slab/segment.h"
#include "slab/sizes.h"

namespace temper {

// Whether divide(n) is n / divisor for every n below `limit`.
//
// Without overflow divide() never falls, so it is exact if it is at both ends of each run of equal
// quotients. Its error at either end is linear in the quotient: if the second run does not start
// late then none does, and then a run can end early only if the last whole one does too.
constexpr bool is_exact_below(Reciprocal reciprocal, size_t divisor, size_t limit) {
  if (divisor == 0 || limit < divisor || reciprocal.shift >= 64) return false;
  if (reciprocal.multiplier > UINT64_MAX / limit) return false;
  const auto exact = [&](size_t n) { return reciprocal.divide(n) == n / divisor; };
  return exact(min(divisor, limit - 1)) && exact(limit / divisor * divisor - 1) && exact(limit - 1);
}

// Stands in for the fast paths, so that each entry of a dispatch table is the classes it serves.
struct PathNames {
  using Allocate = Range;
  using Release = Range;
  template <size_t kFirst, size_t kLast>
  static constexpr Range allocate = between(kFirst, kLast + 1);
  template <size_t kFirst, size_t kLast>
  static constexpr Range release = between(kFirst, kLast + 1);
  static constexpr Range release_other = {};
};

template <class Plan, size_t kIndex>
struct ClassChecks {
  static constexpr ClassPlan c = Plan::classes[kIndex];
  static constexpr ClassPlan kBefore = kIndex == 0 ? ClassPlan{} : Plan::classes[kIndex - 1];
  static constexpr size_t kGranule = Sizes<Plan>::kAlignment;
  static constexpr size_t kSegment = Segment<Plan>::kBytes;
  static constexpr size_t kNodes = size_t{c.slabs} * Segment<Plan>::kNodesPerStride;

  static constexpr bool has_its_granules() {
    for (size_t n = kIndex == 0 ? 0 : kBefore.size / kGranule + 1; n <= c.size / kGranule; n++) {
      if (Plan::class_by_granule[n] != kIndex) return false;
    }
    return true;
  }

  static constexpr bool serves(Range run) {
    return run.start <= kIndex && kIndex < run.end() && run.end() <= Plan::class_count;
  }

  static constexpr size_t bin_end(const ClassPlan& of) {
    return size_t{of.bin_at} + of.magazine + of.queue + of.shuffle;
  }

  static constexpr bool has_its_own_bin() {
    for (const ClassPlan& other : Plan::classes) {
      if (other.index != kIndex && other.bin_at < bin_end(c) && c.bin_at < bin_end(other))
        return false;
    }
    return true;
  }

  static_assert(c.index == kIndex && (c.is_twin ? c.size == kBefore.size : c.size > kBefore.size),
                "classes are in rising order");
  static_assert(c.is_twin == kBefore.has_twin &&
                    !(c.has_twin && (c.is_twin || kIndex + 1 == Plan::class_count)),
                "a twin follows each class that has one");
  static_assert(c.size % kGranule == 0, "slots are aligned as malloc promises");
  static_assert(has_its_granules(), "each size maps to the smallest class that fits");
  static_assert(serves(Plan::template allocate_table<PathNames>[kIndex]),
                "malloc dispatches to the class's own code");
  static_assert(serves(Plan::template release_table<PathNames>[kIndex + 1]),
                "free dispatches to the class's own code");

  static_assert(c.slots > 0 && size_t{c.slots} * c.size <= c.slab_bytes, "slots fit their slab");
  static_assert(c.slab_bytes % Plan::page_size == 0 && c.stride % Plan::page_size == 0,
                "slabs and gaps are whole pages");
  static_assert(c.stride >= c.slab_bytes + (Plan::guard_interval != 0 ? Plan::page_size : 0),
                "a stride holds its slab and its guard");
  static_assert(c.slabs > 0 && size_t{c.slabs} * c.stride <= kSegment, "strides fit their segment");
  static_assert(c.stride <= Plan::most_stride, "no stride is longer than most_stride");
  static_assert(is_exact_below(c.per_stride, c.stride, kSegment),
                "the stride's reciprocal is exact over a segment");
  static_assert(is_exact_below(c.per_slot, c.size, c.stride),
                "the slot's reciprocal is exact over a stride");

  static_assert(c.slots <= UINT16_MAX && (c.size > kMostFaultedEarly<Plan> ||
                                          c.slab_bytes / Plan::page_size >> kTouchedBits == 0),
                "a node can count its slab's slots and pages");
  static_assert(kNodes <= size_t{1} << Plan::node_bits, "an id can name every node");
  static_assert(c.cells == 2 ||
                    (c.cells == 1 && (c.size - Canary<Plan>::kBytes) >> SlotState::kSizeBits == 0),
                "a slot's state can hold every size of its class");
  static constexpr size_t kRecordsAt = excess(c.states_at, Bitmap::bytes_for(c.slots));
  static_assert(kRecordsAt >= sizeof(SegmentHeader) + kNodes * sizeof(SlabNode),
                "the records start after the nodes");
  static_assert(c.record_bytes >= sizeof(Cell) * c.cells * c.slots + Bitmap::bytes_for(c.slots),
                "a record holds its states and its bitmap apart");
  static_assert(c.states_at % alignof(uint64_t) == 0 && c.record_bytes % alignof(uint64_t) == 0,
                "bitmaps are aligned");
  static_assert(c.metadata_bytes >= kRecordsAt + ((kSegment - 1) / c.stride + 1) * c.record_bytes,
                "every address of a segment has a record");

  static_assert(is_power_of_two(c.choices) && c.choices <= 256, "one random byte makes a choice");
  static_assert(c.choices <= c.magazine && c.magazine <= UINT16_MAX,
                "a magazine holds its choices, and a batch can count it");
  static_assert(c.lanes == 0 || (is_power_of_two(c.lanes) && c.lanes <= kMostLanes &&
                                 c.lanes <= c.choices && c.lanes <= c.slots),
                "each lane has a slot and a choice");
  static_assert(has_its_own_bin(), "bins do not overlap");
  static_assert(bin_end(c) <= Plan::cache_entries || !(Plan::thread_caches || Plan::shared_caches),
                "bins fit their cache");
  static_assert(Plan::shared_caches || (c.choices == 1 && c.queue == 0 && c.shuffle == 0),
                "a thread with no cache still gets the quarantine and the random choice");
};

template <class Plan>
struct PlanChecks {
  template <size_t... kIndex>
  static constexpr bool check_classes(std::index_sequence<kIndex...> /*all*/) {
    constexpr size_t kInstantiated[] = {sizeof(ClassChecks<Plan, kIndex>)...};
    return kInstantiated[0] != 0;
  }

  static constexpr bool binds_each_class_in_order() {
    size_t bound = 0, in_place = 0;
    Plan::bind_classes([&](const ClassPlan& c) { in_place += c.index == bound++; });
    return bound == Plan::class_count && in_place == bound;
  }

  static_assert(is_power_of_two(Plan::page_size) && Plan::page_size <= Segment<Plan>::kBytes,
                "segments are whole pages");
  static_assert(is_power_of_two(Plan::table_entries) && Plan::table_entries > 1,
                "a mask finds a segment's entry");
  static_assert((Plan::table_entries << Plan::node_bits) - 1 <= SlabId(-1),
                "an id can name every segment");
  static_assert(Plan::arenas > 0 && Plan::arenas <= 256 && Plan::busy_arenas <= UINT16_MAX - 256,
                "a thread can name its home and its arena");
  static_assert(Plan::arenas > 1 || Plan::busy_arenas == 0,
                "one arena is compiled as the only one");
  static_assert(!Plan::check_on_allocate || Plan::wipe_on_free, "only wiped slots are checked");
  static_assert(Plan::template release_table<PathNames>[0].bytes == 0,
                "an address in no segment goes to no class");
  static_assert(binds_each_class_in_order(), "an arena sets up each class once");

  static constexpr bool kPassed = check_classes(std::make_index_sequence<Plan::class_count>{});
};

}  // namespace temper
