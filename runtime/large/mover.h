// Moving a large block's pages to other addresses, which costs a small part of fresh ones.
//
// Pages take along whatever the program did to them, so they move only if it did nothing. The last
// page of the front guard is the witness to that: the program never had it, and once it is opened
// the kernel makes one mapping of it and the block only if the two are alike in every way. It
// travels with the block, since pages that have moved merge with no others. A plan without guards
// has that one page all the same.
#pragma once

#include "large/span.h"

namespace temper {

template <class Plan, class Os>
class Mover {
 public:
  Mover(Pages<Plan, Os>& pages, size_t page) : pages_(pages), witness_(page) {}

  [[nodiscard]] bool can_afford() const { return pages_.can_afford(kFront + kRear + kSplits); }

  // The witness, and `bytes` from the start of the block.
  [[nodiscard]] Range extent(const Span& span, size_t bytes) const {
    return {span.key - witness_, witness_ + bytes};
  }

  [[nodiscard]] Range contents(Range extent) const {
    return between(extent.start + witness_, extent.end());
  }

  // Whether the program has surely done nothing to the block's mapping.
  bool is_plain(Span& span) {
    if (!open(span)) return false;
    const bool plain = Os::is_one_mapping(extent(span, span.bytes));
    shut(span);
    return plain;
  }

  // Takes the pages from under a freed block, whose addresses stay mapped. Returns where the extent
  // is now, or 0. The span must be closed next, either way. Only unlocked pages can be discarded.
  uintptr_t detach(Span& span, Range extent) {
    const bool fit = open(span, extent) && Os::discard({extent.start, witness_});
    return fit ? Os::detach(extent) : 0;
  }

  // The same for a process that has locked all its memory. This leaves a hole.
  uintptr_t lift(Span& span, Range extent) {
    const bool fit = open(span, extent) && Os::is_one_mapping(extent);
    return fit ? rehouse(extent, 0, 0) : 0;
  }

  // Builds a span around an extent, whose pages past the block become its headroom. No page is
  // faulted in that the block does not need. On failure the extent is unmapped.
  bool settle(Span& span, Range extent, Shape shape) {
    if (const size_t wanted = witness_ + shape.bytes + shape.headroom; extent.bytes < wanted) {
      const uintptr_t start = Os::enlarge(extent, wanted);
      if (start == 0) return Os::unmap(extent), false;
      extent = {start, wanted};
    }
    shape.headroom = extent.bytes - witness_ - shape.bytes;
    const uintptr_t start = rehouse(extent, shape.front - witness_, shape.rear);
    if (start == 0) return Os::unmap(extent), false;
    span = Span::around(start + witness_, shape);
    guard(span, {span.body().end(), shape.headroom});
    return true;
  }

  // Gives a live block a larger span, with no need of room for two. It calls `left_hole()` as
  // soon as the pages have moved. On failure the block is as it was.
  template <class Then>
  bool enlarge(Span& span, Span& old, Shape shape, Then left_hole) {
    if (!can_afford() || !open(old)) return false;
    const size_t length = witness_ + shape.bytes + shape.headroom + shape.rear;
    uintptr_t start = Os::enlarge(extent(old, old.bytes), length);
    if (start == 0) return shut(old), false;
    left_hole();
    const size_t margin = shape.front - witness_;
    if (margin != 0 && Os::map_at({start - margin, margin}, Access::kNone) != Placed::kYes) {
      const uintptr_t moved = rehouse({start, length}, margin, 0);
      moved != 0 ? start = moved : shape.front = witness_;
    }
    span = Span::around(start + witness_, shape);
    guard(span, span.after());
    return true;
  }

 private:
  static constexpr uint8_t kFront = Spans<Plan, Os>::kFront, kRear = Spans<Plan, Os>::kRear;
  static constexpr uint8_t kSplits = 2;

  // A witness that is no guard, or a marker, is in the block's mapping already.
  bool open(const Span& span) {
    return span.front.means != Seal::kProtection || Os::protect(extent(span, 0), Access::kData);
  }

  // The same, and the headroom where the extent has it.
  bool open(const Span& span, Range extent) {
    const Range headroom = between(span.body().end(), extent.end());
    return open(span) && (headroom.bytes == 0 || Os::protect(headroom, Access::kData));
  }

  // Requires an open witness.
  void shut(Span& span) {
    if (span.front.means != Seal::kProtection || Os::protect(extent(span, 0), Access::kNone))
      return;
    Spans<Plan, Os>(pages_).lose(span.front);
  }

  // For a span whose margins trap, apart from the witness and `open_rear`.
  void guard(Span& span, Range open_rear) {
    span.splits = kSplits;
    pages_.charge(kSplits);
    if constexpr (Plan::large_guards) {
      span.front = pages_.paid(kFront);
      span.rear = pages_.paid(kRear);
      shut(span);
      if (open_rear.bytes == 0 || Os::protect(open_rear, Access::kNone)) return;
      Spans<Plan, Os>(pages_).lose(span.rear);
      span.limit = span.body().end();
    }
  }

  // Moves pages to fresh addresses, between margins that trap. Returns where they are, or 0.
  static uintptr_t rehouse(Range pages, size_t before, size_t after) {
    const size_t length = before + pages.bytes + after;
    const Range room = {Os::map(length, Access::kNone), length};
    if (room.start == 0) return 0;
    if (Os::move(pages, room.start + before)) return room.start + before;
    Os::unmap(room);
    return 0;
  }

  Pages<Plan, Os>& pages_;
  size_t witness_;  // its bytes
};

}  // namespace temper
