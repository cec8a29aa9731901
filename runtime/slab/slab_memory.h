// The pages under a class's slabs: mapping, guarding, prefaulting, purging and unmapping them.
// The caller holds the class's lock, and keeps the lists.
#pragma once

#include "slab/segment_table.h"

namespace temper {

// What the slabs of all classes share.
template <class Plan, class Os>
struct Ground {
  SegmentTable<Plan, Os> segments;
  Resources<Plan, Os> resources;
};

template <class Plan, class Os>
class SlabMemory {
 public:
  SlabMemory(const ClassPlan& c, Ground<Plan, Os>& ground)
      : c_(c),
        segments_(ground.segments),
        pages_(ground.resources.pages),
        access_(ground.segments.access()) {}

  // Makes a slab that is unmapped or sealed usable.
  Placed open(Slab<Plan> slab) {
    SlabNode& node = slab.node();
    if (!node.mapped) {
      const Placed placed = Os::map_at(slab.stride(c_), access_);
      if (placed == Placed::kYes) note_mapped(slab), advise(slab, slab.stride(c_));
      return placed;
    }
    if (!pages_.open(slab.memory(c_), node.seal, access_)) return Placed::kNoMemory;
    if (node.seal) advise(slab, slab.memory(c_));
    pages_.forget(node.seal);
    return Placed::kYes;
  }

  // What a dense segment maps at once, from its base: all of it, and a guard on either side.
  static constexpr size_t kMargin = Plan::guard_interval != 0 ? Plan::page_size : 0;
  static constexpr Range kDenseExtent = {0 - kMargin, Segment<Plan>::kBytes + 2 * kMargin};

  // The guards stay for good. To a segment next door they are like anyone else's mapping.
  void note_dense(const Segment<Plan>& segment) {
    const Range all = {segment.base(), Segment<Plan>::kBytes};
    segment.header().dense = true;
    for (size_t index = 0; index < c_.slabs; index++) note_mapped({&segment, index});
    if constexpr (kMargin != 0) {
      pages_.guard({all.start - kMargin, kMargin}, 1);
      pages_.guard({all.end(), kMargin}, 1);
    }
    advise({&segment, 0}, all);
  }

  // Each run of mapped strides is a mapping, and is paid for.
  void note_mapped(Slab<Plan> slab) {
    slab.node().mapped = true;  // before any read, or a fresh page of nodes would fault twice
    pages_.charge(1);
    pages_.refund(mapped_neighbours(slab));
    slab.segment->header().mapped++;
    if (slab.gap_is_guard(c_)) slab.gap_node().seal = pages_.guard(slab.gap(c_), 2);
  }

  // Faults in the pages up to `bytes`, whose slots are about to be handed out; or with `all`, the
  // whole slab in one call. Slots of several pages may never be filled, so they are left alone
  // unless they are short and the class is busy.
  void prefault(Slab<Plan> slab, size_t bytes, bool all) {
    SlabNode& node = slab.node();
    const size_t done = node.touched * Plan::page_size;
    if (bytes <= done || c_.size > (all ? kMostFaultedEarly<Plan> : Plan::page_size)) return;
    const uintptr_t start = slab.memory(c_).start;
    if (all && c_.slab_bytes - done > Plan::page_size &&
        Os::populate({start + done, c_.slab_bytes - done})) {
      bytes = c_.slab_bytes;
    } else if constexpr (Plan::check_on_allocate) {
      for (size_t at = done; at < bytes; at += Plan::page_size) Os::touch(start + at);
    }
    node.touched = static_cast<uint16_t>(round_up(bytes, Plan::page_size) / Plan::page_size);
  }

  // The first slot of an empty slab that was written after its free, or 0.
  [[nodiscard]] uintptr_t find_dirty_slot(Slab<Plan> slab) const {
    const Range touched = {slab.memory(c_).start, slab.node().touched * Plan::page_size};
    if (c_.size <= Plan::page_size && Os::is_zero(touched)) return 0;
    for (size_t number = 0; number < c_.slots; number++) {
      const Slot slot = slab.slot(c_, number);
      if (slot.state().history() != SlotState::kFreed) continue;
      if (!Os::is_zero({slot.address, c_.size})) return slot.address;
    }
    return 0;
  }

  // Returns an empty slab's pages and, if the plan says so, makes it trap.
  void purge(Slab<Plan> slab) {
    SlabNode& node = slab.node();
    node.touched = 0;
    if constexpr (Plan::seal_empty_slabs) {
      node.seal = pages_.seal(slab.memory(c_), between_protected_gaps(slab) ? 0 : 2);
    }
    if (!node.seal) pages_.discard(slab.memory(c_), access_);
  }

  // Unmaps the run of purged slabs that starts at `first`, if the budget allows the hole.
  // Returns how many strides that was.
  size_t unmap_run(Slab<Plan> first) {
    Slab<Plan> last = first;
    while (last.index + 1 < c_.slabs && is_purged({last.segment, last.index + 1})) last.index++;
    const size_t remaining = size_t{mapped_before(first)} + size_t{mapped_after(last)};
    if (remaining == 2 && !pages_.can_afford(1)) return 0;
    const auto set_mapped = [&](bool mapped) {
      for (Slab<Plan> slab = first; slab.index <= last.index; slab.index++) {
        slab.node().mapped = mapped;
      }
    };
    set_mapped(false);
    if (!Os::unmap(between(first.stride(c_).start, last.stride(c_).end()))) {
      return set_mapped(true), 0;
    }
    pages_.charge(remaining);
    pages_.refund(1);
    for (Slab<Plan> slab = first; slab.index <= last.index; slab.index++) {
      pages_.forget(slab.node().seal);
      if (slab.gap_is_guard(c_)) pages_.forget(slab.gap_node().seal);
    }
    const size_t count = last.index - first.index + 1;
    first.segment->header().mapped -= static_cast<uint32_t>(count);
    return count;
  }

  static bool is_purged(Slab<Plan> slab) {
    const SlabNode& node = slab.node();
    return node.mapped && (node.list == List::kEmpty || node.list == List::kQuarantine);
  }

  static bool starts_purged_run(Slab<Plan> slab) {
    return is_purged(slab) && (slab.index == 0 || !is_purged({slab.segment, slab.index - 1}));
  }

 private:
  // Fresh pages in a dense segment need the advice again, or they would stay a mapping apart.
  static void advise([[maybe_unused]] Slab<Plan> slab, [[maybe_unused]] Range range) {
    if constexpr (Plan::huge_pages_after != 0) {
      if (slab.is_dense()) Os::prefer_huge_pages(range);
    }
  }

  // The slab on either side, if it is mapped. It may lie in an adjoining segment under this lock.
  [[nodiscard]] Slab<Plan> before(Slab<Plan> slab) const {
    if (slab.index > 0) return if_mapped({slab.segment, slab.index - 1});
    return if_mapped({sibling(slab, slab.stride(c_).start - 1), c_.slabs - 1});
  }

  [[nodiscard]] Slab<Plan> after(Slab<Plan> slab) const {
    if (slab.index + 1 < c_.slabs) return if_mapped({slab.segment, slab.index + 1});
    return if_mapped({sibling(slab, slab.stride(c_).end()), 0});
  }

  static Slab<Plan> if_mapped(Slab<Plan> slab) {
    return slab.segment != nullptr && slab.node().mapped ? slab : Slab<Plan>{};
  }

  [[nodiscard]] const Segment<Plan>* sibling(Slab<Plan> slab, uintptr_t address) const {
    const Segment<Plan>& other = segments_.entry(address);
    const bool same = other.route(address) == c_.index + 1 && other.is_in(slab.segment->arena());
    return same ? &other : nullptr;
  }

  [[nodiscard]] bool mapped_before(Slab<Plan> slab) const {
    return before(slab).segment != nullptr;
  }
  [[nodiscard]] bool mapped_after(Slab<Plan> slab) const { return after(slab).segment != nullptr; }

  [[nodiscard]] size_t mapped_neighbours(Slab<Plan> slab) const {
    return size_t{mapped_before(slab)} + size_t{mapped_after(slab)};
  }

  // Such a slab is a mapping of its own already, so protecting it costs no more.
  [[nodiscard]] bool between_protected_gaps(Slab<Plan> slab) const {
    const auto is_protected = [&](Slab<Plan> s) {
      return s.gap_is_guard(c_) && s.gap_node().seal.means == Seal::kProtection;
    };
    return is_protected(slab) && (!mapped_before(slab) || is_protected(before(slab)));
  }

  const ClassPlan& c_;
  const SegmentTable<Plan, Os>& segments_;
  Pages<Plan, Os>& pages_;
  Access access_;
};

}  // namespace temper
