// malloc, free and realloc of a large block keep the invariant, whichever system calls fail.
// Each case is the kernel's page size, plus any number of its own.
#include "large_contracts.h"

namespace temper {
namespace {

using Paths = LargePaths<Plan, Process>;

Record *subject, *spare, *vacancy;
bool is_locked;
void (*before_unlocking)();

void give_all_back() {
  for (Record* record : {subject, spare, vacancy}) {
    if (record != nullptr) give_back(*record);
  }
}

// Between two holds of the lock, other threads may do anything that keeps its invariant.
void stand_in_for_the_lock() {
  rely_on_locks(
      [](const void* mutex) {
        proof_require(mutex == &heap.root_.started_state()->large.mutex() && !is_locked,
                      "the large blocks' lock is taken, once");
        hand_over_counts(true);
        large->stash_.count_ = proof_any("extents", Large::kStashes ? Plan::stash_length : 0);
        is_locked = true;
      },
      [](const void* /*mutex*/) {
        before_unlocking();
        give_all_back(), hand_over_counts(false);
        is_locked = false;
      });
  keep_no_large_stacks();
  replace("SamplePaths::release", +[] { return false; });
  replace("Linux::out_of_memory", +[] {});
}

void stand_in_for_a_spare_record() {
  spare = &any_record();
  spare->list = nullptr, spare->in_tree = spare->shown = false;
  replace(
      "Registry::reserve", +[] {
        if (calls::refuses()) return false;
        large->registry_.spare_ = spare;
        return spare->is_taken = true;
      });
}

// What large.check says of a block that passes.
Large::Checked as_checked(Record& block) {
  const auto finding = static_cast<Finding>(any_below("its canary", 4));
  const bool has_one = kHasCanary && block.bytes != block.size;
  proof_assume(finding != Finding::kBroken && !block.seized);
  proof_assume(block.bare ? finding == Finding::kTaken : (finding == Finding::kNone) != has_one);
  const bool is_last = watched.address + kernel.page == block.body().end();
  proof_assume(finding != Finding::kIntact || !is_last || !watched.traps());
  return {&block, finding};
}

struct {
  size_t size, alignment;
  Kind kind;
  bool must_be_zero;
} asked;

uintptr_t made;

void require_new_block(const Record& block) {
  proof_require(block.size == asked.size && block.kind == asked.kind && !block.freed &&
                    !block.seized && !block.bare,
                "a new block is live, with its size and kind");
  proof_require(!watched.lent || !watched.is_in(block.all()), "it overlaps no live block");
  holds_of_new_guards(false, block, 0);
  proof_require(!Plan::large_guards || !watched.is_in(block.all()) || is_guarded(block, watched),
                "all of each guard traps");
}

}  // namespace

// The case adds the logarithm of the alignment.
PROOF span_map(size_t which) {
  any_large_heap(which / 64 * 64);
  const Shape shape = {any_pages("front", 58), any_pages("bytes", 58), any_pages("headroom", 58),
                       any_pages("rear", 58)};
  replace("Spans::map", spans_map);
  proof_subject("Spans::map");
  Span span{};
  const size_t slack = (size_t{1} << which % 64) - kernel.page;
  proof_possible(
      large->spans().map(span, shape, slack, any_pages("gap", 57)) || slack >= kAddresses / 2,
      "a span");
  require_no_leak();
}

// The case adds 1 if there are kept pages, and 2 if there is a vacancy.
PROOF large_allocate(size_t which) {
  any_large_heap(which / 4 * 4);
  stand_in_for_the_lock(), stand_in_for_a_spare_record();
  replace("Spans::map", spans_map);
  static bool has_kept, has_vacancy;
  has_kept = (which & 1) != 0, has_vacancy = (which & 2) != 0;
  replace(
      "LargeHeap::recycle", +[](Large* of, Span* span, Shape shape) {
        if (of->stash_.empty() == has_kept) proof_stop();
        using Body = bool(void*, Span*, Shape);
        return reinterpret_cast<Body*>(proof_body())(of, span, shape);
      });
  vacancy = &any_record();
  replace(
      "Registry::vacancy_for", +[](void*, size_t bytes) -> LargeBlock* {
        if (!has_vacancy) return nullptr;
        hand_over(true, *vacancy, Role::kVacant);
        proof_assume(vacancy->all().bytes >= bytes);
        return vacancy;
      });
  // An attempt after this is like the first, which has any fit.
  replace(
      "State::reclaim", +[] {
        proof_require(kernel.refused, "a request fails only when memory is out");
        require_no_leak();
        proof_stop();
      });
  replace(
      "LargePaths::zero", +[](uintptr_t address, size_t bytes) {
        proof_require(address == made && bytes == asked.size, "calloc clears just its block");
        asked.must_be_zero = false;
      });
  static bool is_zero = true;
  before_unlocking = [] {
    const Record& block = *(spare->in_tree ? spare : vacancy);  // whose record may serve again
    if (!block.is_taken || !block.in_tree || block.is_vacancy()) return;
    made = block.key;
    require_new_block(block);
    if (!watched.is_in(block.body())) return;
    proof_require(watched.is_writable() && watched.plain, "a new block is plain and writable");
    is_zero = watched.zero;
  };

  const bool zeroed = any_bool("calloc");
  // Above a page, neither kept pages nor vacancies are looked at.
  const size_t alignment = size_t{1} << any_bits("logarithm of the alignment", 6);
  proof_assume(which % 4 == 0 || alignment <= kernel.page);
  asked = {proof_any("size"), alignment, any_kind("kind - 1"), zeroed || Plan::wipe_on_free};
  OneThread thread;
  const auto fit = static_cast<Fit>(any_below("fit", 3));
  const uintptr_t block = as_address(
      Paths::allocate(asked.size, asked.kind, thread, heap.root_, asked.alignment, zeroed, fit));
  proof_possible(block != 0, "a block");
  proof_require(block == made && !is_locked, "the program gets the block that is recorded");
  proof_require(block != 0 || max(asked.size, asked.alignment) > kAddresses,
                "only an absurd request is not tried");
  proof_require((block & (asked.alignment - 1)) == 0, "it is aligned");
  proof_require(is_zero || !asked.must_be_zero, "it is zero");
  require_no_leak();
}

// The case adds 1 for a stash that keeps every extent.
PROOF large_release(size_t which) {
  any_large_heap(which / 2 * 2);
  stand_in_for_the_lock();
  replace("Retirement::retire", retirement_retire);
  large->stash_.steady_ = which % 2 != 0;
  subject = &any_record();
  replace(
      "LargeHeap::check", +[](void*, uintptr_t address, Claim, Large::Checked& found) -> Misuse {
        proof_require(is_locked && address == subject->key, "the block is checked under the lock");
        if (any_bool("it is a bad free")) return {Mistake::kDoubleFree, Misuse::kLarge, address};
        take_subject(*subject, Role::kLive);
        return found = as_checked(*subject), Misuse{};
      });
  replace(
      "Process::report", +[] {
        proof_require(!is_locked, "no lock is held at a report");
        proof_stop();
      });
  proof_assume(subject->key != 0);
  before_unlocking = [] {
    proof_require(!subject->is_taken || !subject->in_tree, "it is no longer live");
  };
  Paths::release(as_pointer(subject->key), {}, heap.root_, {}, false);
  proof_require(!is_locked, "the lock is released");
  require_no_leak();
}

// realloc beyond the block's span, by its pages.
PROOF large_move(size_t page) {
  any_large_heap(page);
  stand_in_for_a_spare_record();
  replace("Retirement::retire", retirement_retire);
  hand_over_counts(true);
  take_subject(*(subject = &any_record()), Role::kLive);
  const Large::Checked found = as_checked(*subject);
  const LargeBlock old = *subject;
  asked = {proof_any("size", kAddresses), 1, old.kind, false};
  proof_assume(old.key + pages_for(asked.size, kernel.page) > old.limit);
  const uintptr_t block = large->resize(found, asked.size, static_cast<Fit>(any_below("fit", 3)));
  proof_possible(block != 0 && block != old.key, "a move");
  const Record& now = *(spare->in_tree ? spare : subject);  // the old record may serve again
  if (watched.is_in({now.key, old.bytes})) {
    proof_require(watched.origin == watched.address - now.key + old.key, "the contents stay");
  }
  if (block == 0) {
    proof_require(now.key == old.key && now.size == old.size && !now.freed,
                  "a failure keeps the block");
  } else {
    proof_require(block == now.key && now.in_tree && now.is_taken, "the block is recorded");
    proof_require(&now == subject || !subject->is_taken || !subject->in_tree,
                  "the old one is not live");
    require_new_block(now);
    proof_require(
        !watched.is_in(between(block + old.bytes, now.body().end())) || watched.is_fresh(),
        "what it gains is fresh");
  }
  give_all_back(), hand_over_counts(false), require_no_leak();
}

// realloc within the block's span. large.resize speaks of its bytes, and this of its pages. The
// case adds 1 for the shrink that writes nothing.
PROOF large_in_place(size_t which) {
  any_large_heap(which / 2 * 2);
  hand_over_counts(true);
  subject = &any_record();
  subject->key = as_address(proof_region("the block", subject->bytes, kernel.page));
  take_subject(*subject, Role::kLive);
  const Large::Checked found = as_checked(*subject);
  const LargeBlock old = *subject;
  const size_t size = any_bits("new size", 56);
  proof_assume(old.key + pages_for(size, kernel.page) <= old.limit);
  replace(
      "LargeHeap::move", +[] { proof_require(false, "a block with room stays"), proof_stop(); });
  bool done = true;
  if (which % 2 != 0) {
    proof_assume(size <= Large::usable(old) && pages_for(size, kernel.page) <= old.bytes);
    large->shrink_bare(*subject, size);
  } else {
    done = large->resize(found, size, Fit::kRoomy) != 0;
  }
  proof_possible(done && subject->bytes < old.bytes, "a shrink");
  proof_require(subject->key == old.key && subject->size == (done ? size : old.size), "it stays");
  if (watched.is_in(subject->body())) {
    proof_require(watched.is_in(old.body()) ? watched.origin == watched.address
                                            : watched.is_writable() && watched.plain &&
                                                  (watched.zero || !Plan::wipe_on_free),
                  "its pages stay, and those that it gains are fresh");
  } else if (watched.own && watched.is_in(old.body()) && Plan::large_guards && old.rear) {
    proof_require(watched.traps() || !has_gone_well(), "the pages that it drops trap");
  }
  give_all_back(), hand_over_counts(false), require_no_leak();
}

}  // namespace temper
