// The AVL tree, at any size: each recursive function against a contract that it may itself call.
//
// A tree is its top few nodes, below which hang sealed parts. A part is any valid tree, known only
// by a summary; the code may read its root's height, and write nothing. To pass a tree on is to
// check its loose nodes and give up every piece, so no piece can be used twice. Two arbitrary keys
// stand for all: one that is watched, and the one that is being added or removed.
#include "tree_contracts.h"

namespace temper {
namespace {

constexpr unsigned kWatched = 1, kMoved = 2, kMostHeight = 255;
uintptr_t &watched_key = watched_entry.key, moved_key;

unsigned marks_of(uintptr_t key) {
  return (key == watched_key ? kWatched : 0) | (key == moved_key ? kMoved : 0);
}

struct Summary {
  [[nodiscard]] bool empty() const { return height == 0; }
  [[nodiscard]] bool is_below(uintptr_t key) const { return empty() || most < key; }
  [[nodiscard]] bool is_above(uintptr_t key) const { return empty() || key < least; }
  [[nodiscard]] bool lies_in(uintptr_t low, uintptr_t high) const {
    return empty() || (low <= least && most <= high);
  }
  [[nodiscard]] bool may_have(unsigned mark, uintptr_t key) const {
    return (marks & mark) == 0 || (least <= key && key <= most);
  }

  uintptr_t least, most;  // no key lies outside them
  unsigned height;
  unsigned marks;  // which of the two keys it has
};

Summary joined(Summary left, uintptr_t key, Summary right) {
  return {left.empty() ? key : left.least, right.empty() ? key : right.most,
          1 + max(left.height, right.height), left.marks | marks_of(key) | right.marks};
}

bool is_near(Summary left, Summary right, unsigned by) {
  return left.height <= right.height + by && right.height <= left.height + by;
}

template <class Node>
struct Trees {
  struct Piece : Node {
    Summary summary;  // of a sealed part
    uintptr_t first_key;
    bool sealed;
  };

  static Piece& piece(Node* node) { return *static_cast<Piece*>(node); }

  static Node* any_node(uintptr_t key) {
    auto& made = any_object<Piece>("a node");
    made.key = made.first_key = key;
    made.sealed = false;
    return &made;
  }

  // Any valid tree, with so many levels of loose nodes.
  static Node* any_tree(unsigned levels, Summary& all) {
    Node* root = any_node(proof_any("key"));
    if (levels == 0) {
      all = {proof_any("least"), proof_any("most"),
             static_cast<unsigned>(1 + any_below("height - 1", kMostHeight)),
             static_cast<unsigned>(any_bits("marks", 2))};
      proof_assume(all.least <= all.most && all.may_have(kWatched, watched_key) &&
                   all.may_have(kMoved, moved_key) &&
                   (watched_key != moved_key || all.marks % 3 == 0));
      piece(root).summary = all;
      piece(root).sealed = true;
      root->height = static_cast<uint8_t>(all.height);
      proof_freeze(root);
    } else {
      Summary left{}, right{};
      root->left = any_tree(levels - 1, left);
      root->right = any_tree(levels - 1, right);
      all = joined(left, root->key, right);
      proof_assume(left.is_below(root->key) && right.is_above(root->key) &&
                   is_near(left, right, 1) && all.height <= kMostHeight);
      root->height = static_cast<uint8_t>(all.height);
    }
    if (any_bool("it has a node")) return root;
    all = {};
    return nullptr;
  }

  static uintptr_t key_of(Node* loose) {
    proof_require(loose != nullptr && !piece(loose).sealed, "a node is on its own");
    proof_require(loose->key == piece(loose).first_key, "no key changes");
    return piece(loose).first_key;
  }

  // Requires a valid tree, with no more than so many levels of loose nodes.
  static Summary summary_of(Node* root, unsigned levels, bool give_up) {
    if (root == nullptr) return {};
    Summary all = piece(root).summary;
    if (!piece(root).sealed) {
      proof_require(levels != 0, "the tree has no cycle");
      if (levels == 0) proof_stop();
      const uintptr_t key = key_of(root);
      const Summary left = summary_of(root->left, levels - 1, give_up);
      const Summary right = summary_of(root->right, levels - 1, give_up);
      all = joined(left, key, right);
      proof_require(left.is_below(key) && right.is_above(key), "keys rise from left to right");
      proof_require(is_near(left, right, 1), "the tree is balanced");
      proof_require(root->height == all.height, "a node has its height");
    }
    if (give_up) proof_give_up(root);
    return all;
  }

  static inline Node* last_result;

  struct Terms : Contract {
    Summary takes(Node* tree) const { return summary_of(tree, proving ? 2 : 0, !proving); }

    uintptr_t takes_node(Node* node) const {
      const uintptr_t key = key_of(node);
      if (!proving) proof_give_up(node);
      return key;
    }

    template <class... Arguments>
    Node* result(Summary& after, unsigned levels, Arguments... arguments) const {
      if (!proving) return any_tree(0, after);
      Node* tree = body<Node*>(arguments...);
      after = summary_of(tree, levels, true);
      return last_result = tree;
    }
  };

  static Node* balance(Node* left, Node* node, Node* right) {
    const Terms terms;
    const Summary low = terms.takes(left), high = terms.takes(right);
    const uintptr_t key = terms.takes_node(node);
    const Summary all = joined(low, key, high);
    terms.needs(low.is_below(key) && high.is_above(key), "the sides are in order");
    terms.needs(is_near(low, high, 2) && all.height <= kMostHeight, "the sides are nearly level");
    Summary after{};
    Node* tree = terms.result(after, 3, left, node, right);
    terms.gives(after.lies_in(all.least, all.most) && after.marks == all.marks, "the keys stay");
    terms.gives(
        after.height == all.height || (after.height == all.height - 1 && !is_near(low, high, 1)),
        "only a rotation lowers the tree");
    return tree;
  }

  static Node* with(Node* tree, Node* node) {
    const Terms terms;
    const Summary before = terms.takes(tree);
    const uintptr_t key = terms.takes_node(node);
    terms.needs(key == moved_key && (before.marks & kMoved) == 0, "the key is new");
    terms.needs(before.height < kMostHeight, "a byte can hold the height");
    Summary after{};
    tree = terms.result(after, 1, tree, node);
    terms.gives(after.marks == (before.marks | marks_of(key)), "just that key is added");
    terms.gives(before.empty() ? after.lies_in(key, key)
                               : after.lies_in(min(before.least, key), max(before.most, key)),
                "no other key is made up");
    terms.gives(after.height - before.height <= 1 && !after.empty(), "it grows by one at most");
    return tree;
  }

  static void gives_one_less(const Terms& terms, Summary before, Summary after, uintptr_t key) {
    terms.gives(after.marks == (before.marks & ~marks_of(key)), "just that key is removed");
    terms.gives(after.lies_in(before.least, before.most), "no other key is made up");
    terms.gives(before.height - after.height <= 1, "it shrinks by one at most");
  }

  // Of `node` only the key is read, and keys never change, so a copy stands for it.
  static Node* without(Node* tree, Node* node) {
    const Terms terms;
    const Summary before = terms.takes(tree);
    terms.needs(node->key == moved_key && (before.marks & kMoved) != 0, "the key is there");
    Summary after{};
    tree = terms.result(after, 1, tree, node);
    gives_one_less(terms, before, after, moved_key);
    return tree;
  }

  static Node* without_first(Node* tree, Node** first) {
    const Terms terms;
    const Summary before = terms.takes(tree);
    terms.needs(!before.empty(), "there is a first node");
    if (!terms.proving) *first = any_node(proof_any("first key"));
    Summary after{};
    tree = terms.result(after, 1, tree, first);
    const uintptr_t key = key_of(*first);
    terms.gives(before.least <= key && key <= before.most && after.is_above(key) &&
                    (marks_of(key) & ~before.marks) == 0,
                "the first node is the tree's least");
    gives_one_less(terms, before, after, key);
    return tree;
  }

  static inline Summary whole;
  static inline uintptr_t sought;
  static inline bool upward;

  static bool answers(uintptr_t key) { return upward ? key > sought : key <= sought; }

  // `rest` is the part of the tree that is yet to be searched.
  static void holds_of_best(bool given, Node* best, Summary rest) {
    const bool is_there = (whole.marks & kWatched) != 0, is_left = (rest.marks & kWatched) != 0;
    bool is_as_good = false;
    if (best != nullptr) {
      const uintptr_t key = best->key;
      is_as_good = upward ? key <= watched_key : key >= watched_key;
      holds(given, answers(key) && (key != watched_key || is_there), "the best is an answer");
      holds(given, upward ? rest.is_below(key) : rest.is_above(key), "what is left is better");
    }
    holds(given, is_there || !is_left, "what is left is the tree's");
    holds(given, !is_there || !answers(watched_key) || is_left || is_as_good, "none is passed by");
  }

  static void search(bool given) {
    Summary rest{};
    if (given) {
      Node* best = any_node(proof_any("best key"));
      proof_freeze(best);
      proof_set_local("best", as_address(any_bool("it has a best") ? best : nullptr));
      Node* const top = any_tree(1, rest);
      if (top != nullptr) proof_freeze(top);
      proof_set_local("node", as_address(top));
    } else {
      rest = summary_of(static_cast<Node*>(as_pointer(proof_local("node"))), 1, false);
    }
    holds_of_best(given, static_cast<Node*>(as_pointer(proof_local("best"))), rest);
  }

  // The sides are level, or the left is too high, or the right. Only a high side is looked into.
  static void prove_balance(size_t lean) {
    Summary low{}, high{};
    Node* left = any_tree(lean == 1 ? 2 : 0, low);
    Node* right = any_tree(lean == 2 ? 2 : 0, high);
    proof_assume(lean == (low.height > high.height + 1 ? 1 : high.height > low.height + 1 ? 2 : 0));
    proof_subject("AvlTree::balance");
    AvlTree<Node>::balance(left, any_node(proof_any("key between")), right);
  }

  static void prove(size_t which) {
    using Tree = AvlTree<Node>;
    watched_key = proof_any("watched key");
    moved_key = proof_any("moved key");
    replace("AvlTree::balance", balance);
    replace("AvlTree::with", with);
    replace("AvlTree::without", without);
    replace("AvlTree::without_first", without_first);
    Tree tree;
    if (which < 3) return prove_balance(which);
    Node* node = any_node(moved_key);
    tree.root_ = any_tree(1, whole);
    switch (which) {
      case 3:
        proof_subject("AvlTree::with");
        tree.insert(node);
        return proof_require(tree.root_ == last_result, "the tree has its new root");
      case 4:
        proof_freeze(node);
        proof_subject("AvlTree::without");
        tree.remove(node);
        return proof_require(tree.root_ == last_result, "the tree has its new root");
      case 5:
        proof_subject("AvlTree::without_first");
        return void(Tree::without_first(tree.root_, node));
      default:
        upward = which == 6;
        sought = proof_any("sought key");
        proof_loop("AvlTree::above", 0, search);
        proof_loop("AvlTree::floor", 0, search);
        watched_entry.is_in_tree = (whole.marks & kWatched) != 0;
        proof_freeze(&tree);
        if (tree.root_ != nullptr) proof_freeze(tree.root_);
        rely_on_searches<Node>(nullptr),
            proof_subject(upward ? "AvlTree::above" : "AvlTree::floor");
        static_cast<void>(upward ? tree.above(sought) : tree.floor(sought));
    }
  }
};

}  // namespace

PROOF tree(size_t which) {
  which < 8 ? Trees<LargeBlock>::prove(which) : Trees<Outline>::prove(which - 8);
}

}  // namespace temper
