// The slabs of one class in one arena. Its lock guards it, and its segments' nodes and bitmaps.
//
// Invariant: each slab that was ever carved is on exactly one list, the one its node names.
//   partial     some of its bits are set      full   all are
//   warm        none are, and it has its pages
//   quarantine  none are; purged, and held back, the oldest at the front
//   empty       none are; purged, and free for use
//   guard       a gap that is a guard, or a slab whose addresses another mapping has taken
#pragma once

#include <initializer_list>

#include "base/statistics.h"
#include "slab/lanes.h"
#include "slab/slab_memory.h"

namespace temper {

template <class Plan, class Os>
class SizeClass {
 public:
  void bind(const ClassPlan& c, size_t arena, Ground<Plan, Os>& ground) {
    c_ = &c;
    arena_ = static_cast<uint32_t>(arena);
    ground_ = &ground;
  }

  // Takes up to `wanted` free slots, and returns how many; fewer only when memory is out.
  // The lowest address comes last, since a magazine offers its last entry next. Programs often walk
  // their blocks in the order they got them, and the CPU can follow a walk upwards.
  // A class with lanes may be given the pick that will bring each slot among the choices.
  size_t take(Slot* out, size_t wanted, const Pick* picks) {
    size_t left = wanted;
    while (left > 0 && (!list(List::kPartial).empty() || add_partial_slab())) {
      left -= take_from(slab_with(list(List::kPartial).front()), out, left, picks);
    }
    if (left > 0) __builtin_memmove(out, out + left, (wanted - left) * sizeof(Slot));
    taken_ += wanted - left;
    remote_ = static_cast<uint32_t>(excess(remote_, wanted));
    return wanted - left;
  }

  // Takes back the first of the slots and those after it in the same slab, and returns how many.
  // Requires slots that are taken and not live, the first of them from this segment of this class.
  size_t give_back(const Segment<Plan>& segment, const Slot* slots, size_t count) {
    const ClassPlan& c = *c_;
    const Slab<Plan> slab = {&segment, segment.position(c, slots[0].address).stride};
    const Range range = slab.memory(c);
    const Reciprocal per_slot = c.per_slot;
    SlabNode& node = slab.node();
    uint16_t first_open = node.first_open;  // in a register for the loop
    Bitmap bitmap(segment.bitmap(c, slab.index), first_open);
    size_t done = 0;
    do {
      bitmap.clear(per_slot.divide(slots[done].address - range.start));
    } while (++done < count && slots[done].address - range.start < range.bytes);

    node.first_open = first_open;
    node.taken = static_cast<uint16_t>(node.taken - done);
    taken_ -= done;
    if (node.taken == 0) {
      move(slab.id(), List::kWarm);
      retention().retain(c.slab_bytes);
    } else if (node.list == List::kFull) {
      move(slab.id(), List::kPartial);
    }
    return done;
  }

  // For slots that another arena's thread freed. Where a quarter or more go that way, lanes would
  // only make the two threads share more cache lines.
  void note_remote(size_t slots) {
    if (c_->lanes != 0) remote_ = static_cast<uint32_t>(min<size_t>(remote_ + 4 * slots, 1 << 16));
  }

  [[nodiscard]] size_t full_bytes() const { return list(List::kFull).size() * c_->slab_bytes; }
  [[nodiscard]] bool has_warm_slab() const { return !list(List::kWarm).empty(); }

  // Sends the slab that has been warm longest to quarantine. Requires has_warm_slab().
  // This is the last chance to see a write after free in it. Then it stays, for the report to read.
  Misuse purge_warm_slab() {
    const Slab<Plan> slab = slab_with(list(List::kWarm).front());
    if constexpr (Plan::check_on_allocate && Plan::abort_on_misuse) {
      const uintptr_t dirty = memory().find_dirty_slot(slab);
      if (dirty != 0) return {Mistake::kWriteAfterFree, c_->size, dirty};
    }
    memory().purge(slab);
    retention().lost_idle(c_->slab_bytes);
    quarantine(slab.id());
    SegmentHeader& header = slab.segment->header();
    if (--header.open == 0 && header.mapped > c_->slabs / 2 && !is_cycling()) {
      unmap_idle(*slab.segment);
    }
    return {};
  }

  // Gives up the address space of purged slabs. Their addresses stay this class's.
  void unmap_purged() {
    for (const List name : {List::kEmpty, List::kQuarantine}) {
      for (SlabId id = list(name).front(); id != 0; id = node_with(id).links.next) {
        if (memory().starts_purged_run(slab_with(id))) mapped_ -= memory().unmap_run(slab_with(id));
      }
    }
  }

  void populate() const {
    for (const List name : {List::kWarm, List::kPartial, List::kFull}) {
      for (SlabId id = list(name).front(); id != 0; id = node_with(id).links.next) {
        Os::populate(slab_with(id).memory(*c_));
      }
    }
  }

  // The slabs on a list, the newest first, for as long as `visit(slab)`.
  template <class Visit>
  void each_slab(List name, Visit visit) const {
    SlabId id = list(name).back();
    while (id != 0 && visit(slab_with(id))) id = node_with(id).links.previous;
  }

  // Counts slots in caches as in use; the caller knows how many those are.
  void add_to(Statistics& statistics) const {
    statistics.small_blocks += taken_;
    statistics.small_in_use += taken_ * c_->size;
    statistics.small_retained += list(List::kWarm).size() * c_->slab_bytes;
    statistics.small_mapped += size_t{mapped_} * c_->slab_bytes;
  }

 private:
  friend struct temper::Inspector;

  // A class that has filled this many slabs is likely to fill the next.
  static constexpr size_t kBusy = 4;

  // Fills the last of the `wanted` places.
  TEMPER_SLOW size_t take_from(Slab<Plan> slab, Slot* out, size_t wanted, const Pick* picks) {
    const ClassPlan& c = *c_;
    SlabNode& node = slab.node();
    const size_t open = min<size_t>(wanted, c.slots - node.taken);
    const bool busy = list(List::kFull).size() >= kBusy;
    const bool in_lanes = picks != nullptr && busy && remote_ == 0 && open >= c.choices;
    const size_t count = in_lanes ? min(open, kMostDealt) : open;
    Slot* const batch = out + (wanted - count);
    const Slot first = slab.slot(c, 0);
    const size_t size = c.size, cells = c.cells;
    const auto deal = [=](size_t place, size_t number) {
      batch[place] = {first.address + number * size, first.cell + number * cells};
    };
    if (in_lanes) {
      deal_in_lanes(c, slab.bitmap(c), directions(slab), picks + (wanted - count), count, deal);
      memory().prefault(slab, c.slab_bytes, true);
    } else {
      slab.bitmap(c).take_lowest(count, deal);
      memory().prefault(slab, batch->address + size - first.address, busy);
    }
    node.taken = static_cast<uint16_t>(node.taken + count);
    if (node.taken == c.slots) move(slab.id(), List::kFull);
    return count;
  }

  size_t directions(Slab<Plan> slab) {
    if (secret_ == 0) secret_ = static_cast<uint32_t>(ground_->resources.random_below(UINT32_MAX));
    const uint64_t mixed = (slab.id() ^ secret_) * 0x9e3779b97f4a7c15;
    return (mixed ^ mixed >> 32) * 0x9e3779b97f4a7c15 >> (64 - kMostLanes);
  }

  // The quarantine is cut short only when there is no other way.
  TEMPER_SLOW bool add_partial_slab() {
    if (has_warm_slab()) {
      move(list(List::kWarm).back(), List::kPartial);
      retention().reuse(c_->slab_bytes);
      return true;
    }
    if (!list(List::kEmpty).empty() || !list(List::kQuarantine).empty()) {
      retention().regret(c_->slab_bytes);
    }
    return reopen(List::kEmpty) || carve() || reopen(List::kQuarantine);
  }

  bool reopen(List name) {
    while (!list(name).empty()) {
      const SlabId id = name == List::kEmpty ? list(name).back() : list(name).front();
      const Placed placed = open(slab_with(id));
      if (placed != Placed::kOccupied) return placed == Placed::kYes;
      move(id, List::kGuard);
    }
    return false;
  }

  bool carve() {
    if (next_.segment != nullptr && next_.index < c_->slabs) {
      const Placed placed = open(next_);
      if (placed == Placed::kYes) next_.index++;
      if (placed != Placed::kOccupied) return placed == Placed::kYes;
      next_.index = c_->slabs;
    }
    if (carve_dense()) return true;
    // Starting at random hides the distance between classes, and spreads them over the TLB.
    const bool at_random = Plan::random_segments && next_.segment == nullptr;
    const size_t first = at_random ? ground_->resources.random_below(c_->slabs) : 0;
    const auto* segment = claim(Segment<Plan>::extent(*c_, first));
    if (segment == nullptr) return false;
    memory().note_mapped({segment, first});
    mapped_++;
    note_open({segment, first});
    next_ = {segment, first + 1};
    return true;
  }

  // Only for slots so short that a full slab is resident whatever the program does with them.
  bool carve_dense() {
    if (Plan::huge_pages_after == 0 || c_->size > kMostFaultedEarly<Plan>) return false;
    if (full_bytes() < Plan::huge_pages_after) return false;
    if (!ground_->resources.pages.has_plenty()) return false;
    const auto* segment = claim(SlabMemory<Plan, Os>::kDenseExtent);
    if (segment == nullptr) return false;
    memory().note_dense(*segment);
    mapped_ += c_->slabs;
    note_open({segment, 0});
    next_ = {segment, 1};
    return true;
  }

  const Segment<Plan>* claim(Range mapped) {
    return ground_->segments.claim(*c_, arena_, mapped, next_.segment, ground_->resources);
  }

  Placed open(Slab<Plan> slab) {
    const bool was_mapped = slab.node().mapped;
    const Placed placed = memory().open(slab);
    if (placed != Placed::kYes) return placed;
    if (!was_mapped) mapped_++;
    note_open(slab);
    return placed;
  }

  void note_open(Slab<Plan> slab) {
    if (slab.node().list == List::kNone && slab.gap_is_guard(*c_))
      move(slab.id() + 1, List::kGuard);
    *slab.segment->bitmap(*c_, slab.index) = 0;  // as it is; a fresh page read first faults twice
    move(slab.id(), List::kPartial);
    slab.segment->header().open++;
    retention().gained(c_->slab_bytes);
  }

  // The slab that leaves is the oldest or, with a random stage, any of the oldest.
  void quarantine(SlabId id) {
    move(id, List::kQuarantine);
    const IndexList<SlabId>& held = list(List::kQuarantine);
    if (held.size() <= Plan::quarantine_length + Plan::quarantine_random) return;
    const size_t position = ground_->resources.random_below(Plan::quarantine_random + 1);
    move(held.nth(position, links()), List::kEmpty);
  }

  // A quarantine that is longer than a segment leaves whole segments idle even in steady use, and
  // they are soon wanted again. A heap that has shrunk shows by the slabs that pile up after it.
  // The program may need the address space of a quarantine that is very long in bytes.
  [[nodiscard]] bool is_cycling() const {
    if (Plan::quarantine_length * c_->stride > size_t{16} << 20) return false;
    return Plan::quarantine_length > c_->slabs && list(List::kEmpty).size() < c_->slabs &&
           ground_->resources.pages.has_plenty();
  }

  // A segment with no open slab gives back its page tables and its records as well. Those of slots
  // of several pages are few, and say which slots must be read through.
  void unmap_idle(const Segment<Plan>& segment) {
    for (Slab<Plan> slab = {&segment, 0}; slab.index < c_->slabs; slab.index++) {
      if (memory().starts_purged_run(slab)) mapped_ -= memory().unmap_run(slab);
    }
    if (segment.header().mapped == 0 && c_->size <= Plan::page_size) {
      ground_->resources.discard_metadata(segment.records(*c_));
    }
  }

  TEMPER_SLOW void move(SlabId id, List to) {
    SlabNode& node = node_with(id);
    if (node.list != List::kNone) list(node.list).remove(id, links());
    list(to).push_back(id, links());
    node.list = to;
  }

  [[nodiscard]] SlabNode& node_with(SlabId id) const {
    const Segment<Plan>& segment = ground_->segments.directory().at(id >> Plan::node_bits);
    return segment.node(id & ((1U << Plan::node_bits) - 1));
  }

  [[nodiscard]] auto links() const {
    return [this](SlabId id) -> Links<SlabId>& { return node_with(id).links; };
  }

  [[nodiscard]] Slab<Plan> slab_with(SlabId id) const {
    return {&ground_->segments.directory().at(id >> Plan::node_bits),
            (id & ((1U << Plan::node_bits) - 1)) / Slab<Plan>::kNodes};
  }

  IndexList<SlabId>& list(List name) { return lists_[static_cast<size_t>(name) - 1]; }
  [[nodiscard]] const IndexList<SlabId>& list(List name) const {
    return lists_[static_cast<size_t>(name) - 1];
  }

  [[nodiscard]] SlabMemory<Plan, Os> memory() const { return {*c_, *ground_}; }
  [[nodiscard]] Retention<Plan>& retention() const { return ground_->resources.retention; }

  const ClassPlan* c_ = nullptr;
  Ground<Plan, Os>* ground_ = nullptr;
  size_t taken_ = 0;  // slots that are live or in a cache
  IndexList<SlabId> lists_[6];
  uint32_t arena_ = 0;
  uint32_t secret_ = 0;   // behind the directions of lanes
  uint32_t mapped_ = 0;   // strides
  uint32_t remote_ = 0;   // slots to take before lanes are used again
  Slab<Plan> next_ = {};  // the first that was never carved, in the newest segment
};

}  // namespace temper
