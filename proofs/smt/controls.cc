// The entry points by which a program steers the heap, for all arguments.
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <cerrno>

#include "id_contracts.h"
#include "process.h"
#include "statistics_contracts.h"
#include "tree_contracts.h"
#include "walk.h"

namespace temper {

PROOF heap_options(size_t /*only*/) {
  static bool can_start;
  const bool has_started = any_bool("the heap has started");
  any_process(has_started), can_start = any_bool("it can start");
  replace("Root::start", +[] { return can_start ? state : nullptr; });
  const auto parameter = static_cast<int>(any_bits("parameter", 32));
  const auto value = static_cast<int>(any_bits("value", 32));
  const Retention<Plan>& kept = state->resources().retention;
  const Stash<Plan>& stash = state->large.data_.stash_;
  const size_t floor = kept.floor(), asked = value < 0 ? SIZE_MAX : static_cast<size_t>(value);
  const bool was_steady = stash.is_steady(), was_sampling = is_sampling();

  const int result = call<int>(TEMPER_ENTRY(mallopt), parameter, value);
  const bool can_keep = Plan::retain_max != 0 && (has_started || can_start);
  const bool is_threshold = parameter == -1, is_most_mapped = parameter == -4;
  proof_require(result == (can_keep && (is_threshold || (is_most_mapped && value <= 0))),
                "just the requests for no page faults are granted");
  const size_t granted = min(max(asked, Plan::retain_min), Plan::retain_max);
  proof_require(kept.floor() == (can_keep && is_threshold ? granted : floor),
                "a threshold sets the floor, within the config's");
  proof_require(stash.is_steady() == (can_keep && is_most_mapped ? value <= 0 : was_steady),
                "large pages are kept while no mapping is wanted");
  const bool wants_no_faults =
      is_threshold ? asked > Plan::retain_max : is_most_mapped && value <= 0;
  proof_require(is_sampling() == (was_sampling && !wants_no_faults),
                "samples end with page faults");
  proof_require(has_started || call<int>(TEMPER_ENTRY(malloc_trim), size_t{0}) == 0,
                "before the start there is nothing to trim");
}

PROOF heap_label(size_t /*only*/) {
  const auto require_text = [](const char* text, const char* due, size_t bytes) {
    const size_t at = proof_any("place in the text", 1 << 16);
    proof_require(at >= bytes || text[at] == due[at], "the library gives its own label");
  };
  require_text(call<const char*>(TEMPER_ENTRY(temper_version)), kVersion, sizeof kVersion);
  require_text(call<const char*>(TEMPER_ENTRY(temper_config)), kConfigText, sizeof kConfigText);
}

// During a fork, realloc leaves the old block as it is.
PROOF realloc_by_copy(size_t /*only*/) {
  static size_t usable, size;
  static char *old, *made;
  any_process(true), this_thread.realloc_only_copies = true;
  usable = any_bits("usable", 39), size = 1 + any_bits("size - 1", 39);
  old = &any_object<char>("the old block", usable), made = &any_object<char>("the new", size);
  if (any_bool("memory is out")) made = nullptr;
  replace(
      "Heap::usable_size",
      +[](void*, void* block) { return proof_require(block == old, "of its block"), usable; });
  replace(
      "Heap::allocate", +[](void*, void*, size_t wanted, Kind kind) {
        return proof_require(wanted == size && kind == Kind::kMalloc, "as malloc would"), made;
      });
  const size_t at = any_bits("a byte", 39);
  const char before = at < usable ? old[at] : '\0';
  proof_require(call<char*>(TEMPER_ENTRY(realloc), old, size) == made, "it gives the new block");
  proof_require(at >= usable || old[at] == before, "the old one is left as it was");
  proof_require(made == nullptr || at >= min(size, usable) || made[at] == before,
                "and the new one begins as that does");
}

namespace {

size_t tries, given_up, limit;
long last_result;
int lock_flags;
bool was_short, knows_limit, was_populated;
Statistics in_use;

long kernel_call(long number, uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d) {
  if (number == SYS_prlimit64) {
    proof_require(a == 0 && b == RLIMIT_MEMLOCK && c == 0, "it reads its own limit, and sets none");
    if (knows_limit) static_cast<rlimit*>(as_pointer(d))->rlim_cur = limit;
    return knows_limit ? 0 : -EPERM;
  }
  proof_require(number == SYS_mlockall && a == static_cast<unsigned>(lock_flags),
                "the kernel gets the program's flags");
  proof_require(tries == 0 || (last_result != 0 && given_up == tries),
                "a new try follows a change");
  last_result = -static_cast<long>(any_bits("the kernel's error", 12));
  if (tries++ == 0) was_short = last_result == -ENOMEM;
  return last_result;
}

}  // namespace

PROOF lock_all(size_t /*only*/) {
  const bool has_started = any_bool("the heap has started");
  any_process(has_started);
  lock_flags = static_cast<int>(any_bits("flags", 32)),
  in_use = any_object<Statistics>("statistics");
  knows_limit = any_bool("the limit can be read"), limit = proof_any("limit");
  proof_assume((in_use.small_in_use | in_use.large_in_use | in_use.metadata) < kAddresses);
  replace("system_call", kernel_call);
  rely_on_statistics(&in_use);
  replace("State::give_up_idle", +[] { given_up++; });
  replace("LargeHeap::drop_quarantine", +[] { proof_require(tries == 2, "quarantines go last"); });
  replace("State::populate", +[] { was_populated = true; });
  const int before = error_number;
  const bool was_sampling = is_sampling();

  const int result = call<int>(TEMPER_ENTRY(mlockall), lock_flags);
  const bool locked = last_result == 0;
  proof_require(
      tries != 0 && result == (locked ? 0 : -1) && error_number == (locked ? before : -last_result),
      "it says what the kernel said last");
  const size_t needed = in_use.small_in_use + in_use.large_in_use + in_use.metadata;
  const bool could_help = has_started && was_short && (!knows_limit || needed <= limit);
  proof_require(could_help ? tries > 1 && (locked || tries == 3) : given_up == 0,
                "memory is given up just if the live heap would fit the limit");
  proof_require(is_sampling() == (was_sampling && !locked), "samples end once memory is locked");
  const bool faults_in = (lock_flags & MCL_CURRENT) != 0 && (lock_flags & MCL_ONFAULT) == 0;
  proof_require(was_populated ==
                    (locked && faults_in && has_started && state->resources().pages.has_marked()),
                "what a marker hid from the kernel is faulted in");
}

namespace {

constexpr List kWithPages[] = {List::kWarm, List::kPartial, List::kFull};

Walk over_classes, over_slabs, over_samples, over_blocks;
Walk* walking;
Range pages_due;
size_t classes, lists_done;
ClassEntry* entry;
SlabNode* node;
Sample* sample;
LargeBlock* block;
LargeBlock *lowest, *after_block;
bool is_first = true;

Slabs& slabs() { return entry->slabs.data_; }

}  // namespace

// After mlockall: every slab that has pages, every live sample and every live large block.
PROOF populate_all(size_t /*only*/) {
  any_process(true), classes = any_open_arenas();
  entry = &any_object<ClassEntry>("a class");
  slabs().c_ = &any_object<ClassPlan>("its plan");
  picked.slab = {&any_segment(), any_below("a slab", kMostSlabs)}, node = &picked.slab.node();
  replace(
      "Arenas::nth", +[](void*, size_t number) {
        over_classes.serve(number == over_classes.at, "each class has its turn");
        return lists_done = 0, over_slabs = {slabs().list(kWithPages[0]).front(), 0, false, false},
               entry;
      });
  proof_loop("Arenas::each_class", 0, [](bool given) {
    holds(given, over_classes.at == over_classes.next || lists_done == 3, "it walks three lists");
    over_classes.count_up(given, "index", classes);
    if (given) lists_done = 0;
  });
  rely_on_ids();
  proof_loop("SizeClass::populate", 1, [](bool given) {
    over_slabs.turn(given, "id", slab_id(picked.slab), node->links.next);
    const ClassPlan& c = *slabs().c_;
    walking = &over_slabs;
    pages_due = {picked.slab.segment->base() + picked.slab.index * c.stride, c.slab_bytes};
    if (!given || !over_slabs.has_ended) return;
    if (++lists_done < 3) over_slabs.next = slabs().list(kWithPages[lists_done]).front();
  });

  sample = &any_object<Sample>("a sample"), sample->c = slabs().c_;
  over_samples.has_ended = !kSamples;
  with_pool([](auto& pool) { over_samples.next = as_address(pool.live_.front()); });
  proof_loop("SamplePool::populate", 0, [](bool given) {
    over_samples.turn(given, "sample", as_address(sample), as_address(sample->links.next));
    walking = &over_samples, pages_due = SampleLayout<Plan>::open_pages(*sample);
  });

  block = &any_object<LargeBlock>("a large block");
  over_blocks.next = as_address(lowest = any_node_or_none<LargeBlock>("the lowest"));
  after_block = any_node_or_none<LargeBlock>("the next above");
  rely_on_searches<LargeBlock>([](uintptr_t key) -> void* {
    proof_require(key == (is_first ? 0 : block->key), "it goes up from the bottom");
    return is_first ? lowest : after_block;
  });
  proof_loop("LargeHeap::each_live", 0, [](bool given) {
    over_blocks.turn(given, "at", as_address(block), as_address(after_block));
    if (given) is_first = false;
    over_blocks.owed &= !block->freed && block->bytes != 0;
    walking = &over_blocks, pages_due = {block->key, block->bytes};
  });

  replace(
      "Linux::populate", +[](Range range) {
        walking->serve(range.start == pages_due.start && range.bytes == pages_due.bytes,
                       "just its pages are faulted in");
        return any_bool("the kernel does so");
      });
  state->populate();
  proof_require(over_classes.has_ended && over_samples.has_ended && over_blocks.has_ended,
                "each walk comes to its end");
}

}  // namespace temper
