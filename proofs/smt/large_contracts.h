// The steps of the large blocks that more than one operation takes, each proved once.
#pragma once

#include "large_invariant.h"

namespace temper {

// The whole of each guard traps, and is a page or more; or else it is counted as lost.
inline bool is_guarded(const Span& span, const Page& page) {
  if (page.is_in(span.before())) return page.traps_by(span.front);
  return page.is_in(span.body()) || page.traps_by(span.rear);
}

inline void holds_of_new_guards(bool given, const Span& span, size_t thinned_before) {
  if (!Plan::large_guards) return;
  holds(given, span.limit < span.end, "a guard follows a block and its headroom");
  holds(given, (span.front && span.rear) || kernel.pages->thinned() > thinned_before,
        "a lost guard is counted");
  holds(given, (span.front && span.rear) || !has_gone_well(),
        "a guard is lost only when the kernel or the budget refuses it");
}

inline bool is_shape(Shape shape) {
  const size_t least = Plan::large_guards ? kernel.page : 0;
  return (shape.front | shape.bytes | shape.headroom | shape.rear) % kernel.page == 0 &&
         shape.front != 0 && shape.bytes != 0 && shape.rear >= least &&
         max(max(shape.front, shape.bytes), max(shape.headroom, shape.rear)) <= 2 * kAddresses;
}

inline bool spans_map(Spans<Plan, Process>* spans, Span& span, Shape shape, size_t slack,
                      size_t gap) {
  const Contract contract;
  contract.needs(is_shape(shape) && gap % kernel.page == 0 && gap <= kAddresses,
                 "a span has a shape");
  contract.needs(slack < kAddresses && is_power_of_two(slack + kernel.page),
                 "the slack is an alignment less a page");
  const size_t thinned = kernel.pages->thinned();
  if (!contract.proving) forget_the_kernel(), span = any_span();
  using Body = bool(void*, Span&, Shape, size_t, size_t);
  const bool made = contract.proving
                        ? reinterpret_cast<Body*>(proof_body())(spans, span, shape, slack, gap)
                        : any_bool("it is mapped");
  contract.gives(made || kernel.refused, "a mapping fails only if the kernel refuses");
  if (!made) return false;
  contract.gives(is_in_order(span) && span.bytes == shape.bytes &&
                     span.limit == span.key + shape.bytes + shape.headroom &&
                     span.start + shape.front <= span.key && span.limit + shape.rear <= span.end,
                 "a span has the shape that was asked for");
  contract.gives((span.key & (slack + kernel.page - 1)) == 0, "a block is aligned");
  holds_of_new_guards(!contract.proving, span, thinned);
  const auto is_new = [&](const Page& page) {
    return is_of_live(span, page) && is_guarded(span, page) && !page.shown &&
           (!page.is_in(span.body()) || page.is_fresh());
  };
  hand_over(!contract.proving, span.all(), is_new, "a new block is fresh, between its guards");
  return true;
}

// The block is gone, or a vacancy; or else, with a result of false, it is held again.
inline bool retirement_dispose(OneRetirement* retirement, LargeBlock& block) {
  const Contract contract;
  Record& record = record_of(&block);
  const Range body_before = block.body();
  if (contract.proving) {
    const bool gone = body<bool>(retirement, &block);
    proof_require(gone == (record.list != &large->registry_.quarantine_), "it says what it did");
    proof_require(gone || kernel.refused, "a block stays only if the kernel refuses");
    proof_require(gone || (block.key == body_before.start && block.bytes == body_before.bytes),
                  "a block that stays is where it was");
    return gone;
  }
  const size_t held = large->registry_.held();
  hand_over(false, record, Role::kLoose), kernel.span = {};
  hand_over_counts(false);
  forget_the_kernel(), hand_over_counts(true);
  const bool gone = any_bool("it is gone");
  proof_assume(elsewhere.held == held + !gone && (gone || kernel.refused));
  if (gone) return true;
  static_cast<Span&>(record) = any_span(), record.freed = true;
  proof_assume(block.key == body_before.start && block.bytes == body_before.bytes);
  return take_subject(record, Role::kHeld), false;
}

// The addresses of a freed block go into quarantine, or back to the kernel.
inline void retirement_retire(OneRetirement* retirement, LargeBlock& block, void* random) {
  const Contract contract;
  if (contract.proving) return body(retirement, &block, random);
  hand_over(false, record_of(&block), Role::kLoose), kernel.span = {};
  hand_over_counts(false), forget_the_kernel(), hand_over_counts(true);
}

// A step that starts and ends with every record given back.
inline void retirement_shorten(OneRetirement* retirement, void* random) {
  const Contract contract;
  if (contract.proving) return body(retirement, random);
  hand_over_counts(false), forget_the_kernel(), hand_over_counts(true);
}

}  // namespace temper
