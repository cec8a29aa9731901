// Where things are in the real layout of a class: the contracts of slot_contracts.h.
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
