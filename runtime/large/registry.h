// The record of every large span: an AVL tree whose nodes come from a private slab.
//
// A freed block stays in the tree while it is in quarantine, so a second free has a name. After
// that its span may stay as a vacancy, where unmapping it would make a hole too many.
//
// Invariant: spans do not overlap; the quarantine lists exactly the freed nodes, oldest first; each
// vacancy is on the list for its length; and each run of adjoining spans of one generation is
// charged as one mapping.
#pragma once

#include <type_traits>

#include "base/avl_tree.h"
#include "base/index_list.h"
#include "large/large_sizes.h"
#include "large/outlines.h"
#include "os/resources.h"

namespace temper {

struct LargeBlock : Span {
  size_t size;  // as requested
  Kind kind;
  bool freed;
  bool seized;  // by a realloc that copies it outside the lock; to other calls it is freed
  bool bare;    // it has no canary, since its last page was not the heap's to write to
  bool starts_run;
  uint8_t generation;  // of the process that mapped it: the kernel merges none across a fork
  uint8_t height;
  LargeBlock* left;
  LargeBlock* right;  // also links spare nodes
  Links<LargeBlock*> links;

  [[nodiscard]] bool is_vacancy() const { return bytes == 0; }
};

template <class Plan, class Os>
class Registry {
 public:
  void bind(Resources<Plan, Os>& resources) {
    resources_ = &resources;
    if constexpr (kOutlines) outlines_.start();
  }

  [[nodiscard]] const auto& outlines() const { return outlines_; }

  // Lets look-ups see a block as it is now. Requires one that is hidden.
  void show(LargeBlock& block) {
    if constexpr (kOutlines) {
      const size_t usable = block.freed ? 0 : LargeSizes<Plan>::usable(block.size, block.bytes);
      outlines_.show(static_cast<Node&>(block).outline, block, block.size, usable, block.freed);
    }
  }

  void hide(LargeBlock& block) {
    if constexpr (kOutlines) outlines_.hide(static_cast<Node&>(block).outline);
  }

  // Makes sure that the next add() has a node.
  bool reserve() {
    if (spare_ != nullptr) return true;
    constexpr size_t kNodes = max<size_t>(Plan::page_size / sizeof(Node), 2);
    void* slab = resources_->allocate_metadata(kNodes * sizeof(Node));
    if (slab == nullptr) return false;
    for (size_t i = 0; i < kNodes; i++) recycle(static_cast<Node*>(slab) + i);
    return true;
  }

  [[nodiscard]] uint8_t generation() const { return generation_; }
  void note_fork() { generation_ = tree_.root() != nullptr ? (generation_ + 1) % 4 : 0; }

  // Requires reserve().
  LargeBlock& add(const Span& span, size_t size, Kind kind, uint8_t generation) {
    LargeBlock& block = *spare_;
    spare_ = block.right;
    block = {span, size, kind, false, false, false, false, generation, 0, nullptr, nullptr, {}};
    tree_.insert(&block);
    resized(block);
    return block;
  }

  // Requires a block that is on no list.
  void remove(LargeBlock& block) {
    tree_.remove(&block);
    resources_->pages.refund(block.starts_run);
    recount(tree_.above(block.key));
    recycle(&block);
  }

  // After either end of a span has moved.
  void resized(LargeBlock& block) {
    recount(&block);
    recount(tree_.above(block.key));
  }

  // The block that starts at the address or holds it, or null.
  [[nodiscard]] LargeBlock* around(uintptr_t address) const {
    LargeBlock* block = tree_.floor(address);
    return block != nullptr && address - block->key < block->bytes ? block : nullptr;
  }

  [[nodiscard]] LargeBlock* above(uintptr_t address) const { return tree_.above(address); }

  // The spans that adjoin this one, or null.
  [[nodiscard]] LargeBlock* before(const LargeBlock& block) const {
    LargeBlock* other = tree_.floor(block.key - 1);
    return other != nullptr && other->end == block.start ? other : nullptr;
  }

  [[nodiscard]] LargeBlock* after(const LargeBlock& block) const {
    LargeBlock* other = tree_.above(block.key);
    return other != nullptr && other->start == block.end ? other : nullptr;
  }

  void hold(LargeBlock& block) {
    block.freed = true;
    quarantine_.push_back(&block, links);
    held_bytes_ += block.all().bytes;
    show(block);
  }

  // Requires position < held().
  LargeBlock& let_go(size_t position) {
    LargeBlock* block = quarantine_.nth(position, links);
    hide(*block);
    quarantine_.remove(block, links);
    held_bytes_ -= block->all().bytes;
    return *block;
  }

  [[nodiscard]] size_t held() const { return quarantine_.size(); }
  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }

  // Requires a span that is on no list.
  void add_vacancy(LargeBlock& block) {
    block.key = block.limit = block.start;
    block.bytes = 0;
    vacancies_[rank(block.all().bytes)].push_back(&block, links);
    vacant_bytes_ += block.all().bytes;
  }

  void take_vacancy(LargeBlock& block) {
    vacancies_[rank(block.all().bytes)].remove(&block, links);
    vacant_bytes_ -= block.all().bytes;
  }

  // An old vacancy of at least this length, and among the shortest; or null.
  [[nodiscard]] LargeBlock* vacancy_for(size_t bytes) const {
    for (size_t i = rank(bytes); i < kRanks && vacant_bytes_ >= bytes; i++) {
      LargeBlock* block = vacancies_[i].front();
      for (size_t tries = kMostTries; block != nullptr && tries > 0; tries--) {
        if (block->all().bytes >= bytes) return block;
        block = block->links.next;
      }
    }
    return nullptr;
  }

  [[nodiscard]] size_t vacant_bytes() const { return vacant_bytes_; }

 private:
  friend struct temper::Inspector;
  static constexpr size_t kRanks = 16, kMostTries = 8;
  static constexpr bool kOutlines = kOutlinesLargeBlocks<Plan>;

  struct Nothing {};
  struct OutlinedBlock : LargeBlock {
    Outline outline;
  };
  using Node = std::conditional_t<kOutlines, OutlinedBlock, LargeBlock>;

  static Links<LargeBlock*>& links(LargeBlock* block) { return block->links; }

  // One rank for each doubling of the length.
  static size_t rank(size_t bytes) {
    return min<size_t>(63 - __builtin_clzl(bytes / (16 * Plan::page_size) + 1), kRanks - 1);
  }

  void recount(LargeBlock* block) {
    if (block == nullptr) return;
    const LargeBlock* const other = before(*block);
    if (block->starts_run == (other == nullptr || other->generation != block->generation)) return;
    block->starts_run = !block->starts_run;
    block->starts_run ? resources_->pages.charge(1) : resources_->pages.refund(1);
  }

  void recycle(LargeBlock* block) {
    *block = {};
    block->right = spare_;
    spare_ = block;
  }

  Resources<Plan, Os>* resources_ = nullptr;
  AvlTree<LargeBlock> tree_;
  IndexList<LargeBlock*> quarantine_;
  size_t held_bytes_ = 0;
  LargeBlock* spare_ = nullptr;
  size_t vacant_bytes_ = 0;
  uint8_t generation_ = 0;
  IndexList<LargeBlock*> vacancies_[kRanks];
  [[no_unique_address]] std::conditional_t<kOutlines, Outlines<Plan>, Nothing> outlines_;
};

}  // namespace temper
