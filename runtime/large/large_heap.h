// Blocks that have a mapping of their own. One lock guards all of this; the kernel serializes
// changes to mappings anyway.
#pragma once

#include "base/statistics.h"
#include "large/large_canary.h"
#include "large/mover.h"
#include "large/retirement.h"
#include "large/stash.h"
#include "plan/types.h"

namespace temper {

// A block that realloc had to move gets headroom. At a limit, a block gets the least guards.
enum class Fit : uint8_t { kRoomy, kGrowing, kTight };

template <class Plan, class Os>
class LargeHeap {
 public:
  using Canaries = LargeCanary<Plan, Os>;

  static constexpr bool kStashes = Retention<Plan>::kOn;

  struct Made {
    uintptr_t address;  // 0 when memory is out
    bool recycled;
  };

  // A live block that has passed its checks.
  struct Checked {
    LargeBlock* block = nullptr;
    typename Canaries::Finding canary = Canaries::kNone;
  };

  void bind(Resources<Plan, Os>& resources, const Canary<Plan>& canary) {
    resources_ = &resources;
    canary_ = &canary;
    page_ = Os::page_size();
    registry_.bind(resources);
    retirement_.bind(registry_, resources.pages);
  }

  // They may be read with no lock.
  [[nodiscard]] const auto& outlines() const { return registry_.outlines(); }

  void seed(const Seed& seed) { random_.seed(seed); }

  // Requires a size and an alignment of at most LargeSizes::kMost.
  Made allocate(size_t size, size_t alignment, Kind kind, Fit fit) {
    if (!registry_.reserve()) return {};
    const Shape shape = shape_for(size, fit);
    Span span{};
    uint8_t generation = registry_.generation();
    const bool recycled = alignment <= page_ && recycle(span, shape);
    if (!recycled) {
      const bool placed = alignment <= page_ && (retirement_.reuse(span, shape, generation) ||
                                                 map_for_huge_pages(span, shape));
      if (!placed && !spans().map(span, shape, excess(alignment, page_))) return {};
      if constexpr (kStashes) retention().regret(stash_.note_fresh(shape.bytes));
    }
    enter(span, size, kind, generation);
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
  Misuse check(uintptr_t address, Claim claim, Checked& found) const {
    Misuse misuse = find(address, found.block);
    if (misuse) return misuse;
    if (Plan::kind_mismatch && claim.kind() != found.block->kind) {
      misuse.mistake = Mistake::kMismatch;
    } else if (claim.sized() && !is_near_enough(*found.block, claim.size())) {
      misuse.mistake = Mistake::kWrongSize;
    } else {
      found.canary = canaries().inspect(*found.block);
      if (found.canary == Canaries::kBroken) misuse.mistake = Mistake::kOverflow;
    }
    return misuse;
  }

  // Requires the address of a seized block.
  void revive(uintptr_t address) { registry_.around(address)->seized = false; }

  static size_t usable(const LargeBlock& block) { return Sizes::usable(block.size, block.bytes); }

  // Frees a block. Returns its extent where that is worth keeping: the caller passes it to clean()
  // outside the lock, and then to keep().
  Range release(Checked found) {
    LargeBlock& block = *found.block;
    leave(block);
    const Range extent =
        mover().extent(block, stash_.is_steady() ? block.limit - block.key : block.bytes);
    uintptr_t moved = 0;
    bool left_hole = false;
    if (is_worth_keeping(found)) {
      moved = mover().detach(block, extent);
      if (moved == 0 && stash_.is_steady()) left_hole = (moved = mover().lift(block, extent)) != 0;
      if (moved == 0 && block.bytes >= 2 * huge_page()) expects_advice_ = true;
    }
    if (moved != 0) {
      Canaries::erase(block, moved + page_);
    } else if constexpr (kStashes) {
      stash_.note_dropped(block.bytes);
    }
    left_hole && !retirement_.fill(block, extent) ? retirement_.forget(block, extent)
                                                  : retirement_.retire(block, random_);
    return {moved, extent.bytes};
  }

  // False, with the extent unmapped, where the program has left markers in it that will not go.
  // Removing them costs a small part of looking for them.
  static bool clean(Range extent) {
    const Range contents = between(extent.start + Os::page_size(), extent.end());
    if (!Os::unmark(contents) && !Os::readable(contents)) return Os::unmap(extent), false;
    if constexpr (Plan::wipe_on_free) Os::wipe(contents);
    return true;
  }

  void keep(Range extent) {
    if (stash_.full()) drop_oldest();
    stash_.add(extent);
    retention().gained_idle(extent.bytes);
  }

  // Resizes a block without copying it. Returns its address, or 0 if that cannot be done, and then
  // nothing has changed. Requires a size of at most LargeSizes::kMost.
  uintptr_t resize(Checked found, size_t size, Fit fit) {
    LargeBlock& block = *found.block;
    const size_t bytes = Sizes::body_bytes(size, page_), before = usable(block);
    if (found.canary == Canaries::kTaken) return 0;
    if (block.key + bytes > block.limit) return move(block, size, fit);
    if (!may_write_ends(found, size, bytes)) return 0;
    const LargeBlock old = block;
    if (bytes > block.bytes && !spans().grow(block, bytes)) return 0;
    leave(block, old.bytes);
    Canaries::erase(old, old.key);
    if (bytes < block.bytes) shrink(block, bytes);
    const size_t kept = Sizes::usable(size, bytes), stale = excess(min(before, bytes), kept);
    if constexpr (Plan::wipe_on_free) __builtin_memset(as_pointer(block.key + kept), 0, stale);
    block.size = size;
    count_in(block);
    return block.key;
  }

  // For a shrink that can be done in no other way: it leaves the block's pages unwritten.
  void shrink_bare(LargeBlock& block, size_t size) {
    leave(block);
    if (Sizes::body_bytes(size, page_) < block.bytes) shrink(block, Sizes::body_bytes(size, page_));
    block.size = size;
    block.bare = true;
    count_in(block);
  }

  // Unmaps kept pages for as long as `wanted()`.
  template <class Wanted>
  void drop_stash_while(Wanted wanted) {
    while (!stash_.empty() && wanted()) drop_oldest();
  }

  void note_fork() { registry_.note_fork(); }
  void unlearn() { stash_.unlearn(); }
  void set_steady(bool steady) { stash_.set_steady(steady); }
  void drop_quarantine() { retirement_.drop_quarantine(); }
  void drop_vacancies(bool pressed) { retirement_.drop_vacancies(pressed); }
  [[nodiscard]] size_t vacant_bytes() const { return registry_.vacant_bytes(); }

  template <class Visit>
  void each_live(Visit visit) const {
    for (LargeBlock* at = registry_.above(0); at != nullptr; at = registry_.above(at->key)) {
      if (!at->freed && !at->is_vacancy()) visit(*at);
    }
  }

  // Passes `visit` the start of each block with a broken canary, among the lowest `most`.
  // Passing over 16 other spans counts as one.
  template <class Visit>
  void each_overflowed(size_t most, Visit visit) const {
    LargeBlock* at = registry_.above(0);
    for (size_t spent = 0; at != nullptr && spent / 16 < most; at = registry_.above(at->key)) {
      const bool live = !at->freed && !at->is_vacancy();
      spent += live ? 16 : 1;
      if (live && canaries().inspect(*at) == Canaries::kBroken) visit(at->key);
    }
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

  Shape shape_for(size_t size, Fit fit) {
    const size_t bytes = Sizes::body_bytes(size, page_);
    const size_t headroom = fit == Fit::kGrowing ? Sizes::headroom(bytes, page_) : 0;
    return {max(guard_for(bytes, fit), page_), bytes, headroom, guard_for(bytes, fit)};
  }

  size_t guard_for(size_t bytes, Fit fit) {
    if constexpr (!Plan::large_guards) return 0;
    const size_t most = fit == Fit::kTight ? 1 : Sizes::most_guard_pages(bytes, page_);
    return (1 + random_below(random_, most)) * page_;
  }

  [[nodiscard]] bool is_worth_keeping(Checked found) const {
    const LargeBlock& block = *found.block;
    const bool marked = block.front.means == Seal::kMarker || block.rear.means == Seal::kMarker;
    return kStashes && found.canary != Canaries::kTaken && !marked && stash_.wants(block.bytes) &&
           mover().can_afford() && !retention().over_if_idle(block.bytes);
  }

  [[nodiscard]] size_t huge_page() const { return page_ / sizeof(uint64_t) * page_; }

  // A big block that could not be recycled was most likely advised to use huge pages, as NumPy's
  // are. The next will be too, and each end that is no whole huge page would take hundreds of
  // faults. Alignment evens out the guards' random lengths, so a random gap follows the block
  // instead.
  bool map_for_huge_pages(Span& span, Shape shape) {
    if (!expects_advice_ || shape.bytes < 2 * huge_page()) return false;
    if (!resources_->pages.has_plenty() || !Plan::large_guards) return false;
    const size_t gap = random_below(random_, 128 * huge_page() / page_) * page_;
    return spans().map(span, shape, huge_page() - page_, gap);
  }

  // Builds a span from kept pages.
  bool recycle(Span& span, Shape shape) {
    if (!kStashes || stash_.empty() || !stash_.serves(shape.bytes)) return false;
    if (!mover().can_afford()) return false;
    const size_t wanted = page_ + shape.bytes + shape.headroom;
    Range extent = stash_.take_for(wanted);
    retention().lost_idle(extent.bytes);
    retention().regret(stash_.note_fresh(excess(page_ + shape.bytes, extent.bytes)));
    if (!stash_.is_steady() && extent.bytes > wanted) {
      if (Os::unmap(between(extent.start + wanted, extent.end()))) extent.bytes = wanted;
    }
    return mover().settle(span, extent, shape);
  }

  TEMPER_SLOW void drop_oldest() {
    const Range extent = stash_.take_oldest();
    if (!Os::unmap(extent)) Os::discard(extent);
    retention().lost_idle(extent.bytes);
    stash_.note_dropped(extent.bytes);
  }

  // Resizing in place writes to the block's old last page and to its new one. A page that holds the
  // canary, or is yet to be opened, is the heap's; any other may be a file's.
  bool may_write_ends(Checked found, size_t size, size_t bytes) {
    LargeBlock& block = *found.block;
    const bool intact = found.canary == Canaries::kIntact;
    if (Sizes::canary_bytes(size, bytes) != 0 && bytes <= block.bytes &&
        !(intact && bytes == block.bytes)) {
      const uintptr_t last = round_down(block.key + size, page_);
      return mover().is_plain(block) && Os::readable(between(last, block.key + bytes));
    }
    const Range last = between(round_down(block.key + block.size, page_), block.body().end());
    return !intact || Os::protect(last, Access::kData) || Os::populate(last);
  }

  void shrink(LargeBlock& block, size_t bytes) {
    spans().shrink(block, bytes, guard_for(bytes, Fit::kRoomy));
    registry_.resized(block);
  }

  uintptr_t move(LargeBlock& block, size_t size, Fit fit) {
    if (!registry_.reserve()) return 0;
    const Shape shape = shape_for(size, fit == Fit::kRoomy ? Fit::kGrowing : fit);
    const Range hole = mover().extent(block, block.bytes);
    Span span{};
    registry_.hide(block);
    bool held = false;
    const auto fill_hole = [&] { held = fit == Fit::kRoomy && retirement_.fill(block, hole); };
    if (!mover().enlarge(span, block, shape, fill_hole)) return registry_.show(block), 0;
    const Kind kind = block.kind;
    leave(block);
    Canaries::erase(block, span.key);
    held ? retirement_.retire(block, random_) : retirement_.forget(block, hole);
    enter(span, size, kind, registry_.generation());
    return span.key;
  }

  void enter(const Span& span, size_t size, Kind kind, uint8_t generation) {
    count_in(registry_.add(span, size, kind, generation));
  }

  void count_in(LargeBlock& block) {
    canaries().write(block);
    registry_.show(block);
    blocks_++;
    bytes_ += block.bytes;
    retention().gained(block.bytes);
  }

  void leave(LargeBlock& block) { leave(block, block.bytes); }

  void leave(LargeBlock& block, size_t counted) {
    registry_.hide(block);
    blocks_--;
    bytes_ -= counted;
    retention().lost(counted);
  }

  // For a large block, the class is its number of pages.
  [[nodiscard]] bool is_near_enough(const LargeBlock& block, size_t claimed) const {
    if (Plan::sized_free == SizedFree::kOff || claimed == block.size) return true;
    if (Plan::sized_free == SizedFree::kExact || claimed > Sizes::kMost) return false;
    return Sizes::body_bytes(claimed, page_) == block.bytes;
  }

  [[nodiscard]] Spans<Plan, Os> spans() const { return Spans<Plan, Os>(resources_->pages); }
  [[nodiscard]] Mover<Plan, Os> mover() const { return {resources_->pages, page_}; }
  [[nodiscard]] Canaries canaries() const { return {*canary_, page_}; }
  [[nodiscard]] Retention<Plan>& retention() const { return resources_->retention; }

  Resources<Plan, Os>* resources_ = nullptr;
  const Canary<Plan>* canary_ = nullptr;
  size_t page_ = 0;
  size_t blocks_ = 0;
  size_t bytes_ = 0;
  bool expects_advice_ = false;
  Registry<Plan, Os> registry_;
  Retirement<Plan, Os> retirement_;
  Stash<Plan> stash_;
  typename Os::Random random_;
};

}  // namespace temper
