// What a slab's move between its class's lists means to all that does not follow their links.
#pragma once

#include "world.h"

namespace temper {

using Slabs = SizeClass<Plan, Process>;

// Where a proof has the node with that id.
inline SlabNode* (*node_with)(SlabId id);

inline void class_move(Slabs* of, SlabId id, List to) {
  const Contract contract;
  SlabNode& node = *node_with(id);
  const List from = node.list;
  contract.needs(to != List::kNone && to <= List::kGuard && from <= List::kGuard,
                 "there are six lists");
  uint32_t sizes[6];
  bool was_counted = true;
  for (size_t name = 1; name <= 6; name++) {
    const uint32_t size = of->lists_[name - 1].size_, leaves = from == List(name);
    was_counted &= size >= leaves, sizes[name - 1] = size + uint32_t{to == List(name)} - leaves;
  }
  proof_assume(was_counted);  // as a size counts its list's members
  if (contract.proving) body(of, id, to);
  if (!contract.proving) node.list = to;
  bool sizes_follow = true;
  for (size_t list = 0; list < 6; list++) {
    if (!contract.proving) of->lists_[list].size_ = sizes[list];
    sizes_follow &= of->lists_[list].size_ == sizes[list];
  }
  contract.gives(node.list == to && sizes_follow,
                 "the slab changes its list, and the sizes follow");
}

}  // namespace temper
