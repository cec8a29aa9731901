// A fork, from the handlers on: when it leaves the heap alone, and what the child draws anew.
#include "api/fork.h"
#include "contracts.h"
#include "process.h"

namespace temper {
namespace {

size_t held, taken;
bool is_forking, forgot_reporters;

// A seed is known by its first word, which counts the seeds that have been split off.
uint32_t seeds_split;
const void* watched_stream;
uint32_t its_seed, last_seed;
size_t times_seeded;

void note_seed(const void* stream, const Seed& seed) {
  proof_require(seed.words[0] == last_seed + 1 && seed.words[0] == seeds_split,
                "each stream gets a seed of its own");
  proof_require((last_seed == 0) == (stream == &state->resources().supply_.data_.random),
                "the stream that the others are split from is the first");
  last_seed = seed.words[0];
  if (stream == watched_stream) its_seed = last_seed, times_seeded++;
}

void any_fork(bool has_started, size_t arenas) {
  any_process(has_started);
  state->small.arenas.open_.store<kRelaxed>(arenas);
  heap.fork_.interrupted_ = false;
  replace("Root::start", +[]() -> OneState* { return nullptr; });
  replace("SmallHeap::enrol", +[] {});
  rely_on_locks([](const void*) { held++, taken++; }, [](const void*) { held--; });
  replace("Linux::set_forking", +[](bool forking) { is_forking = forking; });
  replace("Report::forget_other_threads", +[] { forgot_reporters = true; });
  replace("RandomStream::split", +[](void*) { return Seed{{++seeds_split}}; });
  replace("RandomStream::seed", note_seed), replace("Cache::seed", note_seed);
}

}  // namespace

// The case is how many arenas are open.
PROOF fork_from_handler(size_t arenas) {
  const bool has_started = any_bool("the heap has started");
  any_fork(has_started, arenas);
  bool is_held = heap.root_.mutex().word_.value_ != 0;
  const auto note = [&](auto& locked) {
    is_held |= has_started && locked.mutex_.word_.value_ != 0;
  };
  auto& small = state->small;
  note(small.registry_), note(small.ground.segments.cursor_), note(state->large);
  note(state->resources().supply_);
  [&](auto& samples) {
    if constexpr (kSamples) note(samples.pool_);
  }(state->samples);
  for (size_t i = 0; i < arenas; i++) note(small.shared_[i].cache);
  for (size_t i = 0; i < arenas * Plan::class_count; i++) note(small.arenas.classes_[i].slabs);
  const bool is_interrupted = is_held && Linux::single_threaded();

  if (any_bool("it forked with no lock")) {
    heap.after_lone_fork(this_thread, false);
    return proof_require(seeds_split == (has_started && !is_held) && last_seed == 0 && held == 0,
                         "the parent's stream moves on, unless the heap was interrupted");
  }
  lock_for_fork();
  proof_require((taken == 0) == is_interrupted && is_forking,
                "just a fork that has interrupted the heap leaves it alone");
  proof_require(has_started || held == !is_interrupted, "no heap starts during a fork");
  unlock_after_fork(false);
  proof_require(held == 0 && !is_forking && !heap.fork_.interrupted_, "all is as it was");
  proof_require(last_seed == 0 && !forgot_reporters, "the parent keeps its streams");
}

PROOF fork_child(size_t arenas) {
  any_fork(true, arenas);
  replace("Linux::single_threaded", +[] { return false; });
  auto& registry = state->small.registry_.data_;
  const auto any_cache = [](const char* name) {
    auto* const cache = &any_object<OneCache>(name, 1);
    return any_bool("it exists") ? cache : nullptr;
  };
  const void* streams[3 + 2 * Plan::arenas] = {&state->resources().supply_.data_.random,
                                               &state->large.data_.random_};
  size_t count = 2;
  streams[count++] = this_thread.cache = any_cache("its own cache");
  if (this_thread.cache == nullptr) this_thread.drop_cache();
  for (OneCache*& parked : registry.parked_)
    streams[count++] = parked = any_cache("a parked cache");
  for (size_t i = 0; i < arenas; i++) {
    streams[count++] = state->small.shared_[i].cache.data_ = any_cache("a shared cache");
  }
  watched_stream = streams[any_below("a stream", std::size(streams))];
  const auto& records = state->large.data_.registry_;
  const uint8_t generation = records.generation_;

  const bool was_alone = any_bool("it forked with no lock");
  if (was_alone) {
    // fork_from_handler() speaks of a fork that finds a lock held.
    const auto set_free = [](Mutex<Process>& mutex) { mutex.word_.value_ = 0; };
    set_free(heap.root_.mutex()), set_free(state->small.registry_mutex());
    state->each_mutex(set_free);
    state->child_seed = {}, heap.after_lone_fork(this_thread, true);
  } else {
    lock_for_fork();
    proof_require(seeds_split == 1, "the parent's stream moves on, so no two children are alike");
    unlock_after_fork(true);
  }
  proof_require(times_seeded == (watched_stream != nullptr), "each stream that it can use is new");
  for (const uint32_t word : state->child_seed.words) proof_require(word == 0, "no seed is left");
  proof_require(held == 0 && !is_forking && forgot_reporters == (kTakesTurnsToReport && !was_alone),
                "the child waits for no other thread");
  const auto& present = registry.roll_call.present_;
  proof_require(present.empty() && present.front() == nullptr && present.back() == nullptr,
                "the threads that it lost are never called");
  proof_require(records.generation_ == (records.tree_.root() != nullptr ? (generation + 1) % 4 : 0),
                "its new mappings are told from those that it inherits");
  [](const auto& countdown) {
    if constexpr (kSamples) proof_require(countdown.left_ == 0, "it samples other calls");
  }(this_thread.countdown);
}

// A static program's C library calls the first two only if there are threads.
PROOF fork_static(size_t /*only*/) {
  static size_t forks;
  static bool in_child;
  in_child = any_bool("it is the child"), was_locked_by_libc = false;
  replace("lock_for_fork", +[] { proof_require(held++ == 0, "it locks once"); });
  replace(
      "unlock_after_fork", +[](bool child) {
        proof_require(held-- == 1 && child == in_child, "it unlocks as what it is"), forks++;
      });
  if (any_bool("there are threads")) lock_for_static_fork(), unlock_after_fork(in_child);
  after_static_fork(in_child);
  proof_require(forks == 1 && held == 0 && !was_locked_by_libc, "the heap sees each fork once");
}

PROOF seed_split(size_t /*only*/) {
  static uint32_t drawn[8];
  static size_t draws;
  auto& stream = any_object<RandomStream>("stream");
  proof_assume(stream.left_ <= kRandomBytes);
  replace("RandomStream::make_ready", random_make_ready);
  replace(
      "RandomStream::draw", +[](RandomStream* from, size_t bound) {
        proof_require(from->ready(), "the stream is ready");
        __builtin_memcpy(&drawn[draws++], from->bytes_ + from->left_ - 4, 4);
        return body<size_t>(from, bound);
      });
  const Seed seed = stream.split();
  for (size_t i = 0; i < 8; i++) {
    proof_require(seed.words[i] == drawn[i], "each word is four fresh bytes of the stream");
  }
}

}  // namespace temper
