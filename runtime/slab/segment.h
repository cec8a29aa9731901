// A segment: an aligned run of addresses that belongs to one class of one arena for good.
//
// It is a claim, not a mapping. Each stride is mapped when its slab is first needed, so only slabs
// count towards a limit on address space.
#pragma once

#include "base/bitmap.h"
#include "base/bytes.h"
#include "base/index_list.h"
#include "os/pages.h"
#include "slab/slot.h"

namespace temper {

// The table index of a segment, then the index of a node within it. Entry 0 is never claimed.
using SlabId = uint32_t;

// The paper's five lists, with the empty slabs that still have their pages on a list of their own.
enum class List : uint8_t { kNone, kEmpty, kWarm, kPartial, kFull, kQuarantine, kGuard };

inline constexpr unsigned kTouchedBits = 13;

// One for each slab and, where there are guards, one for the gap after it. Its class's lock
// guards it.
struct SlabNode {
  Links<SlabId> links;
  uint16_t taken;                   // bits set in the bitmap
  uint16_t first_open;              // for Bitmap
  uint16_t touched : kTouchedBits;  // pages from the start that were faulted in ahead of use
  List list : 3;
  Published<bool> mapped;  // never true of addresses that the kernel could give to another
  Seal seal;
};

struct alignas(16) SegmentHeader {
  uint32_t mapped;  // strides
  uint32_t open;    // slabs that are warm, partial or full
  bool dense;       // it is meant for huge pages, so its only guards lie just outside it
};

// An entry of the segment table. It is written once, and read without a lock.
template <class Plan>
class Segment {
 public:
  static constexpr size_t kBytes = size_t{1} << Plan::segment_shift;
  static constexpr size_t kNodesPerStride = Plan::guard_interval != 0 ? 2 : 1;
  static constexpr unsigned kClassBits = 64 - __builtin_clzl(Plan::class_count);
  static_assert(((Plan::arenas + Plan::busy_arenas) << kClassBits) <= kBytes);

  static constexpr size_t table_index(uintptr_t address) {
    return (address >> Plan::segment_shift) & (Plan::table_entries - 1);
  }

  // What is mapped for a slab, from the segment's base: its stride and, for the last, all the rest.
  // So a full segment leaves no hole before the next.
  static constexpr Range extent(const ClassPlan& c, size_t index) {
    return between(index * c.stride, index + 1 == c.slabs ? kBytes : (index + 1) * c.stride);
  }

  void publish(uintptr_t base, size_t arena, const ClassPlan& c, void* metadata) {
    metadata_ = static_cast<char*>(metadata);
    word_.template store<kRelease>(base | arena << kClassBits | (c.index + 1));
  }

  // A bare segment has no slabs and no route. What it holds is its claimant's business.
  void publish_bare(uintptr_t base, void* metadata) {
    metadata_ = static_cast<char*>(metadata);
    word_.template store<kRelease>(base);
  }

  // Null unless this entry covers the address, and is bare.
  [[nodiscard]] TEMPER_INLINE void* metadata_if_bare(uintptr_t address) const {
    const uintptr_t word = word_.template load<kAcquire>();
    return word == round_down(address, kBytes) && word != 0 ? metadata_ : nullptr;
  }

  // One more than the class of the address, or 0 where this entry does not cover it.
  [[nodiscard]] TEMPER_INLINE size_t route(uintptr_t address) const {
    const uintptr_t word = word_.template load<kAcquire>();
    if ((word ^ address) >= kBytes) [[unlikely]] {
      return 0;
    }
    return word & ((size_t{1} << kClassBits) - 1);
  }

  [[nodiscard]] bool claimed() const { return word() != 0; }

  // Requires a claimed entry, and all that follows it one that is not bare.
  [[nodiscard]] uintptr_t base() const { return round_down(word(), kBytes); }
  [[nodiscard]] TEMPER_INLINE size_t arena() const {
    return Plan::arenas == 1 ? 0 : (word() & (kBytes - 1)) >> kClassBits;
  }
  [[nodiscard]] TEMPER_INLINE bool is_in(size_t arena) const {
    return Plan::arenas == 1 || ((word() >> kClassBits ^ arena) & (kBytes - 1) >> kClassBits) == 0;
  }
  [[nodiscard]] TEMPER_INLINE const ClassPlan& plan() const {
    return Plan::classes[(word() & ((size_t{1} << kClassBits) - 1)) - 1];
  }

  struct Position {
    size_t stride;
    size_t slot;
    bool is_slot_start;
  };

  TEMPER_INLINE static constexpr Position position(const ClassPlan& c, uintptr_t address) {
    const size_t offset = address & (kBytes - 1);
    const size_t stride = c.per_stride.divide(offset);
    const size_t within = offset - stride * c.stride;
    const size_t slot = c.per_slot.divide(within);
    return {stride, slot, slot * c.size == within && slot < c.slots};
  }

  [[nodiscard]] TEMPER_INLINE Cell* cell(const ClassPlan& c, size_t stride, size_t slot) const {
    return reinterpret_cast<Cell*>(states(c, stride)) + slot * c.cells;
  }

  [[nodiscard]] TEMPER_INLINE Cell* cell_at(size_t offset) const {
    return reinterpret_cast<Cell*>(metadata_ + offset);
  }

  [[nodiscard]] uint64_t* bitmap(const ClassPlan& c, size_t stride) const {
    return reinterpret_cast<uint64_t*>(states(c, stride) - Bitmap::bytes_for(c.slots));
  }

  [[nodiscard]] Range records(const ClassPlan& c) const {
    return between(as_address(bitmap(c, 0)), as_address(metadata_) + c.metadata_bytes);
  }

  [[nodiscard]] SegmentHeader& header() const {
    return *reinterpret_cast<SegmentHeader*>(metadata_);
  }

  [[nodiscard]] SlabNode& node(size_t index) const {
    return reinterpret_cast<SlabNode*>(metadata_ + sizeof(SegmentHeader))[index];
  }

 private:
  friend struct temper::Inspector;

  [[nodiscard]] TEMPER_INLINE uintptr_t word() const { return word_.template load<kRelaxed>(); }

  [[nodiscard]] TEMPER_INLINE char* states(const ClassPlan& c, size_t stride) const {
    return metadata_ + c.states_at + stride * c.record_bytes;
  }

  Atomic<uintptr_t> word_;  // the base, the arena, and one more than the class
  char* metadata_ = nullptr;
};

// A view of one stride of a segment.
template <class Plan>
struct Slab {
  static constexpr size_t kNodes = Segment<Plan>::kNodesPerStride;

  const Segment<Plan>* segment;
  size_t index;

  // The gap's node, where it has one, is id() + 1.
  [[nodiscard]] SlabId id() const {
    const size_t entry = Segment<Plan>::table_index(segment->base());
    return static_cast<SlabId>(entry << Plan::node_bits | index * kNodes);
  }

  [[nodiscard]] SlabNode& node() const { return segment->node(index * kNodes); }
  [[nodiscard]] SlabNode& gap_node() const { return segment->node(index * kNodes + 1); }

  [[nodiscard]] Bitmap bitmap(const ClassPlan& c) const {
    return {segment->bitmap(c, index), node().first_open};
  }

  [[nodiscard]] Range stride(const ClassPlan& c) const {
    const Range extent = Segment<Plan>::extent(c, index);
    return {segment->base() + extent.start, extent.bytes};
  }

  [[nodiscard]] Range memory(const ClassPlan& c) const { return {stride(c).start, c.slab_bytes}; }
  [[nodiscard]] Range gap(const ClassPlan& c) const {
    return between(memory(c).end(), stride(c).end());
  }

  [[nodiscard]] Slot slot(const ClassPlan& c, size_t number) const {
    return {segment->base() + index * c.stride + number * c.size, segment->cell(c, index, number)};
  }

  // A segment's last gap is always a guard, since another segment may follow it.
  [[nodiscard]] bool has_guard(const ClassPlan& c) const {
    if constexpr (Plan::guard_interval == 0) {
      return false;
    } else {
      return (index + 1) % Plan::guard_interval == 0 || index + 1 == c.slabs;
    }
  }

  [[nodiscard]] bool is_dense() const {
    return Plan::huge_pages_after != 0 && segment->header().dense;
  }
  [[nodiscard]] bool gap_is_guard(const ClassPlan& c) const { return has_guard(c) && !is_dense(); }
};

}  // namespace temper
