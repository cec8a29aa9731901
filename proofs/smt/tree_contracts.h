// What a search of an AVL tree gives. It is stated of one arbitrary key, and so holds of all.
#pragma once

#include "world.h"

namespace temper {

inline struct {
  uintptr_t key;
  bool is_in_tree;
} watched_entry;

// For a caller: null, or any node.
inline void* (*any_node_found)(uintptr_t sought);

template <class Node, bool kUpward>
Node* tree_search(void* tree, uintptr_t sought) {
  const Contract contract;
  Node* const found =
      contract.proving ? body<Node*>(tree, sought) : static_cast<Node*>(any_node_found(sought));
  const auto answers = [=](uintptr_t key) { return kUpward ? key > sought : key <= sought; };
  const auto [watched, is_there] = watched_entry;
  if (found == nullptr) {
    return contract.gives(!is_there || !answers(watched), "a key that answers is found"), nullptr;
  }
  const uintptr_t key = found->key;
  contract.gives(answers(key) && (key != watched || is_there), "a key of the tree answers");
  contract.gives(!is_there || !answers(watched) || (kUpward ? key <= watched : key >= watched),
                 "and none is nearer");
  return found;
}

template <class Node>
void rely_on_searches(void* (*any_node)(uintptr_t sought)) {
  any_node_found = any_node;
  replace("AvlTree::floor", tree_search<Node, false>);
  replace("AvlTree::above", tree_search<Node, true>);
}

// For a caller that follows no key.
template <class Node>
Node* any_node_or_none(const char* name) {
  watched_entry = {proof_any("a key that the tree lacks"), false};
  auto* const node = &any_object<Node>(name);
  return any_bool("there is none") ? nullptr : node;
}

}  // namespace temper
