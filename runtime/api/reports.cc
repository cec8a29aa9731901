#include "api/reports.h"

#include <unistd.h>

#include <cstdlib>

#include "os/mailbox.h"
#include "os/report.h"
#include "os/stack.h"

namespace temper {
namespace {

// The first byte that is not as expected, or 0. It stops at a page that cannot be read.
template <class Expected>
uintptr_t first_changed(Range range, Expected expected) {
  Peek peek;
  for (uintptr_t at = range.start; at < range.end() && peek.can_read(round_down(at, 16)); at++) {
    uintptr_t pointer = at;
#ifdef __aarch64__
    if (heap.uses_tags()) pointer = MemoryTags::as_tagged(at);
#endif
    if (*static_cast<const uint8_t*>(as_pointer(pointer)) != expected(at - range.start)) return at;
  }
  return 0;
}

uintptr_t first_not_zero(Range range) {
  return first_changed(range, [](size_t /*offset*/) { return 0; });
}

// The rest of a sampled block's pages is zero, and is checked with its canary.
uintptr_t first_overflowed(const Located& block) {
  const Range canary = {block.start + block.usable, Canary<Plan>::kBytes};
  const uint64_t value = heap.canary_at(canary.start);
  const auto byte_of_canary = [&](size_t offset) { return value >> 8 * offset & 0xff; };
  const uintptr_t changed = first_changed(canary, byte_of_canary);
  if (changed != 0 || block.history == nullptr) return changed;
  const size_t page = Linux::page_size();
  const uintptr_t after = first_not_zero(between(canary.end(), round_up(canary.end(), page)));
  return after != 0 ? after : first_not_zero(between(round_down(block.start, page), block.start));
}

bool is_live(const Located& block) {
  if (block.what != Located::kGuard) return block.what == Located::kLive;
  return block.usable != 0 || heap.locate(as_pointer(block.start)).what == Located::kLive;
}

// This and the next are inline, so that a build with no Report to link to has neither.
inline void add_damage(Report& report, Misuse misuse, const Located& block) {
  uintptr_t changed = 0;
  if (misuse.mistake == Mistake::kOverflow && block.what == Located::kLive) {
    changed = first_overflowed(block);
  } else if (misuse.mistake == Mistake::kWriteAfterFree) {
    changed = first_not_zero({misuse.address, misuse.home});
  } else if (block.start != 0 && block.start != (misuse.address & kWithoutTag)) {
    report.place("pointer", misuse.address & kWithoutTag, block);
  }
  if (changed != 0) report.place("first changed byte", changed, block);
}

[[maybe_unused]] inline void write_report(Misuse misuse, const Transfer* refused) {
  Report report(misuse);
  const Located block =
      heap.locate(as_pointer(refused != nullptr ? refused->start : misuse.address));
  report.block(block, is_live(block));
  refused != nullptr ? report.transfer(*refused, block) : add_damage(report, misuse, block);
  Stack stack;
  capture_stack(stack);
  report.stacks(stack, block);
}

// A report may take a while, and `main` must not turn it into a clean exit meanwhile.
[[gnu::destructor(101)]] void let_reports_finish() {
  if constexpr (kTakesTurnsToReport) Report::wait_for_other_threads();
}

#if TEMPER_HANDLES_FAULTS

Mistake mistake_of(const Fault& fault, const Located& block) {
  const bool is_inside = fault.address() - block.start < block.usable;
  const bool is_stale =
      block.what == Located::kFreed || (block.what == Located::kLive && is_inside);
  switch (fault.kind()) {
    case Fault::kRead:
      return is_stale ? Mistake::kReadAfterFree : Mistake::kReadOutside;
    case Fault::kWrite:
      return is_stale ? Mistake::kWriteAfterFree : Mistake::kWriteOutside;
    case Fault::kUnknown:
      break;
  }
  return is_stale ? Mistake::kUseAfterFree : Mistake::kInvalidUse;
}

void write_report(const Fault& fault, const Located& block) {
  constexpr char kVerbs[][8] = {"access", "read", "write"};
  const uintptr_t named = block.start != 0 ? block.start : fault.address();
  Report report({mistake_of(fault, block), block.home, named});
  if constexpr (!Plan::detailed_reports) return;
  report.block(block, is_live(block));
  report.place(kVerbs[fault.kind()], fault.address(), block);
  if (Plan::memory_tagging && fault.is_tag_mismatch()) {
    report.note("the pointer's tag is wrong: it is stale, or has run over from another block");
  }
  Stack stack;
  capture_stack(stack, fault.context());
  report.stacks(stack, block);
}

#endif

}  // namespace

void Process::report(Misuse misuse, const Transfer* refused) {
  if constexpr (Plan::detailed_reports) {
    write_report(misuse, refused);
    abort();
  }
  Linux::report(misuse);
}

void prepare_reports([[maybe_unused]] char* const* environment) {
#ifdef TEMPER_MUSL
  environment = environ;
#endif
  if constexpr (Plan::detailed_reports && TEMPER_REPLACES_MALLOC) Mailbox::attach(environment);
  if constexpr (TEMPER_HANDLES_FAULTS) watch_faults();
}

#if TEMPER_HANDLES_FAULTS

// The heap never closes a page of a live block, so that is the program's own doing.
void explain(const Fault& fault) {
  if (!fault.has_address()) return;
  Located block = heap.locate(as_pointer(fault.address()));
  if (block.what == Located::kForeign && fault.found_no_page()) {
    block = heap.locate_unmapped(fault.address() & kWithoutTag);
  }
  if (block.what == Located::kForeign) return;
  if (block.what == Located::kLive && !fault.is_tag_mismatch()) return;
  write_report(fault, block);

  // Other threads may have put the page to use again, and the instruction must still fault.
  const Range page = {round_down(fault.address(), Linux::page_size()), Linux::page_size()};
  const bool has_reopened = fault.is_tag_mismatch()
                                ? heap.locate(as_pointer(fault.address())).what != block.what
                                : Linux::readable(page);
  if (has_reopened) Linux::protect(page, Access::kNone);
}

#endif

}  // namespace temper
