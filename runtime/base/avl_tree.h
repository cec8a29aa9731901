// An intrusive AVL tree. A Node has `key`, `left`, `right` and `height`.
//
// Invariant: keys rise from left to right, `height` counts the nodes on the longest path down, and
// the heights of a node's two subtrees differ by at most one.
#pragma once

#include <cstdint>

#include "base/arithmetic.h"
#include "base/attributes.h"

namespace temper {

template <class Node>
class AvlTree {
 public:
  [[nodiscard]] Node* root() const { return root_; }

  // The node with the greatest key that is not above `key`, or null.
  [[nodiscard]] Node* floor(uintptr_t key) const {
    Node* best = nullptr;
    for (Node* node = root_; node != nullptr; node = key < node->key ? node->left : node->right) {
      if (node->key <= key) best = node;
    }
    return best;
  }

  // The node with the least key that is above `key`, or null.
  [[nodiscard]] Node* above(uintptr_t key) const {
    Node* best = nullptr;
    for (Node* node = root_; node != nullptr; node = key < node->key ? node->left : node->right) {
      if (key < node->key) best = node;
    }
    return best;
  }

  // Requires that no node has its key.
  void insert(Node* node) { root_ = with(root_, node); }

  // Requires that the node is in the tree.
  void remove(const Node* node) { root_ = without(root_, node); }

 private:
  friend struct temper::Inspector;

  static int height(const Node* node) { return node == nullptr ? 0 : node->height; }
  static int lean(const Node* node) { return height(node->right) - height(node->left); }

  static Node* join(Node* left, Node* node, Node* right) {
    node->left = left;
    node->right = right;
    node->height = static_cast<uint8_t>(1 + max(height(left), height(right)));
    return node;
  }

  static Node* rotate_left(Node* node) {
    Node* top = node->right;
    return join(join(node->left, node, top->left), top, top->right);
  }

  static Node* rotate_right(Node* node) {
    Node* top = node->left;
    return join(top->left, top, join(top->right, node, node->right));
  }

  // Requires balanced subtrees whose heights differ by at most two.
  TEMPER_SLOW static Node* balance(Node* left, Node* node, Node* right) {
    join(left, node, right);
    if (lean(node) > 1) {
      if (lean(right) < 0) node->right = rotate_right(right);
      return rotate_left(node);
    }
    if (lean(node) < -1) {
      if (lean(left) > 0) node->left = rotate_left(left);
      return rotate_right(node);
    }
    return node;
  }

  TEMPER_SLOW static Node* with(Node* tree, Node* node) {
    if (tree == nullptr) return join(nullptr, node, nullptr);
    if (node->key < tree->key) return balance(with(tree->left, node), tree, tree->right);
    return balance(tree->left, tree, with(tree->right, node));
  }

  TEMPER_SLOW static Node* without(Node* tree, const Node* node) {
    if (node->key < tree->key) return balance(without(tree->left, node), tree, tree->right);
    if (node->key > tree->key) return balance(tree->left, tree, without(tree->right, node));
    if (tree->right == nullptr) return tree->left;
    Node* successor = nullptr;
    Node* const right = without_first(tree->right, successor);
    return balance(tree->left, successor, right);
  }

  TEMPER_SLOW static Node* without_first(Node* tree, Node*& first) {
    if (tree->left != nullptr) return balance(without_first(tree->left, first), tree, tree->right);
    first = tree;
    return tree->right;
  }

  Node* root_ = nullptr;
};

}  // namespace temper
