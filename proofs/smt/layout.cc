// Where things are: slots, strides, nodes and neighbours, and the ways back to each.
#include "class_contracts.h"

namespace temper {
namespace {

const Segment<Plan>& any_segment_of_the_class() {
  auto& segment = any_object<Segment<Plan>>("entry");
  segment.publish(any_bits("segment", 56 - Plan::segment_shift) * kSegmentBytes, 0, our_class,
                  proof_object("metadata", our_class.metadata_bytes));
  return segment;
}

}  // namespace

// Segments are apart, as their addresses differ; and so is their metadata, by metadata.pool.
PROOF slot_places(size_t index) {
  our_class = Plan::classes[index], has_real_strides = true;
  track_a_slot_of_the_class();
  const OneSlab slab = {&any_segment_of_the_class(), any_below("slab", our_class.slabs)};
  the_slab = {slab.segment, any_below("its slab", our_class.slabs)};
  if (is_tracked_here) {
    tracked.slot = slot_at(the_slab, tracked_bit), tracked_bytes = our_class.size;
  } else {
    proof_assume(tracked.slot.address + tracked_bytes <= slab.segment->base() ||
                 tracked.slot.address >= slab.segment->base() + kSegmentBytes);
    tracked.slot.cell = &any_object<Cell>("another segment's state", 2 * sizeof(Cell));
  }
  named = {slab, any_below("slot", our_class.slots)};
  replace("Slab::slot", slab_slot), proof_subject("Slab::slot");
  const uintptr_t address = slab.slot(our_class, named.number).address;
  proof_require(is_within({address, our_class.size}, {slab.segment->base(), kSegmentBytes}),
                "a slot lies in its segment");
  replace("Segment::position", position_of_slot), proof_subject("Segment::position");
  Segment<Plan>::position(our_class, address);
  replace("Reciprocal::divide", number_of_slot), proof_subject("Reciprocal::divide");
  static_cast<void>(our_class.per_slot.divide(address - start_of(slab)));
  bitmap = {the_slab, slab.segment->bitmap(our_class, the_slab.index)};
  replace("Segment::bitmap", segment_bitmap), proof_subject("Segment::bitmap");
  static_cast<void>(slab.segment->bitmap(our_class, slab.index));
}

PROOF slab_extent(size_t index) {
  our_class = Plan::classes[index];
  has_real_strides = true;
  the_slab.index = any_below("watched slab", our_class.slabs),
  other_index = any_below("another", our_class.slabs);
  replace("Segment::extent", segment_extent);
  proof_subject("Segment::extent");
  Segment<Plan>::extent(our_class, any_below("slab", our_class.slabs));
}

PROOF slab_ids(size_t /*only*/) {
  auto& segment = any_object<Segment<Plan>>("entry");
  const uintptr_t base = any_bits("segment", 56 - Plan::segment_shift) << Plan::segment_shift;
  segment.publish(base, any_below("arena", kAllArenas), Plan::classes[0],
                  proof_object("nodes", kNodeBytes));
  the_index = Segment<Plan>::table_index(base), the_entry = &segment;
  replace("Directory::at", directory_at);
  auto& of = any_object<Slabs>("class");
  of.ground_ = &any_object<Ground<Plan, Process>>("ground");
  const OneSlab slab = {&segment, any_below("slab", kMostSlabs)};
  rely_on_ids(), proof_subject("Slab::id");
  const SlabId id = slab.id();
  proof_require(id != 0 || the_index == 0, "only the entry that is never claimed has the id 0");
  proof_subject("SizeClass::slab_with"), static_cast<void>(of.slab_with(id));
  const bool is_gap = kGap != 0 && any_bool("it is the gap's");
  proof_subject("SizeClass::node_with");
  proof_require(&of.node_with(id + is_gap) == (is_gap ? &slab.gap_node() : &slab.node()),
                "it is the node that the slab itself uses");
}

// The case is which of them. A segment that a look-up finds has nodes like this one's.
PROOF slab_neighbours(size_t which) {
  any_class(true);
  replace("Directory::at", any_directory_at);
  replace(
      "SegmentTable::entry", +[](void* table, uintptr_t address) {
        auto* entry = body<Segment<Plan>*>(table, address);
        proof_permit(&entry->metadata_, sizeof entry->metadata_, true);
        return entry->metadata_ = listed->metadata_, entry;
      });
  for (const char* name : kAboutNeighbours)
    replace(name, +[](void* memory, OneSlab slab) { return body<bool>(memory, slab); });
  replace(kAboutNeighbours[which], looks_at_neighbours), proof_subject(kAboutNeighbours[which]);
  const auto memory = slabs->memory();
  static_cast<void>(which == 0   ? memory.mapped_before(the_slab)
                    : which == 1 ? memory.mapped_after(the_slab)
                                 : memory.between_protected_gaps(the_slab));
}

// Any leaf has been made, at any address.
PROOF directory_words(size_t /*only*/) {
  using Table = Directory<Plan>;
  auto& directory = any_object<Table>("directory");
  const size_t index = any_below("entry", Plan::table_entries);
  auto* leaf = &any_object<Segment<Plan>>("its leaf", sizeof directory.empty_);
  directory.offsets_[index / Table::kLeafEntries].store<kRelaxed>(as_address(leaf) -
                                                                  as_address(directory.empty_));
  leaf[index % Table::kLeafEntries].word_.store<kRelaxed>(word_at(index));
  replace("Directory::at", any_directory_at), proof_subject("Directory::at");
  static_cast<void>(directory.at(index));
}

}  // namespace temper
