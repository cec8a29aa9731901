// From a request of any size and alignment to a class, or to the mapping of a large block.
#include "state_contracts.h"

namespace temper {
namespace {

constexpr size_t kLarge = Plan::class_count;

struct {
  size_t size;
  Kind kind;
  size_t alignment;
  bool zeroed;
} asked;
void* slot;
size_t chosen, kernel_page;
Range mapping;  // what is left of the last one
Range opened;   // all of it, or the part that was given access
bool shut;      // it was mapped with no access
bool expects_advice, is_for_huge_pages;
Span entered;

uintptr_t map(size_t bytes, Access access) {
  proof_require(bytes != 0 && bytes % kernel_page == 0, "whole pages are mapped");
  if (expects_advice && !is_for_huge_pages) proof_stop();  // as in a heap that expects none
  is_for_huge_pages = false;
  const uintptr_t start = any_below("first page", kAddresses / kernel_page) * kernel_page;
  if (start == 0 || bytes > kAddresses - start) return 0;
  mapping = {start, bytes};
  opened = {start, access == Access::kNone ? 0 : bytes};
  shut = access == Access::kNone;
  return start;
}

bool unmap(Range range) {
  proof_require(range.bytes <= mapping.bytes && range.bytes % kernel_page == 0 &&
                    (range.start == mapping.start || range.end() == mapping.end()),
                "only an end of the mapping is trimmed");
  if (any_bool("munmap fails")) return false;
  mapping = {range.start == mapping.start ? range.end() : mapping.start,
             mapping.bytes - range.bytes};
  return true;
}

Seal guard(void* /*pages*/, Range range) {
  proof_require(range.start >= mapping.start && range.end() <= mapping.end() &&
                    range.bytes >= kernel_page && range.bytes < mapping.bytes,
                "a guard is a page or more of the block's own mapping");
  return {};
}

template <class Countdown>
size_t alignment_for_a_sample(const Countdown& countdown) {
  if constexpr (Plan::sample_interval != 0) return countdown.alignment();
  return 0;
}

void stand_in_around_a_fresh_mapping() {
  rely_on_random_stream();
  replace("Linux::page_size", +[] { return kernel_page; });
  replace("Linux::out_of_memory", +[] {});
  replace("Linux::map", map);
  replace("Linux::unmap", unmap);
  replace(
      "Linux::open", +[](Range range) {
        opened = range;
        return !any_bool("mprotect fails");
      });
  replace("Pages::guard", guard);
  replace("Pages::has_plenty_for_large_blocks", +[] { return any_bool("plenty of mappings"); });
  // Without plenty, advice changes nothing.
  replace("Pages::has_plenty", +[] { return is_for_huge_pages = true; });
  replace("Pages::can_afford", +[] { return any_bool("room for a hole"); });
  let_every_lock_be_free();
  replace("State::settle", state_settle);
  // An attempt after this is like the first, which has any fit.
  replace("State::reclaim", +[] { proof_stop(); });
  keep_no_large_stacks();
  replace("Registry::reserve", +[] { return true; });
  replace("Retirement::reuse", +[] { return false; });
  replace("LargeHeap::recycle", +[] { return false; });
  replace("LargeHeap::enter", +[](void*, const Span& span) { entered = span; });
}

}  // namespace

PROOF class_bounds(size_t index) {
  the_class = &Plan::classes[index];
  replace("Sizes::class_of", sizes_class_of), proof_subject("Sizes::class_of");
  Sizes<Plan>::class_of(proof_any("size"));
}

PROOF class_choice(size_t index) {
  replace(
      "LargePaths::allocate",
      +[](size_t size, Kind kind, void*, void*, size_t alignment, bool zeroed) -> void* {
        asked = {size, kind, alignment, zeroed};
        return chosen = kLarge, nullptr;
      });
  replace(
      "Heap::allocate_in", +[](void*, size_t of, OneThread* thread, size_t size, Kind kind) {
        asked = {size, kind, alignment_for_a_sample(thread->countdown), false};
        return chosen = of, slot;
      });
  replace("Process::before_calloc", +[] {});
  OneThread thread;
  const size_t size = any_size_of_class(index), watched = proof_any("byte");
  const Kind kind = any_kind("kind - 1");
  slot = proof_object("slot", size);
  heap.allocate_zeroed(thread, size);
  proof_require(chosen == index && asked.size == size && asked.kind == Kind::kMalloc,
                "calloc takes the way that malloc does");
  proof_require(index == kLarge ? asked.zeroed
                                : Plan::wipe_on_free || watched >= size ||
                                      byte_at(as_address(slot) + watched) == 0,
                "calloc clears what no wipe has");
  heap.allocate(thread, size, kind);
  proof_require(asked.size == size && asked.kind == kind, "the size and the kind are passed on");
  proof_require(chosen == index, "a size gets the smallest class that fits");
  if (chosen != index) return;  // the rest is slow where one range spans classes

  size_t smallest = index;
  const bool had_whole_pages = heap.gave_whole_pages_.get();
  for (size_t alignment = 1; alignment <= Plan::page_size; alignment *= 2) {
    while (smallest != kLarge && Plan::classes[smallest].size % alignment != 0) smallest++;
    heap.allocate_aligned(thread, size, alignment, kind);
    proof_require(asked.size == size && asked.kind == kind, "the size and the kind are passed on");
    const bool is_glibcs_own = alignment >= 4096 && size >= (size_t{128} << 10) - 64 - alignment;
    proof_require(chosen == (is_glibcs_own ? kLarge : smallest),
                  "an alignment gets the smallest class that has it");
    proof_require(asked.alignment == alignment || (chosen != kLarge && Plan::sample_interval == 0),
                  "a large block or a sample gets the alignment too");
    proof_require(alignment_for_a_sample(thread.countdown) == 0, "and the next call does not");
    proof_require(
        heap.gave_whole_pages_.get() == (had_whole_pages || (Plan::canaries && alignment >= 4096)),
        "the heap notes a program that may protect its blocks");
  }
  const size_t alignment = proof_any("alignment");
  proof_assume(alignment > Plan::page_size);
  heap.allocate_aligned(thread, size, alignment, Kind::kMalloc);
  proof_require(chosen == kLarge && asked.alignment == alignment,
                "no slab serves an alignment above a page");
}

// The case is the kernel's page size plus the logarithm of the alignment; or plus 64, for a heap
// that expects advice on huge pages, which changes nothing for alignments above a page.
PROOF large_block(size_t which) {
  const size_t page = kernel_page = which / 128 * 128;
  expects_advice = which % 128 == 64;
  const size_t alignment = expects_advice ? page : size_t{1} << which % 64;
  stand_in_around_a_fresh_mapping();
  auto& state = any_object<OneState>("state");
  __builtin_memset(static_cast<void*>(&state), 0, sizeof state);
  heap.root_.fixed_.thawed().state.store<kRelaxed>(&state);
  state.large.data_.bind(state.resources(), heap.checks().canary);
  state.large.data_.expects_advice_ = expects_advice;

  OneThread thread;
  const size_t size = proof_any("size");
  proof_show("alignment", alignment);
  const auto fit = static_cast<Fit>(any_below("fit", 3));
  const uintptr_t block = as_address(LargePaths<Plan, Process>::allocate(
      size, Kind::kMalloc, thread, heap.root_, alignment, false, fit));
  proof_possible(block != 0 || alignment >= kAddresses, "a block");
  if (block == 0) return;

  const Span span = entered;
  using Sizes = LargeSizes<Plan>;
  proof_require(block == span.key && block % max(alignment, page) == 0, "it is aligned");
  proof_require(span.bytes >= size && span.bytes != 0 && span.bytes % page == 0,
                "it is big enough");
  proof_require(Sizes::usable(size, span.bytes) >= size &&
                    Sizes::usable(size, span.bytes) <= span.bytes &&
                    Sizes::canary_bytes(size, span.bytes) <= span.bytes - size,
                "its usable bytes and its canary fit");
  proof_require(span.start == mapping.start && span.end == mapping.end(),
                "the span records all that is mapped");
  proof_require(!shut || (opened.start == block && opened.bytes == span.bytes),
                "the block is given access, and its guards are not");
  const size_t guard = Plan::large_guards ? page : 0;
  proof_require(span.start <= block && block - span.start >= guard && block < span.limit &&
                    span.bytes <= span.limit - block && span.limit <= span.end &&
                    span.end - span.limit >= guard,
                "the block lies in its mapping, between its guards");
}

}  // namespace temper
