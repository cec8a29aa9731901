// From a request of any size and alignment to a class, or to the mapping of a large block.
#include "world.h"

namespace temper {
namespace {

constexpr size_t kLarge = Plan::class_count;
constexpr size_t kAddresses = size_t{1} << 56;

size_t chosen, kernel_page;
Range mapping;  // what is left of the last one
Range opened;   // all of it, or the part that was given access
bool shut;      // it was mapped with no access
bool expects_advice, is_for_huge_pages;
Span entered;

// The two proofs stop at different places, so each has an OS type of its own.
struct Choosing : Linux {};

struct Mapping : Linux {
  struct Random : RandomStream {
    static void make_ready() {}
    static size_t draw(size_t bound) {
      const size_t number = any_bits("draw", 32);
      proof_assume(number < bound);
      return number;
    }
  };

  static size_t page_size() { return kernel_page; }
  static bool single_threaded() { return false; }
  static void out_of_memory() {}

  static uintptr_t map(size_t bytes, Access access) {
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

  static bool open(Range range, Access /*access*/) {
    opened = range;
    return !any_bool("mprotect fails");
  }

  static bool unmap(Range range) {
    proof_require(range.bytes <= mapping.bytes && range.bytes % kernel_page == 0 &&
                      (range.start == mapping.start || range.end() == mapping.end()),
                  "only an end of the mapping is trimmed");
    if (any_bool("munmap fails")) return false;
    mapping = {range.start == mapping.start ? range.end() : mapping.start,
               mapping.bytes - range.bytes};
    return true;
  }
};

using Large = LargeHeap<Plan, Mapping>;

}  // namespace

template <>
struct LargePaths<Plan, Choosing> {
  static void* allocate(auto&&... /*request*/) {
    chosen = kLarge;
    return nullptr;
  }
};
template <>
void* Heap<Plan, Choosing>::allocate_in(size_t index, OneThread&, size_t, Kind) {
  chosen = index;
  return nullptr;
}

PROOF class_choice(size_t index) {
  auto& heap = any_object<Heap<Plan, Choosing>>("heap");
  Thread<Plan, Choosing> thread;
  const size_t size = any_size_of_class(index);
  heap.allocate(thread, size, Kind::kMalloc);
  proof_require(chosen == index, "a size gets the smallest class that fits");
  if (chosen != index) return;  // the rest is slow where one range spans classes

  size_t smallest = index;
  for (size_t alignment = 1; alignment <= Plan::page_size; alignment *= 2) {
    while (smallest != kLarge && Plan::classes[smallest].size % alignment != 0) smallest++;
    heap.allocate_aligned(thread, size, alignment, Kind::kMalloc);
    const bool is_glibcs_own = alignment >= 4096 && size >= (size_t{128} << 10) - 64 - alignment;
    proof_require(chosen == (is_glibcs_own ? kLarge : smallest),
                  "an alignment gets the smallest class that has it");
  }
  const size_t alignment = proof_any("alignment");
  proof_assume(alignment > Plan::page_size);
  heap.allocate_aligned(thread, size, alignment, Kind::kMalloc);
  proof_require(chosen == kLarge, "no slab serves an alignment above a page");
}

template <>
State<Plan, Mapping>* Root<Plan, Mapping>::start() {
  proof_require(false, "a heap starts only once");
  proof_stop();
}
template <>
bool Mutex<Mapping>::acquire_slow() {
  proof_require(false, "a lone thread never waits");
  proof_stop();
}
template <>
void State<Plan, Mapping>::settle() {}
template <>
template <class Retry>
bool State<Plan, Mapping>::reclaim(OneThread&, size_t, Retry) {
  proof_stop();  // an attempt after this is like the first, which has any fit
}
template <>
bool Registry<Plan, Mapping>::reserve() {
  return true;
}
template <>
bool Retirement<Plan, Mapping>::reuse(Span&, Shape, uint8_t&) {
  return false;
}
template <>
bool Pages<Plan, Mapping>::has_plenty_for_large_blocks() const {
  return any_bool("plenty of mappings");
}
template <>
bool Pages<Plan, Mapping>::has_plenty() const {
  return is_for_huge_pages = true;  // without plenty, advice changes nothing
}
template <>
bool Pages<Plan, Mapping>::can_afford(size_t) const {
  return any_bool("room for a hole");
}
template <>
bool Large::recycle(Span&, Shape) {
  return false;
}
template <>
void Large::enter(const Span& span, size_t, Kind, uint8_t) {
  entered = span;
}
template <>
Seal Pages<Plan, Mapping>::guard(Range range, uint8_t) {
  proof_require(range.start >= mapping.start && range.end() <= mapping.end() &&
                    range.bytes >= kernel_page && range.bytes < mapping.bytes,
                "a guard is a page or more of the block's own mapping");
  return {};
}

// The case is the kernel's page size plus the logarithm of the alignment; or plus 64, for a heap
// that expects advice on huge pages, which changes nothing for alignments above a page.
PROOF large_block(size_t which) {
  const size_t page = kernel_page = which / 128 * 128;
  expects_advice = which % 128 == 64;
  const size_t alignment = expects_advice ? page : size_t{1} << which % 64;
  auto& heap = any_object<Heap<Plan, Mapping>>("heap");
  auto& state = any_object<State<Plan, Mapping>>("state");
  __builtin_memset(static_cast<void*>(&state), 0, sizeof state);
  Inspector::fixed(heap).state.store<kRelaxed>(&state);
  state.large.with_lock([&](Large& large) {
    large.bind(state.resources(), Inspector::fixed(heap).checks.canary);
    Inspector::expects_advice(large) = expects_advice;
  });

  Thread<Plan, Mapping> thread;
  const size_t size = proof_any("size");
  proof_show("alignment", alignment);
  const auto fit = static_cast<Fit>(any_below("fit", 3));
  const uintptr_t block = as_address(LargePaths<Plan, Mapping>::allocate(
      size, Kind::kMalloc, thread, Inspector::root(heap), alignment, false, fit));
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
