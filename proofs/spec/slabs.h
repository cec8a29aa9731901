// Each slab is on exactly one list, and that list agrees with its bitmap. A bit is set exactly when
// its slot is live or in one cache. Guards are where the plan puts them.
#pragma once

#include "spec/caches.h"
#include "spec/samples.h"

namespace temper::spec {

class SlabCheck {
 public:
  SlabCheck(Ledger& ledger, HeapState& state)
      : ledger_(ledger),
        state_(state),
        table_(state.small.ground.segments.directory()),
        cached_(check_caches(ledger, state)) {}

  void run() {
    ledger_.own_metadata({as_address(&table_), sizeof table_});
    constexpr size_t kLeafBytes = Directory<Plan>::kLeafEntries * sizeof(Segment<Plan>);
    require(sim::holds_zeros({as_address(&table_), kLeafBytes}), "the empty leaf stays empty");
    for (const auto& leaf : Inspector::leaves(table_)) {
      const uintptr_t offset = leaf.load<kRelaxed>();
      if (offset != 0) ledger_.own_metadata({as_address(&table_) + offset, kLeafBytes});
    }
    require(!table_.at(0).claimed(), "the table's first entry stays free");
    for (size_t i = 0; i < Plan::table_entries; i++) check_segment(table_.at(i));
    for (size_t arena = 0; arena < state_.small.arenas.open_count(); arena++) {
      for (const ClassPlan& c : Plan::classes) check_class(arena, c);
    }
    require(unlisted_ == 0, "each slab is on exactly one list");
    require(found_in_caches_ == cached_.size(), "each entry of a cache is a slot of its class");
  }

 private:
  static bool is_open(List list) {
    return list == List::kWarm || list == List::kPartial || list == List::kFull;
  }

  [[nodiscard]] SlabNode& node_with(SlabId id) const {
    const size_t entry = id >> Plan::node_bits;
    require(entry < Plan::table_entries && table_.at(entry).claimed(), "a link names a segment");
    return table_.at(entry).node(id & ((1U << Plan::node_bits) - 1));
  }

  void check_class(size_t arena, const ClassPlan& c) {
    auto& entry = Inspector::entry(state_.small.arenas, arena, c.index);
    if (arena >= Plan::arenas) ledger_.own_metadata({as_address(&entry), sizeof entry});
    const auto& slabs = Inspector::data(entry.slabs);
    const auto links = [&](SlabId id) { return node_with(id).links; };
    Quarantine quarantine = {as_address(&entry),
                             Plan::quarantine_length + Plan::quarantine_random,
                             Plan::quarantine_random,
                             {},
                             {}};
    bool has_empty = false;
    size_t number = 0;
    for (const IndexList<SlabId>& list : Inspector::lists(slabs)) {
      const auto name = static_cast<List>(++number);
      check_list(list, links, [&](SlabId id) {
        const Segment<Plan>& segment = table_.at(id >> Plan::node_bits);
        require(node_with(id).list == name, "a slab is on the list that its node names");
        require(segment.arena() == arena && &segment.plan() == &c, "a slab is on its class's list");
        unlisted_--;
        has_empty |= name == List::kEmpty;
        if (name == List::kQuarantine) quarantine.waiting.push_back(id);
        if (is_open(name)) quarantine.in_use.push_back(id);
      });
    }
    require(quarantine.waiting.size() <= quarantine.capacity, "a quarantine is within its length");
    ledger_.summary.quarantines.push_back(std::move(quarantine));

    const Slab<Plan> next = Inspector::uncarved(slabs);
    const bool can_carve =
        next.segment != nullptr && next.index < c.slabs && machine.is_free(next.stride(c));
    if (claimed_ == Plan::table_entries - 1 && !has_empty && !can_carve) {
      ledger_.summary.out_of_slabs = true;
    }
  }

  void check_segment(const Segment<Plan>& segment) {
    if (!segment.claimed()) return ledger_.summary.segments.push_back(0);
    claimed_++;
    if (is_bare(segment)) return check_sample_segment(ledger_, segment);
    const ClassPlan& c = segment.plan();
    ledger_.summary.segments.push_back(segment.base() << 16 | segment.arena() << 8 | c.index);
    ledger_.summary.territory.push_back({segment.base(), segment.kBytes});
    ledger_.own_metadata({as_address(&segment.header()), c.metadata_bytes});
    size_t mapped = 0, open = 0;
    const Segment<Plan>& below = table_.entry(segment.base() - 1);
    bool in_run = below.route(segment.base() - 1) == c.index + 1 && below.is_in(segment.arena()) &&
                  Slab<Plan>{&below, c.slabs - 1}.node().mapped;
    for (Slab<Plan> slab = {&segment, 0}; slab.index < c.slabs; slab.index++) {
      const SlabNode& node = slab.node();
      if (node.list != List::kNone) unlisted_++;
      if (Plan::guard_interval != 0 && slab.gap_node().list != List::kNone) unlisted_++;
      if (node.mapped && !in_run) ledger_.mappings++;
      in_run = node.mapped;
      mapped += node.mapped;
      open += is_open(node.list);
      check_pages(c, slab);
      check_slots(c, slab);
    }
    require(segment.header().mapped == mapped && segment.header().open == open,
            "a segment counts its slabs");
  }

  void check_pages(const ClassPlan& c, Slab<Plan> slab) {
    const SlabNode& node = slab.node();
    require(!is_open(node.list) || (node.mapped && !node.seal), "a slab in use has its pages");
    if (!node.mapped) return;
    require(node.list != List::kNone && node.list != List::kGuard, "a mapped slab can be used");
    ledger_.own(slab.stride(c));
    ledger_.mappings += node.seal.mappings;
    require(node.seal ? machine.traps(slab.memory(c)) : machine.is_writable(slab.memory(c)),
            "a slab traps exactly when it is sealed");
    if (Plan::seal_empty_slabs && !is_open(node.list) && !node.seal) {
      ledger_.summary.missing_seals++;
    }
    constexpr size_t kInterval = max<size_t>(Plan::guard_interval, 1);
    if (Plan::guard_interval != 0 &&
        (slab.index % kInterval == kInterval - 1 || slab.index == c.slabs - 1)) {
      require(slab.gap_node().list == List::kGuard, "a guard is on the list of guards");
      ledger_.guard(slab.gap(c), slab.gap_node().seal);
    }
  }

  void check_slots(const ClassPlan& c, Slab<Plan> slab) {
    const SlabNode& node = slab.node();
    const uint64_t* bitmap = slab.segment->bitmap(c, slab.index);
    size_t taken = 0;
    for (size_t number = 0; number < c.slots; number++) {
      const size_t bit = bitmap[number / 64] >> (number % 64) & 1;
      taken += bit;
      require(holders(c, slab.slot(c, number), node.mapped && !node.seal) == bit,
              "a bit is set exactly when its slot is live or in one cache");
    }
    require(node.taken == taken, "a slab counts its bits");
    require((node.list == List::kFull) == (taken == c.slots) &&
                (node.list == List::kPartial) == (taken != 0 && taken != c.slots),
            "a slab's list agrees with its bitmap");
  }

  size_t holders(const ClassPlan& c, Slot slot, bool accessible) {
    size_t count = 0;
    for (const Cached& entry : cached_) {
      count += entry.slot.address == slot.address && entry.slot.cell == slot.cell &&
               entry.class_index == c.index;
    }
    found_in_caches_ += count;

    const SlotState state = slot.state();
    Summary& summary = ledger_.summary;
    if (state.is_live()) {
      check_live(ledger_, slot.address, slot.size(c, state), state.kind(),
                 c.size - Canary<Plan>::kBytes);
      if (c.queue != 0) summary.blocks_to_hold.push_back(slot.address);
      return count + 1;
    }
    if (state.history() != SlotState::kUnused) summary.freed.push_back(slot.address);
    if (accessible) summary.exposed.push_back({slot.address, c.size});
    if (accessible && Plan::wipe_on_free && slot.address != sim::program().dirty()) {
      require(sim::holds_zeros({slot.address, c.size}), "a free slot is zero");
    }
    return count;
  }

  Ledger& ledger_;
  HeapState& state_;
  const Directory<Plan>& table_;
  std::vector<Cached> cached_;
  size_t found_in_caches_ = 0;
  size_t claimed_ = 0;
  size_t unlisted_ = 0;  // nodes that name a list, less those found on one
};

}  // namespace temper::spec
