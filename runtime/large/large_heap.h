// Blocks that have a mapping of their own. One lock guards all of this; the kernel serializes
// changes to mappings anyway.
#pragma once

#include "base/statistics.h"
#include "large/large_sizes.h"
#include "large/registry.h"
#include "large/stash.h"
#include "plan/types.h"

namespace temper {

// A block that realloc had to move gets headroom. At a limit, a block gets the least guards.
enum class Fit : uint8_t { kRoomy, kGrowing, kTight };

template <class Plan, class Os>
class LargeHeap {
 public:
  struct Made {
    uintptr_t address;  // 0 when memory is out
    bool recycled;
  };

  void bind(Resources<Plan, Os>& resources, const Canary<Plan>& canary) {
    resources_ = &resources;
    canary_ = &canary;
    page_ = Os::page_size();
  }

  void seed(const Seed& seed) { random_.seed(seed); }

  // Requires a size and an alignment of at most LargeSizes::kMost.
  Made allocate(size_t size, size_t alignment, Kind kind, Fit fit) {
    if (!registry_.reserve(*resources_)) return {};
    const Shape shape = shape_for(size, fit);
    Span span{};
    const bool recycled = alignment <= page_ && recycle(span, shape);
    if (!recycled) {
      if (!spans().map(span, shape, excess(alignment, page_))) return {};
      if constexpr (kStashes) retention().regret(stash_.note_fresh(shape.bytes));
    }
    enter(span, size, kind);
    return {span.key, recycled};
  }

  // Finds the live block that starts at the address.
  Misuse find(uintptr_t address, LargeBlock*& block) const {
    block = registry_.around(address);
    if (block == nullptr) return {Mistake::kInvalidFree, Misuse::kForeign, address};
    if (block->key != address) return {Mistake::kInvalidFree, Misuse::kLarge, address};
    const bool live = !block->freed && !block->seized;
    return {live ? Mistake::kNone : Mistake::kDoubleFree, Misuse::kLarge, address};
  }

  // The same, and checks the claim and the canary.
  Misuse check(uintptr_t address, Claim claim, LargeBlock*& block) const {
    Misuse misuse = find(address, block);
    if (misuse) return misuse;
    if (Plan::kind_mismatch && claim.kind() != block->kind) {
      misuse.mistake = Mistake::kMismatch;
    } else if (claim.sized() && !is_near_enough(*block, claim.size())) {
      misuse.mistake = Mistake::kWrongSize;
    } else if (!canary_->intact(block->key + block->size, canary_bytes(*block))) {
      misuse.mistake = Mistake::kOverflow;
    }
    return misuse;
  }

  // Requires the address of a seized block.
  void revive(uintptr_t address) { registry_.around(address)->seized = false; }

  static size_t usable(const LargeBlock& block) { return Sizes::usable(block.size, block.bytes); }

  // Frees a block. Returns its pages where they are worth keeping: the caller wipes them outside
  // the lock, and passes them to keep().
  Range release(LargeBlock& block) {
    Range pages = {0, block.bytes};
    if (kStashes && stash_.wants(block.bytes) && !retention().over_if_idle(block.bytes)) {
      // The program may have changed its block's protection.
      if (Os::protect(block.body(), Access::kData)) pages.start = Os::detach(block.body());
    }
    if (pages.start != 0) {
      Canary<Plan>::erase(pages.start + block.size, canary_bytes(block));
    } else if constexpr (kStashes) {
      stash_.note_dropped(block.bytes);
    }
    leave(block);
    retire(block);
    return pages;
  }

  void keep(Range pages) {
    if (stash_.full()) drop_oldest();
    stash_.add(pages);
    retention().gained_idle(pages.bytes);
  }

  // Resizes a block without copying it. Returns its address, or 0 if that cannot be done.
  // Requires a size of at most LargeSizes::kMost.
  uintptr_t resize(LargeBlock& block, size_t size, Fit fit) {
    const size_t before = usable(block);
    Canary<Plan>::erase(block.key + block.size, canary_bytes(block));
    leave(block);
    const size_t bytes = Sizes::body_bytes(size, page_);
    if (block.key + bytes > block.limit) {
      if (const uintptr_t moved = move(block, size, fit)) return moved;
    } else if (resize_in_place(block, bytes)) {
      const size_t kept = Sizes::usable(size, bytes), stale = excess(min(before, bytes), kept);
      if constexpr (Plan::wipe_on_free) __builtin_memset(as_pointer(block.key + kept), 0, stale);
      block.size = size;
      count_in(block);
      return block.key;
    }
    count_in(block);
    return 0;
  }

  // Unmaps kept pages for as long as `wanted()`.
  template <class Wanted>
  void drop_stash_while(Wanted wanted) {
    while (!stash_.empty() && wanted()) drop_oldest();
  }

  void unlearn() { stash_.unlearn(); }

  void drop_quarantine() {
    proven_room_ = 0;
    for (size_t left = registry_.held(); left > 0; left--) unmap(registry_.let_go(0));
  }

  void add_to(Statistics& statistics) const {
    statistics.large_blocks += blocks_;
    statistics.large_in_use += bytes_;
    statistics.large_quarantined += registry_.held_bytes();
    statistics.large_retained += stash_.bytes();
  }

 private:
  friend struct temper::Inspector;
  using Sizes = LargeSizes<Plan>;
  static constexpr bool kStashes = Retention<Plan>::kOn;
  static constexpr size_t kMostHeld = Plan::large_quarantine_length + Plan::large_quarantine_random;
  static constexpr size_t kLeastRoom = size_t{8} << 20;

  Shape shape_for(size_t size, Fit fit) {
    const size_t bytes = Sizes::body_bytes(size, page_);
    const size_t headroom = fit == Fit::kGrowing ? Sizes::headroom(bytes, page_) : 0;
    return {guard_for(bytes, fit), bytes, headroom, guard_for(bytes, fit)};
  }

  size_t guard_for(size_t bytes, Fit fit) {
    if constexpr (!Plan::large_guards) return 0;
    const size_t most = fit == Fit::kTight ? 1 : Sizes::most_guard_pages(bytes, page_);
    return (1 + random_below(random_, most)) * page_;
  }

  // Builds a span from kept pages. What is left of a much larger extent is kept for another block.
  bool recycle(Span& span, Shape shape) {
    if (!kStashes || stash_.empty() || shape.bytes > Stash<Plan>::kLargest) return false;
    Range pages = stash_.take_best(shape.bytes);
    if (pages.bytes > shape.bytes + shape.bytes / 4) {
      stash_.add(between(pages.start + shape.bytes, pages.end()));
      pages.bytes = shape.bytes;
    }
    retention().lost_idle(pages.bytes);
    if (spans().remap(span, pages, shape)) return true;
    Os::unmap(pages);
    return false;
  }

  TEMPER_SLOW void drop_oldest() {
    const Range pages = stash_.take_oldest();
    if (!Os::unmap(pages)) Os::discard(pages);
    retention().lost_idle(pages.bytes);
    stash_.note_dropped(pages.bytes);
  }

  bool resize_in_place(LargeBlock& block, size_t bytes) {
    if (bytes > block.bytes) return spans().grow(block, bytes);
    return bytes == block.bytes || spans().shrink(block, bytes, guard_for(bytes, Fit::kRoomy));
  }

  uintptr_t move(LargeBlock& block, size_t size, Fit fit) {
    if (!registry_.reserve(*resources_)) return 0;
    const Shape shape = shape_for(size, fit == Fit::kRoomy ? Fit::kGrowing : fit);
    Span span{};
    if (!spans().remap(span, block.body(), shape)) return 0;
    const Kind kind = block.kind;
    const bool holds = kMostHeld != 0 && fit == Fit::kRoomy;
    if (holds && Os::map_at(block.body(), Access::kData) == Placed::kYes) {
      retire(block);
    } else {
      spans().unmap_guards(block);
      registry_.remove(block);
    }
    enter(span, size, kind);
    return span.key;
  }

  void enter(const Span& span, size_t size, Kind kind) {
    count_in(registry_.add(span, size, kind));
  }

  void count_in(const LargeBlock& block) {
    canary_->write(block.key + block.size, canary_bytes(block));
    blocks_++;
    bytes_ += block.bytes;
    retention().gained(block.bytes);
  }

  void leave(const LargeBlock& block) {
    blocks_--;
    bytes_ -= block.bytes;
    retention().lost(block.bytes);
  }

  // Sends a block through the quarantine, where there is one, to be unmapped.
  void retire(LargeBlock& block) {
    if constexpr (kMostHeld == 0) {
      if (!unmap(block)) return spans().close(block);
    } else {
      spans().close(block);
      if (block.all().bytes > Plan::large_quarantine_bytes) spans().cut_to_head(block, page_);
      registry_.hold(block);
    }
    const size_t most_bytes = quarantine_room();
    while (registry_.held() > kMostHeld || registry_.held_bytes() > most_bytes) {
      // Any of the oldest may go, but never the newest while another is there.
      const size_t older = max<size_t>(registry_.held() - 1, 1);
      const size_t choices = min(Plan::large_quarantine_random + 1, older);
      if (!unmap(registry_.let_go(random_below(random_, choices)))) break;
    }
  }

  // Under a limit on address space, the program's own mappings and thread stacks need room too, and
  // cannot ask for it. So the quarantine doubles only where it would leave as much again.
  size_t quarantine_room() {
    const size_t held = min(registry_.held_bytes(), Plan::large_quarantine_bytes);
    if (held > max(proven_room_, kLeastRoom)) {
      const size_t bytes = round_up(2 * held, page_);
      const Range probe = {Os::map(bytes, Access::kNone), bytes};
      if (probe.start != 0 && Os::unmap(probe)) proven_room_ = bytes;
    }
    return min(max(proven_room_, kLeastRoom), Plan::large_quarantine_bytes);
  }

  // A block that cannot be unmapped yet waits at the back of the quarantine.
  TEMPER_SLOW bool unmap(LargeBlock& block) {
    const bool gone = spans().unmap(block);
    gone ? registry_.remove(block) : registry_.hold(block);
    return gone;
  }

  static size_t canary_bytes(const LargeBlock& block) {
    return Sizes::canary_bytes(block.size, block.bytes);
  }

  // For a large block, the class is its number of pages.
  [[nodiscard]] bool is_near_enough(const LargeBlock& block, size_t claimed) const {
    if (Plan::sized_free == SizedFree::kOff || claimed == block.size) return true;
    if (Plan::sized_free == SizedFree::kExact || claimed > Sizes::kMost) return false;
    return Sizes::body_bytes(claimed, page_) == block.bytes;
  }

  [[nodiscard]] Spans<Plan, Os> spans() const { return Spans<Plan, Os>(resources_->pages); }
  [[nodiscard]] Retention<Plan>& retention() const { return resources_->retention; }

  Resources<Plan, Os>* resources_ = nullptr;
  const Canary<Plan>* canary_ = nullptr;
  size_t page_ = 0;
  size_t blocks_ = 0;
  size_t bytes_ = 0;
  size_t proven_room_ = 0;  // for the quarantine
  Registry<Plan, Os> registry_;
  Stash<Plan> stash_;
  typename Os::Random random_;
};

}  // namespace temper
