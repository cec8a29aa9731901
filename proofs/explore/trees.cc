// Builds every AVL shape up to a size, and tries every insertion, removal and look-up on each.
// The tree only compares keys, so one set of keys for a shape stands for all.
#include <cstdio>
#include <vector>

#include "sim/options.h"
#include "spec/tree.h"

namespace temper::explore {
namespace {

using sim::require;

struct Node {
  uintptr_t key;
  Node* left;
  Node* right;
  uint8_t height;
};

struct Shape {
  const Shape* left;
  const Shape* right;
  size_t size;
  int height;
};

// By size. The one shape of size 0 is the empty tree.
std::vector<std::vector<Shape>> all_shapes(size_t most) {
  std::vector<std::vector<Shape>> shapes(most + 1);
  shapes[0].push_back({});
  for (size_t size = 1; size <= most; size++) {
    for (size_t on_left = 0; on_left < size; on_left++) {
      for (const Shape& left : shapes[on_left]) {
        for (const Shape& right : shapes[size - 1 - on_left]) {
          if (left.height > right.height + 1 || right.height > left.height + 1) continue;
          shapes[size].push_back({&left, &right, size, 1 + max(left.height, right.height)});
        }
      }
    }
  }
  return shapes;
}

// Node i has key 2i + 2, so an odd key falls in a gap.
Node* build(const Shape& shape, std::vector<Node>& nodes, size_t first) {
  if (shape.size == 0) return nullptr;
  const size_t i = first + shape.left->size;
  nodes[i] = {2 * i + 2, build(*shape.left, nodes, first), build(*shape.right, nodes, i + 1),
              static_cast<uint8_t>(shape.height)};
  return &nodes[i];
}

std::string describe(const Shape& shape, size_t first) {
  if (shape.size == 0) return ".";
  const size_t i = first + shape.left->size;
  return sim::text("(%s %zu %s)", describe(*shape.left, first).c_str(), 2 * i + 2,
                   describe(*shape.right, i + 1).c_str());
}

// Inserts an odd key, or removes an even one.
void check(const Shape& shape, uintptr_t key, std::vector<Node>& nodes) {
  AvlTree<Node> tree;
  Inspector::root(tree) = build(shape, nodes, 0);
  require(tree.floor(key) == (key < 2 ? nullptr : &nodes[key / 2 - 1]),
          "floor finds the greatest key that is not above its own");
  require(tree.above(key) == (key / 2 < shape.size ? &nodes[key / 2] : nullptr),
          "above finds the least key that is above its own");
  Node added = {key, &added, &added, 99};
  key % 2 == 1 ? tree.insert(&added) : tree.remove(&nodes[key / 2 - 1]);

  uint64_t expected = uint64_t{1} << key, found = 0;
  for (size_t i = 0; i < shape.size; i++) expected ^= uint64_t{1} << (2 * i + 2);
  spec::check_tree(tree, [&](const Node& node) { found |= uint64_t{1} << node.key; });
  require(found == expected, "the tree gains or loses exactly that key");
}

}  // namespace
}  // namespace temper::explore

int main(int /*count*/, char** words) {
  using namespace temper;
  const size_t most = sim::Options(words).number("nodes");
  if (most > 31) sim::give_up("a set of keys must fit in a word");
  std::vector<explore::Node> nodes(most);
  const explore::Shape* current = nullptr;
  uintptr_t key = 0;
  sim::explain_with([&] {
    std::printf("%s %zu in %s\n", key % 2 == 1 ? "insert" : "remove", key,
                explore::describe(*current, 0).c_str());
  });
  size_t count = 0;
  for (const auto& of_one_size : explore::all_shapes(most)) {
    for (const explore::Shape& shape : of_one_size) {
      current = &shape;
      for (key = 1; key <= 2 * shape.size + 1; key++) explore::check(shape, key, nodes);
      count++;
    }
  }
  std::printf("%zu shapes\n", count);
}
