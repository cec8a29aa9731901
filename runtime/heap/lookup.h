// From any address to the block around it. Nothing here locks, waits, allocates or reads a block,
// so it works before the heap starts, in a signal handler that interrupted it, and after vfork.
#pragma once

#include "base/located.h"
#include "heap/sample_paths.h"
#include "slab/ruler.h"

namespace temper {

template <class Plan, class Os>
struct Lookup {
  using OneRoot = Root<Plan, Os>;
  using Sampled = SamplePaths<Plan, Os>;

  // The start that it gives has no memory tag.
  TEMPER_SLOW static Located locate(const OneRoot& root, const void* pointer) {
    const Directory<Plan>* table = root.table();
    if (table == nullptr) return {};
    const uintptr_t address = root.checks().tagging.address_of(as_address(pointer));
    const Segment<Plan>& segment = table->entry(address);
    if (segment.route(address) != 0) {
      const Located found = in_segment(segment, address);
      if (found.what != Located::kForeign) return found;
    }
    return outside_slabs(root, address);
  }

  // For an address at which the kernel found nothing mapped, so that it is nobody else's: a purged
  // slab that gave up its addresses, the stride after the last one in use, or a sample's old place.
  TEMPER_RARE static Located locate_unmapped(const OneRoot& root, uintptr_t address) {
    const Directory<Plan>* table = root.table();
    if (const Sample* sample = Sampled::find(as_pointer(address), root)) {
      return SampleLayout<Plan>::locate(*sample, address);
    }
    if (table == nullptr || table->entry(address).route(address) == 0) return {};
    const Segment<Plan>& segment = table->entry(address);
    const ClassPlan& c = segment.plan();
    const auto position = segment.position(c, address);
    if (position.stride >= c.slabs) return {};
    const Slab<Plan> slab = {&segment, position.stride};
    const List list = slab.node().list;
    if (list == List::kEmpty || list == List::kQuarantine) {
      const Slot slot = slab.slot(c, min<size_t>(position.slot, c.slots - 1));
      return {position.slot < c.slots ? Located::kFreed : Located::kGuard, c.size, slot.address};
    }
    if (list != List::kNone || slab.index == 0) return {};
    Located before = in_segment(segment, slab.stride(c).start - 1);
    if (before.what != Located::kForeign) before.what = Located::kGuard;
    return before;
  }

  // Bytes that may be accessed from the pointer on, or SIZE_MAX for memory that is not the heap's.
  // It is quick, and says 0 where only locate() could tell.
  TEMPER_INLINE static size_t known_room(const OneRoot& root, const void* pointer) {
    const Directory<Plan>* table = root.table();
    if (table == nullptr) [[unlikely]] {
      return SIZE_MAX;
    }
    const uintptr_t address = root.checks().tagging.address_of(as_address(pointer));
    const uintptr_t leaf = table->leaf_of(address);
    if (leaf == 0) return known_room_in_large(root, address);
    const Segment<Plan>& segment = table->entry_in(leaf, address);
    const size_t route = segment.route(address);
    if (route == 0) return known_room_outside_slabs(root, address);
    const Ruler& ruler = kRulers<Plan>[route];
    const Ruler::Reading at = ruler.read(address & (Segment<Plan>::kBytes - 1));
    if (at.slot >= ruler.slots) [[unlikely]] {
      return 0;
    }
    Slot slot = {0, segment.cell_at(ruler.cell(at))};
    size_t within = ruler.within_slot(at);
    asm("" : "+r"(slot.cell), "+r"(within));  // or GCC keeps their parts, and runs out of registers
    const SlotState state = slot.state();
    if (!state.is_live()) [[unlikely]] {
      return 0;
    }
    const size_t size = slot.size(ruler.cell_bytes > sizeof(Cell), state);
    const size_t usable = OneRoot::Checks::usable(Plan::classes[route - 1], size);
    size_t room = 0;
    if (__builtin_sub_overflow(usable, within, &room)) [[unlikely]] {
      return 0;
    }
    return room;
  }

 private:
  // Every home of blocks other than the slabs answers in both of these.
  static Located outside_slabs(const OneRoot& root, uintptr_t address) {
    const Sample* sample = Sampled::find(as_pointer(address), root);
    if (sample != nullptr && sample->mapped.get()) {
      return SampleLayout<Plan>::locate(*sample, address);
    }
    Located found;
    if constexpr (kOutlinesLargeBlocks<Plan>) found = root.outlines().locate(address);
    if constexpr (Sampled::kEveryBlock) {
      const State<Plan, Os>* state = root.started_state();
      if (state != nullptr && root.wants_samples()) {
        found.history = state->samples.large.history(found.start);
      }
    }
    return found;
  }

  TEMPER_INLINE static size_t known_room_outside_slabs(const OneRoot& root, uintptr_t address) {
    if constexpr (Sampled::kOn) {
      if (root.table()->entry(address).metadata_if_bare(address) != nullptr) return 0;
    }
    return known_room_in_large(root, address);
  }

  TEMPER_INLINE static size_t known_room_in_large(const OneRoot& root, uintptr_t address) {
    if constexpr (kOutlinesLargeBlocks<Plan>) return root.outlines().known_room(address);
    return SIZE_MAX;
  }

  // A stride that is not mapped may hold anyone's mapping, whatever its slots once were.
  static Located in_segment(const Segment<Plan>& segment, uintptr_t address) {
    const ClassPlan& c = segment.plan();
    const auto position = segment.position(c, address);
    const Slab<Plan> slab = {&segment, min<size_t>(position.stride, c.slabs - 1)};
    if (!slab.node().mapped) return {};
    if (position.stride < c.slabs && position.slot < c.slots) {
      return in_slot(c, slab.slot(c, position.slot));
    }
    Slot nearest = slab.slot(c, c.slots - 1);
    if (slab.index + 1 < c.slabs) {
      const Slot next = Slab<Plan>{&segment, slab.index + 1}.slot(c, 0);
      const bool nearer = next.address - address <= address - (nearest.address + c.size);
      if (nearer && in_slot(c, next).start != 0) nearest = next;
    }
    Located found = in_slot(c, nearest);
    found.what = Located::kGuard;
    return found;
  }

  static Located in_slot(const ClassPlan& c, Slot slot) {
    const SlotState state = slot.state();
    if (state.is_live()) {
      const size_t size = slot.size(c, state);
      return {Located::kLive, c.size, slot.address, size, OneRoot::Checks::usable(c, size)};
    }
    if (state.history() == SlotState::kUnused) return {Located::kUnused, c.size};
    return {Located::kFreed, c.size, slot.address};
  }
};

}  // namespace temper
