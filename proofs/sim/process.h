// The static data of the simulated process. It lies in the machine's memory, so it is part of each
// saved state and can be frozen.
#pragma once

#include "heap/heap.h"
#include "plan.h"
#include "sim/simulated_os.h"
#include "sim/subject.h"

namespace temper::sim {

struct alignas(Plan::page_size) Process {
  Heap<Plan, SimulatedOs> heap;
  Thread<Plan, SimulatedOs> threads[subject::kThreads];
  Locked<size_t, SimulatedOs> counter;
};

inline Range process_range() { return {machine.memory().end() - sizeof(Process), sizeof(Process)}; }

inline Process& process() { return *static_cast<Process*>(as_pointer(process_range().start)); }

}  // namespace temper::sim
