// Any number of threads, seen from one. Before each of its atomic steps the others may do whatever
// they are allowed, any number of times; and each of its own steps must be one that is allowed.
// Steps on one word have one order in every memory model, and what a lock guards is ordered by the
// acquire and the release that are required here.
#include "world.h"

namespace temper {
namespace {

bool acquires(int order) { return order == __ATOMIC_ACQUIRE || order >= __ATOMIC_ACQ_REL; }
bool releases(int order) { return order >= __ATOMIC_RELEASE; }

// ---- A lock
//
// Invariant: the word is free exactly when no thread holds the lock. While a thread sleeps, the
// word says so, or else one that is running has the duty to restore that or to wake another.

using OneMutex = Mutex<Process>;
uint32_t* lock_word;
uint32_t word_before;
bool &is_mine = locking.is_mine, &is_excused = locking.is_excused;
bool has_duty;

uint32_t& word() { return *lock_word; }

void step_on_the_lock(const void* address, int order, bool done) {
  if (address != &word()) return;
  const bool alone = Linux::single_threaded();
  if (!done) {
    const auto now = static_cast<uint32_t>(any_below("the word, after others' steps", 3));
    // Others may only say that they wait for a lock that is not theirs.
    if (!alone) proof_assume(!is_mine || now >= word()), word() = now;
    word_before = word(), locking.was_free = word() == OneMutex::kFree;
    return;
  }
  proof_require(word() <= OneMutex::kWaitedFor, "the word has one of its three values");
  if (word_before == OneMutex::kFree && word() != OneMutex::kFree) {
    proof_require(alone || acquires(order), "taking a lock acquires");
    is_mine = true;
  } else if (word_before != OneMutex::kFree && word() == OneMutex::kFree) {
    proof_require(is_mine && releases(order), "only the holder frees a lock, and that releases");
    is_mine = false;
  }
  if (word() != word_before && word_before == OneMutex::kWaitedFor) has_duty = true;
  if (word() == OneMutex::kWaitedFor && word_before != OneMutex::kWaitedFor) has_duty = false;
}

void while_spinning(bool given) {
  holds(given, !is_mine && !has_duty && !is_excused, "a thread that spins holds nothing");
  holds(given, word() <= OneMutex::kWaitedFor, "the word has one of its three values");
}

void while_waiting(bool given) {
  holds(given, !is_mine && !is_excused, "a thread that waits holds nothing");
  holds(given, word() <= OneMutex::kWaitedFor, "the word has one of its three values");
}

// ---- A slot's state, which other threads may change in any way

Cell* cell;
uint16_t cell_before;
size_t changes;
SlotState changed_from(0);

void step_on_the_state(const void* address, int order, bool done) {
  if (address != cell) return;
  if (!done) {
    const auto now = static_cast<uint16_t>(any_bits("the state, after others' steps", 16));
    cell_before = cell->value_ = Linux::single_threaded() ? cell->value_ : now;
  } else if (cell->value_ != cell_before) {
    proof_require(Linux::single_threaded() || acquires(order), "ending a life acquires");
    changes++;
    changed_from = SlotState(cell_before);
  }
}

template <class Os>
void require_exclusion(size_t which) {
  auto& lock = any_object<Mutex<Os>>("the lock");
  lock_word = &lock.word_.value_;
  word() = static_cast<uint32_t>(any_below("the word", 3));
  replace("Linux::pause", +[] {});
  replace("Linux::forking", +[] { return is_excused = any_bool("this thread forks"); });
  replace("Process::borrow", +[] { return is_excused = any_bool("the heap is lent"); });
  const auto wait = +[](void* on, uint32_t value) {
    proof_require(on == &word() && value == OneMutex::kWaitedFor && !is_mine,
                  "a thread sleeps only while the word says so");
    has_duty = true;  // it may be the one that was woken
  };
  replace("Process::wait", wait);
  replace("Linux::wait", wait);
  replace("Linux::wake_one", +[](void* on) { has_duty &= on != &word(); });
  proof_loop("Mutex::acquire_slow", 0, while_spinning);
  proof_loop("Mutex::acquire_slow", 1, while_waiting);
  let_every_lock_be_free(), proof_on_atomic(step_on_the_lock);
  if (which == 0) {
    proof_subject("Mutex::acquire"), lock.acquire();
    proof_require(is_excused || !has_duty || word() == OneMutex::kWaitedFor, "no sleeper is lost");
  } else if (which == 1) {
    rely_on_tries(nullptr), proof_subject("Mutex::try_acquire"), lock.try_acquire();
    proof_require(!has_duty, "a try loses no sleeper");
  } else {
    is_mine = true;
    proof_assume(word() == OneMutex::kHeld ||
                 (word() == OneMutex::kWaitedFor && !Linux::single_threaded()));
    proof_subject("Mutex::release"), lock.release();
    proof_require(!has_duty, "a release wakes a sleeper");
  }
}

}  // namespace

// The heap's locks come first, and then those that are never lent.
PROOF lock(size_t which) {
  which < 3 ? require_exclusion<Process>(which) : require_exclusion<Linux>(which - 3);
}

// Since each success is one step from the live state to the dead one, no life has two.
PROOF race_to_free(size_t /*only*/) {
  cell = &any_object<Cell>("the state");
  const Slot slot = {0, cell};
  const SlotState live = slot.state(),
                  dead = SlotState::dead(SlotState::kFreed, any_bits("tag", 4));
  proof_assume(live.is_live());
#ifdef TEMPER_KNOWS_THREAD_COUNT
  proof_require(Linux::single_threaded() == (__libc_single_threaded != 0), "it asks the C library");
#endif
  proof_on_atomic(step_on_the_state);
  const bool won = slot.end_life<Process>(live, dead);
  proof_require(changes == (won ? 1 : 0), "a free that loses changes nothing");
  proof_require(!won || (changed_from.bits() == live.bits() && cell->value_ == dead.bits()),
                "a free that wins ends the very life that it checked");
}

namespace {

const void* way_in;
size_t steps;

// Each step that the action makes on the word must order what lies behind it.
template <class Action>
void require_ordered(const void* word, Action action) {
  way_in = word, steps = 0;
  proof_on_atomic([](const void* address, int memory_order, bool done) {
    if (address != way_in || !done) return;
    proof_require(memory_order != __ATOMIC_RELAXED,
                  "what is read with no lock is released and acquired");
    steps++;
  });
  action();
  proof_on_atomic(nullptr);
  proof_require(steps != 0, "the word is used");
}

}  // namespace

// The words through which a thread comes, with no lock, to what another has made.
PROOF ways_in(size_t /*only*/) {
  auto& root = any_object<Root<Plan, Process>>("root");
  require_ordered(&root.fixed_->table, [&] { static_cast<void>(root.table()); });
  require_ordered(&root.fixed_->state, [&] { static_cast<void>(root.started_state()); });
  auto& directory = any_object<Directory<Plan>>("directory");
  require_ordered(directory.offsets_, [&] { static_cast<void>(directory.at(0)); });
  require_ordered(directory.offsets_, [&] { static_cast<void>(directory.leaf_of(0)); });
  auto& segment = any_object<Segment<Plan>>("entry");
  require_ordered(&segment.word_, [&] { segment.publish(0, 0, Plan::classes[0], nullptr); });
  require_ordered(&segment.word_, [&] { segment.publish_bare(0, nullptr); });
  require_ordered(&segment.word_, [&] { static_cast<void>(segment.route(0)); });
  require_ordered(&segment.word_, [&] { static_cast<void>(segment.metadata_if_bare(0)); });
  const Slot slot = {0, &any_object<Cell>("cells", 2 * sizeof(Cell))};
  require_ordered(slot.cell, [&] { slot.make_live(Plan::classes[0], 1, Kind::kMalloc); });
  require_ordered(slot.cell, [&] { static_cast<void>(slot.state()); });
  auto& node = any_object<SlabNode>("node");
  require_ordered(&node.mapped, [&] { node.mapped = !node.mapped; });
  auto& sample = any_object<Sample>("sample");
  require_ordered(&sample.phase, [&] { static_cast<void>(sample.judge(0)); });
  require_ordered(&sample.phase, [&] { static_cast<void>(sample.has_pages()); });
  auto& arenas = any_object<Arenas<Plan, Process>>("arenas");
  arenas.open_.store<kRelaxed>(0);
  let_every_lock_be_free();
  require_ordered(&arenas.open_,
                  [&] { arenas.open_next(any_object<Ground<Plan, Process>>("ground")); });
}

namespace {

// Every lock's place in the lock order, as runtime/heap/state.h gives it.
struct Order {
  void add(OneMutex& next) { mutexes[count++] = &next; }

  const OneMutex* mutexes[6 + Plan::arenas * (1 + Plan::class_count)];
  size_t count, held;
} order;

}  // namespace

// The case is how many arenas are open. A fork takes every lock in order, and gives each back.
PROOF fork_order(size_t arenas) {
  auto& state = any_object<OneState>("state");
  heap.root_.fixed_.thawed().state.store<kRelaxed>(&state);
  state.small.arenas.open_.store<kRelaxed>(arenas);
  order.add(heap.root_.mutex());
  order.add(state.small.registry_.mutex());
  [](auto& samples) {
    if constexpr (Samples<Plan, Process>::kOn) order.add(samples.pool_.mutex());
  }(state.samples);
  for (size_t i = 0; i < arenas; i++) order.add(state.small.shared_[i].cache.mutex());
  for (size_t i = 0; i < arenas * Plan::class_count; i++) {
    order.add(state.small.arenas.classes_[i].slabs.mutex());
  }
  order.add(state.small.ground.segments.cursor_.mutex());
  order.add(state.large.mutex());
  order.add(state.resources().supply_.mutex());

  replace("Linux::single_threaded", +[] { return false; });
  replace("SmallHeap::enrol", +[] { proof_require(order.held == 0, "it enrols with no lock"); });
  replace(
      "Resources::split_seed", +[](void*) {
        proof_require(order.held == 0, "it draws a seed with no lock");
        return Seed{};
      });
  static constexpr auto word_of = [](const void* of) -> uint32_t& {
    return static_cast<OneMutex*>(const_cast<void*>(of))->word_.value_;
  };
  rely_on_locks(
      [](const void* taken) {
        proof_require(order.held < order.count && order.mutexes[order.held] == taken,
                      "locks are taken in their order");
        word_of(taken) = OneMutex::kHeld, order.held++;
      },
      [](const void* freed) {
        proof_require(word_of(freed) == OneMutex::kHeld, "only a lock that is held is released");
        word_of(freed) = OneMutex::kFree, order.held--;
      });
  Fork<Plan, Process> fork;
  OneThread thread;
  fork.lock(heap.root_, thread);
  proof_require(order.held == order.count, "a fork holds every lock");
  fork.unlock(heap.root_, thread, false);
  proof_require(order.held == 0, "and releases them all");
}

}  // namespace temper
