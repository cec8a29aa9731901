// The open pages of a sample, of any size and class. What holds of one byte holds of all.
//
// Invariant: apart from the block, they hold its canary and zeros.
#include "contracts.h"
#include "sample_contracts.h"

namespace temper {
namespace {

using Pool = SamplePool<Plan, Process>;

constexpr size_t kLongest = [] {
  size_t longest = 0;
  for (const ClassPlan& each : Plan::classes) longest = max<size_t>(longest, each.size);
  return round_up(longest, Plan::page_size);
}();

ClassPlan c;
Pool* pool;
Sample* sample;
uintptr_t block, guard;

uintptr_t end_with(size_t size) { return block + (Plan::exact_canaries ? size : capacity(c)); }

bool is_in_block(size_t size) {
  return block <= watched_address && watched_address < end_with(size);
}

uint8_t due_with(size_t size) {
  const size_t past = watched_address - end_with(size);
  return past < kCanaryBytes ? uint8_t(pool->canary_->value_at(end_with(size)) >> 8 * past) : 0;
}

size_t any_size(const char* name) {
  const size_t size = proof_any(name, kLongest);
  proof_assume(size <= capacity(c) && end_with(size) <= guard);
  return size;
}

size_t any_sample() {
  pool = &any_object<Pool>("pool"), pool->canary_ = &any_object<Canary<Plan>>("secrets");
  replace("Canary::hash", canary_hash);
  c.size = static_cast<uint32_t>(16 + 16 * any_below("granules - 1", kLongest / 16));
  const size_t bytes =
      Plan::page_size * (1 + any_below("open pages - 1", kLongest / Plan::page_size));
  the_bytes = {as_address(proof_object("open pages", bytes)), bytes};
  block = the_bytes.start + 16 * any_below("granules before it", Plan::page_size / 16);
  guard = the_bytes.end(), watched_address = the_bytes.start + any_below("a byte", kLongest);
  proof_assume(watched_address < guard);
  sample = &any_object<Sample>("sample"), sample->c = &c, sample->start.set(block);
  sample->place.start = guard + Plan::page_size - SampleLayout<Plan>::stride(c);
  // It runs as it is. Naming its result spares the solver.
  replace(
      "SampleLayout::rear_guard", +[](Sample* of) {
        return proof_require(body<uintptr_t>(of) == guard, "the guard follows the open pages"),
               guard;
      });
  sample->size.set(any_size("size"));
  return sample->size.get();
}

}  // namespace

// The case is 0 for pages that pass the check, 1 for pages that must, and 2 for a new size.
PROOF sample_surroundings(size_t which) {
  static size_t size, new_size;
  size = any_sample();
  if (which == 0) {
    rely_on_vectors();
    replace("SamplePool::is_intact", pool_is_intact), proof_subject("SamplePool::is_intact");
    const bool is_intact = pool->is_intact(*sample);
    proof_possible(is_intact && !is_in_block(size), "an intact sample");
    return proof_require(!Plan::canaries || !is_intact || is_in_block(size) ||
                             byte_at(watched_address) == due_with(size),
                         "no byte around the block can change unseen");
  }
  if (which == 1) {
    __builtin_memset(as_pointer(the_bytes.start), 0, the_bytes.bytes);
    __builtin_memset(as_pointer(block), 0xff, end_with(size) - block);
    pool->write_canary(*sample);
    replace(
        "Linux::is_zero", +[](Range range) {
          needs_granules({false}, range);
          return is_zero_where_watched(range);
        });
    return proof_require(pool->is_intact(*sample), "an intact sample passes");
  }
  static uint8_t before;
  new_size = any_size("new size"), before = byte_at(watched_address);
  proof_assume(is_in_block(size) || before == due_with(size));
  proof_loop("SamplePool::resize", 0, [](bool given) {
    const uintptr_t end = end_with(new_size);
    if (given) proof_set_local("at", end + proof_any("bytes cleared", kLongest));
    const uintptr_t at = proof_local("at");
    const bool is_kept = is_in_block(size) && (watched_address < end || watched_address >= at);
    holds(given, at >= end && at <= max(end, end_with(size)), "it keeps to what is cut off");
    holds(given, byte_at(watched_address) == (is_kept ? before : 0), "and clears that");
  });
  pool->resize(*sample, new_size);
  proof_require(sample->size.get() == new_size, "it has its new size");
  proof_require(byte_at(watched_address) == (!is_in_block(new_size) ? due_with(new_size)
                                             : is_in_block(size)    ? before
                                                                    : 0),
                "it keeps its bytes, gains zeros, and has its canary and zeros around it");
}

// For a sample that is still in use, whose pages the program may have shut or made its own.
PROOF sample_in_use(size_t /*only*/) {
  static bool front_is_open, rear_is_open, is_erased, is_anonymous;
  static uintptr_t end, last;
  end = end_with(any_sample()), last = end / Plan::page_size * Plan::page_size;
  front_is_open = any_bool("the first page can be read");
  const bool is_intact = sample_is_intact = any_bool("it is intact");
  rear_is_open =
      last == the_bytes.start ? front_is_open : last == guard || any_bool("the last can");
  is_erased = any_bool("its canary is zero"), is_anonymous = any_bool("the page is no file's");
  static constexpr auto is_rear = [](Range range) {
    return range.start == last && range.end() == guard;
  };
  replace(
      "Linux::readable", +[](Range range) {
        if (is_rear(range)) return rear_is_open;
        proof_require(range.start == the_bytes.start && range.bytes == Plan::page_size,
                      "it asks about the pages at either end");
        return front_is_open;
      });
  replace("SamplePool::is_intact", pool_is_intact);
  on_reading_a_sample = [] {
    proof_require(front_is_open && rear_is_open, "no shut page is read");
  };
  replace(
      "Linux::is_anonymous",
      +[](Range range) { return proof_require(is_rear(range), "of the canary's"), is_anonymous; });
  watched_address = end + any_below("a byte of the canary", 8);
  const size_t bytes = min(kCanaryBytes, guard - end);
  if (is_erased) __builtin_memset(as_pointer(end), 0, bytes);
  proof_assume(is_erased || (watched_address < end + bytes && byte_at(watched_address) != 0));
  const bool may_be_taken = block == the_bytes.start && (is_erased || !is_anonymous);
  proof_require(pool->is_surely_broken(*sample) ==
                    (front_is_open && rear_is_open && !is_intact && !may_be_taken),
                "damage counts unless the program may have made the page its own");
}

}  // namespace temper
