// Which call gets a sample, and what free and realloc do with one, around the samples' lock.
#include "contracts.h"
#include "process.h"

namespace temper {
namespace {

using Pool = SamplePool<Plan, Process>;
using Layout = SampleLayout<Plan>;
using Sampled = SamplePaths<Plan, Process>;

ClassPlan c;
Sample* sample;
size_t holds_so_far, size;
bool is_locked;
uintptr_t innermost_frame;

Pool& pool() { return state->samples.pool_.data_; }

void any_sampling() {
  any_process(true);
  const size_t index = any_below("class", Plan::class_count);
  proof_assume(!Plan::classes[index].is_twin);
  c.index = static_cast<uint32_t>(index), c.size = Plan::classes[index].size;
  size = proof_any("size"), innermost_frame = proof_any("the innermost frame");
  rely_on_locks([](const void*) { holds_so_far++, is_locked = true; },
                [](const void*) { is_locked = false; });
  replace(
      "capture_stack", +[](Stack& stack) {
        proof_require(!is_locked, "a stack is taken outside the lock");
        stack.frames[0] = innermost_frame;
      });
}

void require_the_stack(const Stack& stack) {
  proof_require(is_locked && stack.frames[0] == innermost_frame, "the call's stack is recorded");
}

// Of the stream: a take uses one byte, and a free into a shuffled quarantine four.
constexpr size_t kPerBlock = Plan::classes[0].shuffle != 0 ? 5 : 1, kLongestRun = 1 << 14;

size_t picks_left(const RandomStream& stream) { return excess(stream.left_, 3); }
uint64_t bytes_used(const RandomStream& stream) { return 64 * stream.blocks_made_ - stream.left_; }

}  // namespace

// The case is 0 for the start of malloc's slow path, and 1 for its end.
PROOF sample_countdown(size_t which) {
  any_sampling(), rely_on_random_stream();
  proof_assume(state->resources().supply_.data_.random.left_ <= kRandomBytes);
  auto& cache = any_object<OneCache>("its cache");
  OneThread& thread = this_thread;
  const bool has_cache = any_bool("it has a cache");
  has_cache ? void(thread.cache = &cache) : thread.drop_cache();
  const RandomStream& stream = cache.random;
  proof_assume(stream.left_ <= kRandomBytes);
  const bool is_on = is_sampling() && !heap.uses_tags();
  const size_t left = thread.countdown.left_, seen = thread.countdown.seen_;
  const size_t picks = picks_left(stream), used = has_cache ? bytes_used(stream) : 0;
  const auto require_aim = [&](bool aims) {
    const size_t until_due = excess(thread.countdown.left_, kPerBlock);
    aims &= is_on && has_cache && Plan::thread_caches;
    proof_require(picks_left(stream) == (aims ? min(picks, until_due) : picks),
                  "the stream runs dry at the very call that is due, and no sooner");
    proof_require(thread.countdown.seen_ == (aims ? bytes_used(stream) : seen),
                  "bytes that are skipped count as no calls");
  };
  if (which == 1) {
    Sampled::aim(thread, heap.root_);
    return require_aim(true), proof_require(thread.countdown.left_ == left, "it counts no call");
  }

  static size_t drawn, alignment, made;
  static Kind kind;
  static bool was_asked;
  drawn = SIZE_MAX, kind = any_kind("kind - 1"), alignment = thread.countdown.alignment_;
  replace(
      "Resources::random_below", +[](void* resources, size_t bound) {
        proof_require(bound + 1 == 2 * Plan::sample_interval, "gaps average the config's interval");
        return drawn = body<size_t>(resources, bound);
      });
  replace("SmallHeap::enrol", +[] { this_thread.countdown.set_alignment(proof_any("another's")); });
  static constexpr auto has_room = [] {
    const size_t places = Plan::sample_blocks - pool().live_.size();
    return places > (Sampled::kEveryBlock ? 0 : pool().live_in_[c.index]);
  };
  static bool had_room;
  had_room = has_room();
  replace(
      "capture_stack", +[](Stack& stack) {
        proof_require(!is_locked, "a stack is taken outside the lock");
        stack.frames[0] = innermost_frame;
        pool().live_.size_ = static_cast<uint32_t>(any_bits("samples, after others' calls", 32));
      });
  replace(
      "SamplePool::allocate", +[](void*, const ClassPlan* of, size_t bytes, size_t aligned_to,
                                  Kind as, const Stack& stack) {
        proof_require(has_room(), "its class has no more samples than are left for the others");
        proof_require(of == &c && bytes == size && aligned_to == alignment && as == kind,
                      "the sample is the block that was asked for");
        return require_the_stack(stack), was_asked = true, made = proof_any("the sample");
      });
  const size_t thinned = state->resources().pages.thinned();
  const void* block = Sampled::allocate_if_due(size, kind, thread, heap.root_, *state, c);

  const size_t passed = kPerBlock + min(excess(used, seen), kLongestRun);
  const bool counts = is_on && !Sampled::kEveryBlock, runs_out = passed >= left;
  const bool is_due = counts ? runs_out && left != 0 : is_on;
  proof_require((drawn != SIZE_MAX) == (counts && runs_out),
                "a gap is drawn when the last is over");
  proof_require(thread.countdown.left_ == (!counts    ? left
                                           : runs_out ? kPerBlock * (1 + drawn)
                                                      : left - passed),
                "it counts this call, and those that went by the slow path");
  proof_require(was_asked == (is_due && had_room && has_room()) && as_address(block) == made,
                "just the call that is due gets a sample, if there is room");
  proof_require(
      state->resources().pages.thinned() == thinned + (Sampled::kEveryBlock && is_on && made == 0),
      "where every block is due, a miss is counted");
  require_aim(block != nullptr);
}

namespace {

Mistake verdict;
uintptr_t pointer;
Claim claim;
size_t checked_in, releases;

void any_sample() {
  sample = &any_object<Sample>("sample"), sample->c = &c;
  verdict = static_cast<Mistake>(any_bits("what the check finds", 3));
  replace("SamplePaths::find", +[] { return sample; });
  replace(
      "SamplePool::check", +[](void*, Sample* of, uintptr_t address, Claim claimed) {
        proof_require(
            is_locked && of == sample && address == pointer && claimed.word_ == claim.word_,
            "the program's pointer and claim are checked, under the lock");
        return checked_in = holds_so_far, verdict;
      });
  replace(
      "SamplePool::release", +[](void*, Sample* freed, const Stack& stack) {
        const bool is_its_own =
            checked_in == holds_so_far || sample->phase.value_ == Sample::kSeized;
        proof_require(
            freed == sample && verdict == Mistake::kNone && is_its_own,
            "a sample is freed only if it passed, and no other call can have had it since");
        require_the_stack(stack), releases++, proof_forget(sample);
      });
}

bool is_the_verdict(Misuse misuse) {
  return misuse.mistake == verdict && misuse.home == c.size && misuse.address == pointer;
}

}  // namespace

PROOF sample_free(size_t /*only*/) {
  any_sampling(), any_sample();
  pointer = proof_any("pointer"), claim.word_ = proof_any("claim");
  static bool is_sample;
  is_sample = any_bool("it leads to a sample");
  replace("SamplePaths::find", +[] { return is_sample ? sample : nullptr; });
  Misuse otherwise = {Mistake::kMismatch, 1, 2};
  const bool freed = Sampled::release(as_pointer(pointer), claim, heap.root_, otherwise);
  proof_require(freed == (is_sample && verdict == Mistake::kNone) && releases == freed,
                "just a sample that passes is freed");
  proof_require(is_sample ? is_the_verdict(otherwise) : otherwise.address == 2,
                "a mistake is passed on");
}

PROOF sample_realloc(size_t /*only*/) {
  any_sampling(), any_sample();
  heap.root_.fixed_.thawed().table.store<kRelaxed>(nullptr);
  static char* made;
  static size_t resizes, requests;
  const size_t old_size = any_bits("old size", 30),
               before_guard = any_bits("bytes to the guard", 30);
  const size_t old_usable = Layout::usable(c, old_size);
  proof_assume(old_size <= capacity(c) && max<size_t>(old_usable, 1) <= before_guard);
  const char* const old = static_cast<char*>(proof_region("the old block", old_usable, 16));
  pointer = as_address(old),
  made = &any_object<char>("the new block", min<size_t>(size, 1UL << 39));
  if (size >> 39 != 0 || any_bool("memory is out")) made = nullptr;
  const uintptr_t guard = pointer + before_guard;
  sample->start.set(pointer), sample->size.set(old_size), sample->phase.value_ = Sample::kLive;
  sample->place.start = guard + Plan::page_size - Layout::stride(c);
  const bool fits_class = size <= capacity(c);
  const bool is_its_class =
      fits_class && (c.index == 0 || size > capacity(Plan::classes[c.index - 1]));
  replace(
      "SamplePool::resize", +[](void*, Sample* resized, size_t to) {
        proof_require(is_locked && resized == sample && to == size && verdict == Mistake::kNone,
                      "just a sample that passed is resized, under the lock");
        resizes++;
      });
  replace(
      "Heap::allocate", +[](void*, void*, size_t bytes, Kind kind) {
        proof_require(!is_locked && sample->phase.value_ == Sample::kSeized,
                      "while it is copied it is freed to other calls, and no lock is held");
        proof_require(bytes == size && kind == Kind::kMalloc, "the new block is as malloc's");
        return requests++, made;
      });
  replace(
      "LargePaths::resize",
      +[](void* block, size_t, bool, void*, void*,
          Misuse otherwise) -> LargePaths<Plan, Process>::Resized {
        proof_require(verdict != Mistake::kNone && is_the_verdict(otherwise) &&
                          as_address(block) == pointer && requests == 0 &&
                          sample->phase.value_ == Sample::kLive,
                      "a mistake changes nothing, and is passed on");
        proof_possible(true, "a mistake"), proof_stop();
      });
  const size_t at = any_bits("a byte", 30);
  const char before = at < old_usable ? old[at] : '\0';
  const void* result = heap.reallocate(this_thread, as_pointer(pointer), size);

  const size_t usable = Layout::usable(c, size);
  const bool has_room = fits_class && usable <= before_guard;
  const bool lies_there = is_its_class && has_room && before_guard - max<size_t>(usable, 1) < 16;
  const bool moves = !lies_there && made != nullptr, stays = !moves && has_room;
  proof_require(verdict == Mistake::kNone && requests == !lies_there,
                "a sample stays by choice just where it lies against its guard");
  proof_require(result == (moves   ? made
                           : stays ? old
                                   : nullptr) &&
                    resizes == stays && releases == moves,
                "it moves, or else stays if it fits: shrinking never fails");
  proof_require(moves || sample->phase.value_ == Sample::kLive,
                "a block that is not freed is live");
  proof_require(!moves || at >= min(size, old_usable) || made[at] == before,
                "its bytes move with it");
}

}  // namespace temper
