// The record of every large block: an AVL tree whose nodes come from a private slab.
//
// A freed block stays in the tree while it is in quarantine, so a second free has a name.
// Invariant: spans do not overlap, and the quarantine lists exactly the freed nodes, oldest first.
#pragma once

#include "base/avl_tree.h"
#include "base/index_list.h"
#include "large/span.h"
#include "os/resources.h"

namespace temper {

struct LargeBlock : Span {
  size_t size;  // as requested
  Kind kind;
  bool freed;
  bool seized;  // by a realloc that copies it outside the lock; to other calls it is freed
  uint8_t height;
  LargeBlock* left;
  LargeBlock* right;  // also links spare nodes
  Links<LargeBlock*> links;
};

template <class Plan, class Os>
class Registry {
 public:
  // Makes sure that the next add() has a node.
  bool reserve(Resources<Plan, Os>& resources) {
    if (spare_ != nullptr) return true;
    constexpr size_t kNodes = max<size_t>(Plan::page_size / sizeof(LargeBlock), 2);
    void* slab = resources.allocate_metadata(kNodes * sizeof(LargeBlock));
    if (slab == nullptr) return false;
    for (size_t i = 0; i < kNodes; i++) recycle(static_cast<LargeBlock*>(slab) + i);
    return true;
  }

  // Requires reserve().
  LargeBlock& add(const Span& span, size_t size, Kind kind) {
    LargeBlock& block = *spare_;
    spare_ = block.right;
    block = {span, size, kind, false, false, 0, nullptr, nullptr, {}};
    tree_.insert(&block);
    return block;
  }

  // Requires a block that is not in quarantine.
  void remove(LargeBlock& block) {
    tree_.remove(&block);
    recycle(&block);
  }

  // The block that starts at the address or holds it, or null.
  [[nodiscard]] LargeBlock* around(uintptr_t address) const {
    LargeBlock* block = tree_.floor(address);
    return block != nullptr && address - block->key < block->bytes ? block : nullptr;
  }

  void hold(LargeBlock& block) {
    block.freed = true;
    quarantine_.push_back(&block, links);
    held_bytes_ += block.all().bytes;
  }

  // Requires position < held().
  LargeBlock& let_go(size_t position) {
    LargeBlock* block = quarantine_.nth(position, links);
    quarantine_.remove(block, links);
    held_bytes_ -= block->all().bytes;
    return *block;
  }

  [[nodiscard]] size_t held() const { return quarantine_.size(); }
  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }

 private:
  friend struct temper::Inspector;

  static Links<LargeBlock*>& links(LargeBlock* block) { return block->links; }

  void recycle(LargeBlock* block) {
    *block = {};
    block->right = spare_;
    spare_ = block;
  }

  AvlTree<LargeBlock> tree_;
  IndexList<LargeBlock*> quarantine_;
  size_t held_bytes_ = 0;
  LargeBlock* spare_ = nullptr;
};

}  // namespace temper
