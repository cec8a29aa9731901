// The heap under check: the runtime's own source, on a tiny plan and the simulated OS.
// These declarations do not depend on the plan, so a checker is compiled once for all plans.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/misuse.h"
#include "base/statistics.h"
#include "plan/types.h"

namespace temper::subject {

inline constexpr size_t kThreads = 3;

// What a program may expect of this plan.
struct Promises {
  bool zeroed_blocks;
  bool checks_free_slots;
  bool canaries;
  bool exact_canaries;
  bool large_guards;
  bool kind_mismatch;
  bool aborts;
  SizedFree sized_free;
  size_t most_small;
};

extern const Promises promises;

// A heap that has had no call yet, in the machine's highest pages.
void load();

uintptr_t allocate(size_t thread, size_t size, Kind kind);
uintptr_t allocate_aligned(size_t thread, size_t size, size_t alignment, Kind kind);
uintptr_t allocate_zeroed(size_t thread, size_t size);
uintptr_t reallocate(size_t thread, uintptr_t block, size_t size);
void release(size_t thread, uintptr_t block, Claim claim);
size_t usable_size(uintptr_t block);
size_t object_size(uintptr_t pointer);
void trim(size_t thread);
void keep_memory();  // as a real-time program asks
Statistics statistics();
void before_fork(size_t thread);
void after_fork(size_t thread, bool in_child);

// The first call ends a thread, which may go on calling as its destructors do. The second puts a
// new thread in its place.
void end_thread(size_t thread);

// Adds one to a number under the runtime's lock, and returns the sum.
size_t count_under_lock();

}  // namespace temper::subject
