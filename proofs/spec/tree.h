// The AVL invariants.
#pragma once

#include "base/avl_tree.h"
#include "sim/verdict.h"
#include "spec/inspector.h"

namespace temper::spec {

// Visits the nodes in order, and returns the height. Keys lie strictly between `low` and `high`,
// which also rules out cycles and shared nodes.
template <class Node, class Visit>
int check_subtree(const Node* node, uintptr_t low, uintptr_t high, Visit& visit) {
  if (node == nullptr) return 0;
  sim::require(low < node->key && node->key < high, "a tree's keys rise from left to right");
  const int left = check_subtree(node->left, low, node->key, visit);
  visit(*node);
  const int right = check_subtree(node->right, node->key, high, visit);
  sim::require(node->height == 1 + max(left, right), "a node records its height");
  sim::require(left - right <= 1 && right - left <= 1, "the tree is balanced");
  return node->height;
}

template <class Node, class Visit>
void check_tree(const AvlTree<Node>& tree, Visit visit) {
  check_subtree<Node>(Inspector::root(tree), 0, UINTPTR_MAX, visit);
}

}  // namespace temper::spec
