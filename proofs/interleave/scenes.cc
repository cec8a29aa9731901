// Small concurrent programs on the real heap. After every execution of one, the heap must meet the
// whole specification; during it, there must be no race, deadlock or fault.
#include <cstdio>
#include <cstring>

#include "interleave/scheduler.h"
#include "sim/machine.h"
#include "sim/options.h"
#include "sim/program.h"
#include "sim/subject.h"
#include "spec/specification.h"

namespace temper::interleave {
namespace {

using sim::machine;
using sim::program;
using sim::require;

constexpr size_t kSmall = 20, kOtherClass = 100, kLarge = 150, kLarger = 300;

// Each system call lets another thread run, and none fails. Random draws give 0.
class Stage : public Scheduler, public sim::Environment {
 public:
  size_t reports = 0;

  void plain(const sim::Reach& reach, bool is_write) override {
    machine.require_access({reach.address, reach.size}, is_write);
    Scheduler::plain(reach, is_write);
  }

  size_t draw(size_t /*bound*/) override { return 0; }

  bool refuses(sim::Call call, Range range) override {
    if (is_running() && call != sim::Call::kPlace) system_call(name_of(call), range.start);
    return false;
  }

  void reported(Misuse /*misuse*/) override { reports++; }
  void renewed(Range range) override { forget(range.start, range.bytes); }

  void wait(const uint32_t* word, uint32_t value) override {
    is_running() ? Scheduler::wait(word, value) : Environment::wait(word, value);
  }

  void wake_one(const uint32_t* word) override {
    if (is_running()) wake(word, 1);
  }
};

Stage stage;

uintptr_t allocate(size_t thread, size_t size) {
  const uintptr_t block = program().allocate(thread, {size});
  require(block != 0, "a request fails only when memory is out");
  return block;
}

void release(size_t thread, uintptr_t block) { program().release(thread, block); }
void cycle(size_t thread, size_t size) { release(thread, allocate(thread, size)); }

void run(std::initializer_list<Body> bodies) { stage.run({bodies.begin(), bodies.size()}); }

void expect_mistakes(size_t count) {
  require(stage.reports == (subject::promises.aborts ? count : 0),
          "exactly the calls that lose a race are reported");
  stage.reports = 0;
}

// What the set-up leaves for the threads.
uintptr_t first, second;

void nothing() {}

// Threads 0 and 1 have arenas of their own, and caches if the plan has any.
void warm_threads() {
  for (size_t i = 0; i < 4; i++) cycle(i % 2, kSmall);
  first = allocate(0, kSmall);
  second = allocate(1, kSmall);
}

void one_small_block() {
  cycle(0, kOtherClass);
  warm_threads();
}

void one_large_block() {
  warm_threads();
  first = allocate(0, kLarge);
}

// Thread 2 shares an arena with thread 0.
void crowded_arena() {
  warm_threads();
  cycle(2, kOtherClass);
}

// The same, and both have caches.
void busy_arena() {
  warm_threads();
  for (size_t i = 0; i < 2; i++) cycle(2, kSmall);
}

void three_lockers() {
  const auto count = [] { subject::count_under_lock(); };
  run({count, count, count});
  require(subject::count_under_lock() == 4, "a lock excludes");
}

void free_and_free() {
  program().disown(first);
  run({[] { subject::release(0, first, {}); }, [] { subject::release(1, first, {}); }});
  expect_mistakes(1);
}

// The block must move, so the old address is dead whichever call wins.
template <size_t kSize>
void realloc_and_free() {
  program().disown(first);
  uintptr_t moved = 0;
  run({[&] { moved = subject::reallocate(0, first, kSize); },
       [] { subject::release(1, first, {}); }});
  if (moved != 0) program().adopt(moved, kSize, Kind::kMalloc);
  expect_mistakes(1);
}

void swap_blocks() {
  run({[] { release(0, second), allocate(0, kSmall); },
       [] { release(1, first), allocate(1, kSmall); }});
}

void share_an_arena() {
  run({[] { release(0, first), subject::trim(0); }, [] { allocate(2, kSmall); }});
}

void share_a_cache() {
  run({[] { cycle(0, kOtherClass); }, [] { cycle(2, kOtherClass); }});
}

void large_blocks() {
  run({[] { release(0, first), allocate(0, kLarge); }, [] { cycle(1, kLarge); }});
}

void first_calls() {
  run({[] { allocate(0, kSmall); }, [] { allocate(1, kSmall); }});
}

// The second thread has no ordering with the first but what the heap itself provides.
void first_call_and_stray_free() {
  static constexpr uintptr_t kUnusedSlot = sim::kLowest + 768;  // of the first segment
  run({[] { allocate(0, kSmall); }, [] { subject::release(1, kUnusedSlot, {}); }});
  expect_mistakes(1);
}

void exit_and_start() {
  run({[] { subject::end_thread(0); }, [] { release(2, first), allocate(2, kSmall); }});
}

void exit_and_exit() {
  run({[] { subject::end_thread(0); }, [] { subject::end_thread(2); }});
}

void exit_and_trim() {
  run({[] { subject::end_thread(0); }, [] { subject::trim(2); }});
}

void exit_and_statistics() {
  run({[] { subject::end_thread(1), release(1, second); }, [] { subject::statistics(); }});
}

void fork_once() { subject::before_fork(0), subject::after_fork(0, false); }

void fork_and_start() {
  run({fork_once, [] { allocate(2, kOtherClass); }});
}

// Thread 2 comes by a cache, and so claims an arena, which it must open unless thread 1 has ended.
template <void (*kOther)()>
void move_out_beside() {
  run({kOther, [] { cycle(2, kSmall), allocate(2, kSmall); }});
}

void trim_once() { subject::trim(0); }
void end_second() { subject::end_thread(1); }

struct Scene {
  const char* name;
  void (*set_up)();
  void (*play)();
};

constexpr Scene kScenes[] = {
    {"three-lockers", nothing, three_lockers},
    {"small-free-free", warm_threads, free_and_free},
    {"large-free-free", one_large_block, free_and_free},
    {"small-realloc-free", one_small_block, realloc_and_free<kOtherClass>},
    {"large-realloc-free", one_large_block, realloc_and_free<kLarger>},
    {"large-to-small-realloc-free", one_large_block, realloc_and_free<kSmall>},
    {"swap-blocks", warm_threads, swap_blocks},
    {"share-an-arena", crowded_arena, share_an_arena},
    {"share-a-cache", crowded_arena, share_a_cache},
    {"large-blocks", one_large_block, large_blocks},
    {"first-calls", nothing, first_calls},
    {"first-call-stray-free", nothing, first_call_and_stray_free},
    {"exit-start", warm_threads, exit_and_start},
    {"exit-exit", busy_arena, exit_and_exit},
    {"exit-trim", busy_arena, exit_and_trim},
    {"exit-statistics", warm_threads, exit_and_statistics},
    {"fork-start", warm_threads, fork_and_start},
    {"move-fork", crowded_arena, move_out_beside<fork_once>},
    {"move-trim", crowded_arena, move_out_beside<trim_once>},
    {"move-exit", crowded_arena, move_out_beside<end_second>},
};

size_t explore(const Scene& scene, Bounds bounds) {
  sim::explain_with([] { std::puts("while the scene was set"); });
  sim::Program::boot();
  scene.set_up();
  auto* const state = reinterpret_cast<char*>(sim::kLowest);
  const std::vector<char> start(state, reinterpret_cast<char*>(&program() + 1));
  return stage.explore(bounds, [&] {
    std::memcpy(state, start.data(), start.size());
    scene.play();
    expect_mistakes(0);
    spec::check_state();
  });
}

}  // namespace
}  // namespace temper::interleave

int main(int /*count*/, char** words) {
  using namespace temper;
  const sim::Options options(words);
  sim::machine.pages = 256;
  sim::machine.environment = &interleave::stage;
  for (const interleave::Scene& scene : interleave::kScenes) {
    if (words[1] == nullptr || std::strcmp(scene.name, words[1]) != 0) continue;
    const interleave::Bounds bounds = {options.number("preemptions"), options.number("surprises")};
    std::printf("%zu executions\n", interleave::explore(scene, bounds));
    return 0;
  }
  sim::give_up("there is no such scene");
}
