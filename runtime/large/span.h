// The mapping around one large block, and what the kernel can do with it.
//
//   start         key           key + bytes   limit        end
//     | front guard | the block   | headroom    | rear guard |
//
// The headroom traps as the rear guard does, until realloc grows the block into it.
#pragma once

#include "base/bytes.h"
#include "os/pages.h"

namespace temper {

struct Span {
  uintptr_t start;
  uintptr_t key;
  size_t bytes;
  uintptr_t limit;
  uintptr_t end;
  Seal front;
  Seal rear;
  uint8_t splits;  // mappings paid for because remapped pages do not merge with their neighbours

  [[nodiscard]] Range all() const { return between(start, end); }
  [[nodiscard]] Range body() const { return {key, bytes}; }
  [[nodiscard]] Range before() const { return between(start, key); }
  [[nodiscard]] Range after() const { return between(key + bytes, end); }
};

// The lengths of a span's parts, in whole pages.
struct Shape {
  size_t front;
  size_t bytes;
  size_t headroom;
  size_t rear;
};

template <class Plan, class Os>
class Spans {
 public:
  static constexpr uint8_t kSplits = 2;

  explicit Spans(Pages<Plan, Os>& pages) : pages_(pages) {}

  // `slack` is the alignment less a page, or 0.
  bool map(Span& span, Shape shape, size_t slack) {
    const size_t length = shape.front + shape.bytes + shape.headroom + shape.rear;
    const Range all = {Os::map(length + slack, Access::kData), length + slack};
    if (all.start == 0) return false;
    const size_t alignment = slack == 0 ? 1 : 2 * floor_power_of_two(slack);
    span = lay_out(round_up(all.start + shape.front, alignment), shape);
    // Slack that cannot be unmapped becomes part of a guard.
    if (span.start > all.start && !Os::unmap(between(all.start, span.start)))
      span.start = all.start;
    if (span.end < all.end() && !Os::unmap(between(span.end, all.end()))) span.end = all.end();
    if constexpr (Plan::large_guards) {
      span.front = pages_.guard(span.before(), 2);
      span.rear = guard_rear(span, shape, 1);
    }
    return true;
  }

  // Builds a span around existing pages, which move without being copied. On failure they are where
  // they were. On success their old addresses are unmapped, unless span.key is still there.
  bool remap(Span& span, Range pages, Shape shape) {
    if (!pages_.can_afford(kSplits)) return false;
    const size_t length = shape.bytes + shape.headroom + shape.rear;
    const uintptr_t key = Os::resize(pages, length);
    if (key == 0) return false;
    span = lay_out(key, shape);
    if constexpr (Plan::large_guards) {
      // Protecting the front guard costs nothing more: it is a mapping of its own either way.
      if (Os::map_at(span.before(), Access::kNone) == Placed::kYes || make_room_in_front(span)) {
        span.front = {Seal::kProtection, 0};
      } else {
        span.start = span.key;
        pages_.count_lost_guard();
      }
      span.rear = guard_rear(span, shape, 2);
    }
    span.splits = kSplits;
    pages_.charge(kSplits);
    return true;
  }

  // Requires key + bytes <= limit.
  bool grow(Span& span, size_t bytes) {
    const Range added = between(span.body().end(), span.key + bytes);
    if (!pages_.open(added, span.rear, Access::kData)) return false;
    span.bytes = bytes;
    return true;
  }

  // What is dropped becomes headroom, unless it is most of the span.
  bool shrink(Span& span, size_t bytes, size_t rear) {
    const uintptr_t body_end = span.key + bytes;
    const bool cut = bytes < (span.limit - span.key) / 2 && body_end + rear < span.end;
    const uintptr_t sealed_end = cut ? min(body_end + rear, span.body().end()) : span.body().end();
    Extended sealed = Extended::kYes;
    if (sealed_end > body_end) sealed = pages_.extend(between(body_end, sealed_end), span.rear);
    if (sealed == Extended::kNo) return false;
    if (cut && Os::unmap(between(body_end + rear, span.end))) {
      span.limit = body_end;
      span.end = body_end + rear;
    } else if (sealed_end < span.body().end()) {
      const Range rest = between(sealed_end, span.body().end());
      const Extended also = pages_.extend(rest, span.rear);
      if (also == Extended::kNo) Os::wipe(rest);
      if (also != Extended::kYes) sealed = also;
    }
    // A block may grow only into pages that are zero, with a guard after them.
    if (sealed != Extended::kYes) span.limit = body_end;
    span.bytes = bytes;
    return true;
  }

  // Makes a freed block trap, and drops its pages. Protection comes first here: it also frees the
  // page tables, and the block's share of a data limit.
  void close(Span& span) {
    if (const Seal seal = pages_.protect(span.all(), 2)) {
      refund(span);
      span.front = seal;
    } else if (!pages_.mark(span.body())) {
      drop_contents(span);
    }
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

  // For a span whose block has moved away, leaving a hole that may be someone else's by now.
  void unmap_guards(Span& span) {
    if (span.before().bytes != 0) Os::unmap(span.before());
    if (span.after().bytes != 0) Os::unmap(span.after());
    refund(span);
  }

  void drop_contents(const Span& span) {
    if (!pages_.discard(span.body(), Access::kData) && Plan::wipe_on_free) Os::wipe(span.body());
  }

  void refund(Span& span) {
    pages_.forget(span.front);
    pages_.forget(span.rear);
    pages_.refund(span.splits);
    span.splits = 0;
  }

 private:
  static Span lay_out(uintptr_t key, Shape shape) {
    const uintptr_t limit = key + shape.bytes + shape.headroom;
    return {key - shape.front, key, shape.bytes, limit, limit + shape.rear, {}, {}, 0};
  }

  Seal guard_rear(const Span& span, Shape shape, uint8_t mappings) {
    if (shape.headroom != 0) return pages_.guard_in_place(span.after(), mappings);
    return pages_.guard(span.after(), mappings);
  }

  // Moves a span, whose front guard's place is taken, to where there is room for all of it.
  static bool make_room_in_front(Span& span) {
    const Range room = {Os::map(span.all().bytes, Access::kNone), span.all().bytes};
    if (room.start == 0) return false;
    const uintptr_t shift = room.start - span.start;
    if (!Os::move(between(span.key, span.end), span.key + shift)) {
      Os::unmap(room);
      return false;
    }
    span.start += shift;
    span.key += shift;
    span.limit += shift;
    span.end += shift;
    return true;
  }

  Pages<Plan, Os>& pages_;
};

}  // namespace temper
