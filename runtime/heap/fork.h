// Among threads, fork() happens with every lock held, so the child gets whole lists; it then draws
// new streams. The caches of the threads that it lost may be half changed, so their slots stay
// unused.
#pragma once

#include "heap/root.h"

namespace temper {

template <class Plan, class Os>
class Fork {
 public:
  // The child must not share the parent's first seed, so the heap starts here at the latest.
  // Other fork handlers may allocate, and must not open an arena, so the thread gets its own now.
  TEMPER_RARE void lock(Root<Plan, Os>& root, Thread<Plan, Os>& thread) {
    if (Os::single_threaded() && holds_a_lock(root)) {
      interrupted_ = true;
      return;
    }
    State<Plan, Os>* state = root.state();
    if (state != nullptr) state->small.enrol(thread);
    const Seed seed = state != nullptr ? state->resources().split_seed() : Seed{};
    root.mutex().acquire();
    state = root.started_state();
    locked_ = state != nullptr;
    if (!locked_) return;
    state->small.registry_mutex().acquire();
    state->each_mutex([](Mutex<Os>& mutex) { mutex.acquire(); });
    state->child_seed = seed;
  }

  TEMPER_RARE void unlock(Root<Plan, Os>& root, Thread<Plan, Os>& thread, bool in_child) {
    if (interrupted_) {
      interrupted_ = false;
      return;
    }
    if (!locked_) return root.mutex().release();
    State<Plan, Os>& state = *root.started_state();
    const Seed seed = state.child_seed;
    state.child_seed = {};
    state.each_mutex([](Mutex<Os>& mutex) { mutex.release(); });
    state.small.registry_mutex().release();
    root.mutex().release();
    if (in_child) renew(state, thread, seed);
  }

  // Takes the place of both where there was one thread, so that the lists are whole anyway: to
  // release the locks, parent and child would each copy every page that has one. Both call it after
  // the fork, and draw the same seed, which only the child uses.
  TEMPER_RARE static void part(Root<Plan, Os>& root, Thread<Plan, Os>& thread, bool in_child) {
    State<Plan, Os>* state = holds_a_lock(root) ? nullptr : root.state();
    if (state == nullptr) return;
    const Seed seed = state->resources().split_seed();
    if (in_child) renew(*state, thread, seed);
  }

 private:
  static void renew(State<Plan, Os>& state, Thread<Plan, Os>& thread, const Seed& seed) {
    state.seed(seed);
    state.small.reseed(thread);
    state.large.with_lock([](auto& large) { large.note_fork(); });
    thread.countdown.forget();
  }

  // Only a signal handler that interrupted the heap finds a lock held in a process of one thread.
  // Waiting would never end, so the heap is left alone, and that child keeps its parent's streams.
  static bool holds_a_lock(Root<Plan, Os>& root) {
    bool held = root.mutex().held();
    if (State<Plan, Os>* state = root.started_state()) {
      held = held || state->small.registry_mutex().held();
      state->each_mutex([&](const Mutex<Os>& mutex) { held = held || mutex.held(); });
    }
    return held;
  }

  bool interrupted_ = false;
  bool locked_ = false;  // whether there was a state to lock; the root's lock guards this
};

}  // namespace temper
