// A class's lists, as they are to all that does not follow their links.
#pragma once

#include "world.h"

namespace temper {

using Slabs = SizeClass<Plan, Process>;

// Where a proof has the node with that id.
inline SlabNode* (*node_with)(SlabId id);

inline bool is_a_slabs(SlabId id) { return id % Slab<Plan>::kNodes == 0; }

inline const Slabs* the_lists;
inline SlabId (*any_slab_on)(const IndexList<SlabId>* list, bool is_oldest);  // for a caller

template <bool kFront>
SlabId list_end(const IndexList<SlabId>* list) {
  const Contract contract;
  contract.needs(!list->empty() && list != &the_lists->list(List::kGuard),
                 "a list that is used has a slab");
  const SlabId id = contract.proving ? body<SlabId>(list) : any_slab_on(list, kFront);
  const List name = node_with(id)->list;
  contract.gives(is_a_slabs(id) && name != List::kNone && name <= List::kGuard &&
                     &the_lists->list(name) == list,
                 "a list's ends are slabs that name it");
  return id;
}

inline void class_move(Slabs* of, SlabId id, List to) {
  const Contract contract;
  SlabNode& node = *node_with(id);
  const List from = node.list;
  contract.needs(to != List::kNone && to <= List::kGuard && from <= List::kGuard,
                 "there are six lists");
  contract.needs(to == List::kGuard || is_a_slabs(id), "a gap is on no list of slabs");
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
