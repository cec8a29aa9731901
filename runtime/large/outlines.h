// What may be known of large blocks without their lock: an outline of each one that is live or in
// quarantine, in a tree of its own. Outlines lie in metadata, which is never unmapped.
//
// Invariant: a span is shown only while all of it is the heap's. It is hidden before any part is
// unmapped or moved, since the kernel may give those addresses to anyone at once.
#pragma once

#include "base/atomic.h"
#include "base/avl_tree.h"
#include "base/located.h"
#include "large/span.h"

namespace temper {

template <class Plan>
inline constexpr bool kOutlinesLargeBlocks =
    Plan::checked_writes || Plan::checked_reads || Plan::detailed_reports || Plan::explain_faults;

struct Outline {
  Published<uintptr_t> key;  // where the span starts
  Published<size_t> reach;   // from there to the next span; 0 while it is hidden
  Published<uintptr_t> end;
  Published<uintptr_t> block;
  Published<size_t> usable;
  Published<size_t> size;
  Published<size_t> bytes;
  Published<Outline*> left;
  Published<Outline*> right;
  Published<bool> freed;
  uint8_t height;
};

template <class Plan>
class Outlines {
 public:
  // These three require the lock of the large blocks.
  void start() { bottom_.reach = SIZE_MAX; }

  void show(Outline& outline, const Span& span, size_t size, size_t usable, bool freed) {
    change([&] {
      Outline& below = floor(span.start);
      outline.key = span.start;
      outline.end = span.end;
      outline.block = span.key;
      outline.usable = usable;
      outline.size = size;
      outline.bytes = span.bytes;
      outline.freed = freed;
      outline.reach = below.key + below.reach - span.start;
      below.reach = span.start - below.key;
      tree_.insert(&outline);
    });
  }

  void hide(Outline& outline) {
    if (outline.reach == 0) return;
    change([&] {
      const size_t reach = outline.reach;
      outline.reach = 0;
      tree_.remove(&outline);
      Outline& below = floor(outline.key);
      below.reach = below.reach + reach;
    });
  }

  // The bytes left in a live block, or SIZE_MAX outside every span, going by the outline that
  // locate() last found near there. 0 means only that locate() must decide.
  [[nodiscard]] TEMPER_INLINE size_t known_room(uintptr_t address) const {
    const Outline* near = hint(address).template load<kRelaxed>();
    if (near == nullptr || address - near->key.peek() >= near->reach.peek()) [[unlikely]] {
      return 0;
    }
    if (address >= near->end.peek()) [[likely]] {
      return SIZE_MAX;
    }
    return excess(near->usable.peek(), address - near->block.peek());
  }

  // It gives up on a change that does not end: a signal handler may have interrupted that.
  [[nodiscard]] Located locate(uintptr_t address) const {
    for (size_t tries = 0; tries < kMostTries; tries++) {
      const size_t before = changes_;
      if (before % 2 != 0) continue;
      const Outline* near = search(address);
      const Located found = describe(*near, address);
      if (changes_ != before) continue;
      if (hint(address).template load<kRelaxed>() != near)
        hint(address).template store<kRelaxed>(near);
      return found;
    }
    return {};
  }

 private:
  static constexpr size_t kMostTries = 1024, kMostHeight = 64;
  static constexpr size_t kHints = min<size_t>(Plan::page_size / 16, 256), kHintShift = 16;

  // The count is odd during a change. A reader that sees any store of one sees that count too.
  template <class Action>
  void change(Action action) {
    changes_ = changes_ + 1;
    action();
    top_ = tree_.root();
    changes_ = changes_ + 1;
  }

  Outline& floor(uintptr_t address) {
    Outline* found = tree_.floor(address);
    return found != nullptr ? *found : bottom_;
  }

  // During a change the links may form a cycle.
  const Outline* search(uintptr_t address) const {
    const Outline* best = &bottom_;
    const Outline* at = top_;
    for (size_t steps = 0; at != nullptr && steps < kMostHeight; steps++) {
      const bool below = address < at->key;
      if (!below) best = at;
      at = below ? at->left : at->right;
    }
    return best;
  }

  static Located describe(const Outline& outline, uintptr_t address) {
    if (address >= outline.end) return {};
    const bool inside = address - outline.block < outline.bytes;
    const Located::What state = outline.freed ? Located::kFreed : Located::kLive;
    return {inside ? state : Located::kGuard, Misuse::kLarge, outline.block, outline.size,
            outline.usable};
  }

  [[nodiscard]] TEMPER_INLINE Atomic<const Outline*>& hint(uintptr_t address) const {
    return hints_[(address >> kHintShift) % kHints];
  }

  mutable Atomic<const Outline*> hints_[kHints];
  Outline bottom_;  // an empty span at address 0
  Published<size_t> changes_;
  Published<Outline*> top_;
  AvlTree<Outline> tree_;
};

}  // namespace temper
