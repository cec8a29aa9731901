// A slab's id leads back to it and its node. Each is stated of the one slab that is at hand.
#pragma once

#include "list_contracts.h"

namespace temper {

using OneSlab = Slab<Plan>;

constexpr size_t kMostSlabs = (size_t{1} << Plan::node_bits) / OneSlab::kNodes;
constexpr size_t kNodeBytes = sizeof(SegmentHeader) + (sizeof(SlabNode) << Plan::node_bits);

inline struct {
  OneSlab slab;
  const void* list;
  bool is_oldest;
} picked;

inline Segment<Plan>& any_segment() {
  auto& segment = any_object<Segment<Plan>>("entry");
  const uintptr_t base = (1 + any_bits("segment - 1", 55 - Plan::segment_shift)) * kSegmentBytes;
  segment.metadata_ = static_cast<char*>(proof_object("nodes", kNodeBytes));
  segment.word_.store<kRelaxed>(base);
  return segment;
}

inline SlabId slab_id(const OneSlab& slab) {
  const size_t entry = slab.segment->word() / kSegmentBytes % Plan::table_entries;
  return static_cast<SlabId>(entry << Plan::node_bits) +
         static_cast<SlabId>(slab.index * OneSlab::kNodes);
}

inline SlabId id_of_slab(const OneSlab* slab) {
  const Contract contract;
  contract.needs(slab->index < kMostSlabs, "the slab is one of its segment's");
  const SlabId due = slab_id((picked.slab = *slab));
  const SlabId id = contract.proving ? body<SlabId>(slab) : due;
  contract.gives(id == due, "an id is a segment's entry, and the number of a node");
  return id;
}

inline OneSlab class_slab_with(const Slabs* of, SlabId id) {
  const Contract contract;
  contract.needs(id == slab_id(picked.slab) && picked.slab.index < kMostSlabs,
                 "the id is that of the slab at hand");
  const OneSlab slab = contract.proving ? body<OneSlab>(of, id) : picked.slab;
  contract.gives(slab.segment == picked.slab.segment && slab.index == picked.slab.index,
                 "an id leads to its slab");
  return slab;
}

inline SlabNode* node_at_hand(SlabId id) {
  const size_t which = id - slab_id(picked.slab);
  proof_require(which < OneSlab::kNodes && picked.slab.index < kMostSlabs,
                "the id is that of the slab at hand, or its gap");
  return &picked.slab.segment->node(picked.slab.index * OneSlab::kNodes + which);
}

inline SlabNode* class_node_with(const Slabs* of, SlabId id) {
  const Contract contract;
  SlabNode* const due = node_at_hand(id);
  SlabNode* const node = contract.proving ? body<SlabNode*>(of, id) : due;
  contract.gives(node == due, "an id leads to its node, and the next id to its gap's");
  return node;
}

inline void rely_on_ids() {
  replace("Slab::id", id_of_slab), replace("SizeClass::slab_with", class_slab_with);
  replace("SizeClass::node_with", class_node_with);
}

}  // namespace temper
