// From an address to a slot and its state, and that state's changes.
#include "contracts.h"

namespace temper {

PROOF segment_route(size_t /*only*/) {
  const uintptr_t address = proof_any("address");
  const size_t entry = Segment<Plan>::table_index(address);
  proof_require(entry < Plan::table_entries, "every address has an entry");
  Segment<Plan> segment;
  proof_require(segment.route(address) == 0, "an unclaimed entry covers nothing");

  const uintptr_t base = any_bits("segment", 64 - Plan::segment_shift) << Plan::segment_shift;
  const size_t arena = any_below("arena", kAllArenas);
  ClassPlan c{};
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  segment.publish(base, arena, c, nullptr);
  const bool inside = address - base < kSegmentBytes;
  proof_require(segment.route(address) == (inside ? c.index + 1 : 0),
                "an entry covers exactly its segment, and names its class");
  proof_require(!inside || entry == Segment<Plan>::table_index(base), "a segment has one entry");
  proof_require(segment.base() == base && segment.arena() == arena,
                "an entry gives back what was published");
  the_class = &Plan::classes[c.index];
  replace("Segment::plan", segment_plan), proof_subject("Segment::plan");
  static_cast<void>(segment.plan());

  the_class = &c, the_base = base, published_arena = arena;
  replace("Segment::base", segment_base), proof_subject("Segment::base");
  static_cast<void>(segment.base());
  replace("Segment::route", segment_route_of), proof_subject("Segment::route");
  static_cast<void>(segment.route(address));
}

// Any one leaf has been made, at any address. Each entry has a place of its own in it.
PROOF directory_entries(size_t /*only*/) {
  using Table = Directory<Plan>;
  auto& directory = any_object<Table>("directory");
  the_address = proof_any("address");
  the_index = the_address / kSegmentBytes % Plan::table_entries;
  the_leaf = directory.offsets_[the_index / Table::kLeafEntries].load<kRelaxed>();
  the_entry = static_cast<Segment<Plan>*>(as_pointer(as_address(directory.empty_) + the_leaf)) +
              the_index % Table::kLeafEntries;
  auto& table = any_object<SegmentTable<Plan, Process>>("table");
  table.attach(directory, Access::kData);
  replace("Directory::at", directory_at), rely_on_the_directory();
  proof_subject("Directory::at"), static_cast<void>(directory.at(the_index));
  proof_subject("Directory::entry"), static_cast<void>(directory.entry(the_address));
  proof_subject("SegmentTable::entry"), static_cast<void>(table.entry(the_address));
  proof_subject("Directory::leaf_of"), static_cast<void>(directory.leaf_of(the_address));
  proof_subject("Directory::entry_in");
  static_cast<void>(directory.entry_in(the_leaf, the_address));
}

PROOF slot_position(size_t index) {
  replace("Segment::position", segment_position);
  proof_subject("Segment::position");
  the_class = &Plan::classes[index];
  the_address = proof_any("address");
  Segment<Plan>::position(*the_class, the_address);
}

// Each thing ends where the next may start, so none overlap.
PROOF slot_layout(size_t index) {
  const ClassPlan& c = Plan::classes[index];
  const uintptr_t base = any_bits("segment", 56 - Plan::segment_shift) << Plan::segment_shift;
  const uintptr_t metadata = any_bits("metadata", 50) << 6;
  Segment<Plan> segment;
  segment.publish(base, 0, c, as_pointer(metadata));
  const Slab<Plan> slab = {&segment, any_below("stride", (kSegmentBytes - 1) / c.stride + 1)};
  const size_t number = any_below("slot", c.slots);

  const Slot slot = slab.slot(c, number);
  const size_t offset = slab.index * c.stride + number * c.size;
  proof_require(slot.address == base + offset, "a slot is where look-up expects it");
  proof_require(number * c.size + c.size <= c.slab_bytes, "a slot lies in its slab");
  proof_require(slab.index >= c.slabs || slab.index * c.stride + c.stride <= kSegmentBytes,
                "a slab and its gap lie in their segment");

  const auto at = [&](const void* pointer) { return as_address(pointer) - metadata; };
  const size_t bitmap_bytes = Bitmap::bytes_for(c.slots), records_at = c.states_at - bitmap_bytes;
  const size_t record = records_at + slab.index * c.record_bytes;
  proof_require(at(segment.bitmap(c, slab.index)) == record, "a bitmap starts its slab's record");
  proof_require(at(slot.cell) == record + bitmap_bytes + number * c.cells * sizeof(Cell),
                "each slot has its cells, after the bitmap");
  proof_require(bitmap_bytes + sizeof(Cell) * c.slots * c.cells <= c.record_bytes,
                "the cells lie in their record");
  proof_require(record + c.record_bytes <= c.metadata_bytes, "a record lies in the metadata");
  if (slab.index >= c.slabs) return;
  const size_t nodes_end = at(&slab.node() + Slab<Plan>::kNodes);
  proof_require(at(&slab.node()) >= sizeof(SegmentHeader) && nodes_end <= records_at,
                "nodes lie between the header and the records");
  const bool guarded =
      Plan::guard_interval != 0 &&
      (slab.index + 1 == c.slabs || (slab.index + 1) % max<size_t>(Plan::guard_interval, 1) == 0);
  proof_require(slab.has_guard(c) == guarded, "guards come at the interval, and end each segment");
}

PROOF slot_state(size_t index) {
  const ClassPlan& c = Plan::classes[index];
  const Slot slot = {0, &any_object<Cell>("cells", c.cells * sizeof(Cell))};
  const size_t size = any_below("size", capacity(c) + 1), tag = any_bits("tag", 4);
  const Kind kind = any_kind("kind - 1");
  slot.make_live(c, size, kind);
  const SlotState live = slot.state(), dead = SlotState::dead(SlotState::kFreed, tag);
  proof_require(live.is_live() && live.kind() == kind && slot.size(c, live) == size,
                "a live state keeps its block's size and kind");
  proof_require(slot.end_life<Process>(live, dead), "a live block can be freed");
  proof_require(!slot.state().is_live() && slot.state().history() == SlotState::kFreed &&
                    slot.state().last_tag() == tag,
                "a freed block is not live");
  proof_require(!SlotState(0).is_live() && SlotState(0).history() == SlotState::kUnused,
                "fresh metadata has no live block");
}

}  // namespace temper
