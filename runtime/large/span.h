// The mapping around one large block: making it, resizing it in place, and ending it.
//
//   start         key           key + bytes   limit        end
//     | front guard | the block   | headroom    | rear guard |
//
// The headroom traps as the rear guard does, until realloc grows the block into it.
// The program may have done anything to the block's own pages, so nothing here reads or writes
// them, short of a kernel that refuses every way to drop them.
#pragma once

#include "base/bytes.h"
#include "os/pages.h"

namespace temper {

// The lengths of a span's parts, in whole pages.
struct Shape {
  size_t front;
  size_t bytes;
  size_t headroom;
  size_t rear;

  [[nodiscard]] size_t length() const { return front + bytes + headroom + rear; }
};

struct Span {
  uintptr_t start;
  uintptr_t key;
  size_t bytes;
  uintptr_t limit;
  uintptr_t end;
  Seal front;
  Seal rear;
  uint8_t splits;  // mappings paid for because moved pages do not merge with their neighbours

  static Span around(uintptr_t key, Shape shape) {
    const uintptr_t limit = key + shape.bytes + shape.headroom;
    return {key - shape.front, key, shape.bytes, limit, limit + shape.rear, {}, {}, 0};
  }

  [[nodiscard]] Range all() const { return between(start, end); }
  [[nodiscard]] Range body() const { return {key, bytes}; }
  [[nodiscard]] Range before() const { return between(start, key); }
  [[nodiscard]] Range after() const { return between(key + bytes, end); }
};

template <class Plan, class Os>
class Spans {
 public:
  // What protected guards cost, if the span's neighbours have none.
  static constexpr uint8_t kFront = 2, kRear = 1;

  explicit Spans(Pages<Plan, Os>& pages) : pages_(pages) {}

  // `slack` is the alignment less a page, or 0, and `gap` is left unmapped after the span. Guards
  // that are protected from the first are never charged as memory, or faulted in by a lock.
  TEMPER_INLINE bool map(Span& span, Shape shape, size_t slack, size_t gap = 0) {
    const bool shut = Plan::large_guards && pages_.has_plenty_for_large_blocks();
    const size_t length = shape.length() + slack + gap;
    Range all = {Os::map(length, shut ? Access::kNone : Access::kData), length};
    if (all.start == 0) return false;
    const size_t alignment = slack == 0 ? 1 : 2 * floor_power_of_two(slack);
    span = Span::around(round_up(all.start + shape.front, alignment), shape);
    // Slack that cannot be unmapped, or would leave a hole too many, becomes part of a guard.
    const auto trim = [&](Range range) { return pages_.can_afford(1) && Os::unmap(range); };
    if (span.start > all.start && !trim(between(all.start, span.start))) span.start = all.start;
    if (span.end < all.end() && !trim(between(span.end, all.end()))) span.end = all.end();
    if (!shut) return guard(span), true;
    if (!Os::open(span.body(), Access::kData)) return Os::unmap(span.all()), false;
    span.front = pages_.paid(kFront);
    span.rear = pages_.paid(kRear);
    return true;
  }

  // For a span of fresh, accessible pages.
  void guard(Span& span) {
    if constexpr (Plan::large_guards) {
      span.front = pages_.guard(span.before(), kFront);
      span.rear = pages_.guard(span.after(), kRear);
    }
  }

  // Requires key + bytes <= limit.
  bool grow(Span& span, size_t bytes) {
    const Range added = between(span.body().end(), span.key + bytes);
    if (!pages_.open(added, span.rear, Access::kData)) return false;
    span.bytes = bytes;
    return true;
  }

  // It cannot fail: at worst the block loses its rear guard. What is dropped becomes headroom,
  // unless it is most of the span.
  void shrink(Span& span, size_t bytes, size_t rear) {
    const uintptr_t body_end = span.key + bytes, old_end = span.body().end();
    span.bytes = bytes;
    if (bytes < (span.limit - span.key) / 2 && body_end + rear < span.end && pages_.can_afford(1) &&
        Os::unmap(between(body_end + rear, span.end))) {
      span.limit = body_end;
      span.end = body_end + rear;
    }
    const Range dropped = between(body_end, min(old_end, span.end));
    // A block may grow only into pages that are zero, with a guard after them.
    if (dropped.bytes != 0 && !add_to_rear(span, dropped)) span.limit = body_end;
  }

  // Makes a freed block trap, and drops its pages and all that the program did to them. Protection
  // comes first: it also frees the page tables, and the block's share of a data limit.
  // False where the pages are as they were.
  bool close(Span& span) {
    const bool costs = span.front.means != Seal::kProtection && !pages_.can_afford(kToClose);
    if (costs || !Os::replace(span.all(), Access::kNone)) return vacate(span);
    refund(span);
    span.front = pages_.paid(kFront);
    return true;
  }

  // The same at no cost in mappings, so without markers it does not trap.
  bool vacate(Span& span) {
    const bool open = span.front.means != Seal::kProtection && span.start < span.key;
    if (!(open ? pages_.renew(span.all(), span.all()) : Os::replace(span.all(), Access::kData))) {
      return false;
    }
    refund(span);
    if (span.all().bytes <= kMostVacantMarked && pages_.mark(span.all())) {
      span.front = {Seal::kMarker, 0};
    }
    return true;
  }

  // For a freed block that can be neither closed nor unmapped.
  void abandon(Span& span) {
    if (pages_.mark(span.body()) || Os::protect(span.body(), Access::kNone)) return;
    if (!Plan::wipe_on_free || Os::discard(span.body())) return;
    if (Os::writable(span.body())) Os::wipe(span.body());  // it may be sealed read-only
  }

  // Keeps only the front guard and the first page of a closed span.
  void cut_to_head(Span& span, size_t page) {
    const uintptr_t end = span.key + page;
    if (end >= span.end || !Os::unmap(between(end, span.end))) return;
    span.bytes = page;
    span.limit = span.end = end;
  }

  // Unmapping fails where it would split a mapping and the process may have no more.
  bool unmap(Span& span) {
    if (!Os::unmap(span.all())) return false;
    refund(span);
    return true;
  }

  // For a span whose pages have moved away, leaving a hole that may be someone else's by now.
  void unmap_around(Span& span, Range hole) {
    if (span.start < hole.start) Os::unmap(between(span.start, hole.start));
    if (hole.end() < span.end) Os::unmap(between(hole.end(), span.end));
    refund(span);
  }

  void refund(Span& span) {
    pages_.forget(span.front);
    pages_.forget(span.rear);
    pages_.refund(span.splits);
    span.splits = 0;
  }

  void lose(Seal& guard) {
    pages_.forget(guard);
    pages_.count_lost_guard();
  }

 private:
  // Closing stops a whole quarantine short of where vacancies begin. In a forked child a closed
  // span that is vacated merges with nothing, so its refund must not pay for closing the next.
  static constexpr size_t kHeld = Plan::large_quarantine_length + Plan::large_quarantine_random;
  static constexpr size_t kToClose = kFront + min(kFront * (kHeld + 1), Plan::mapping_budget / 16);

  // Markers take a page table for each 2 MiB or so.
  static constexpr size_t kMostVacantMarked = 512 * Pages<Plan, Os>::kMostMarked;

  // Seals pages that the block has dropped. False unless they are fit to be opened again.
  bool add_to_rear(Span& span, Range dropped) {
    const bool open = span.front.means != Seal::kProtection && span.rear.means != Seal::kProtection;
    if (open ? pages_.renew(dropped, span.all())
             : span.rear.means != Seal::kProtection && Os::replace(dropped, Access::kData)) {
      if (!span.rear || pages_.mark(dropped)) return true;
    }
    const bool fresh = Os::replace(dropped, Access::kNone);
    if (fresh && span.rear.means == Seal::kProtection) return true;
    if (fresh || Os::protect(dropped, Access::kNone)) {
      if (span.rear.means != Seal::kProtection) span.rear = pages_.paid(kFront);
    } else if (span.rear) {
      lose(span.rear);
    }
    return false;
  }

  Pages<Plan, Os>& pages_;
};

}  // namespace temper
