// Runs a few threads through every interleaving, and every value their loads may see, to a bound.
//
// A thread can lose the processor before each atomic operation and each system call. That is
// enough: were another order of plain accesses to matter, they would race, and races are refuted.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "interleave/fiber.h"
#include "interleave/memory_model.h"
#include "sim/observer.h"
#include "sim/trail.h"

namespace temper::interleave {

struct Bounds {
  // Switches away from a thread that could have gone on. Those from one that cannot are free.
  size_t preemptions;
  // Atomic operations that miss the newest store, and futex waits that end for no reason.
  size_t surprises;
};

using Body = std::function<void()>;

class Scheduler : public sim::Observer {
 public:
  Scheduler();

  // Calls `execution`, which sets the scene and calls `run`, once for each way that can go.
  // Returns how many there were.
  size_t explore(Bounds bounds, const std::function<void()>& execution);

  // Runs each body as a thread, all to their end. Refutes a race, a deadlock or a livelock.
  void run(std::span<const Body> bodies);

  // The rest is for the threads.
  [[nodiscard]] bool is_running() const { return current_ != kNobody; }
  void system_call(const char* name, uintptr_t address);
  void wait(const uint32_t* word, uint32_t expected);
  void wake(const uint32_t* word, size_t count);
  void forget(uintptr_t address, size_t size) { memory_.forget(address, size); }

  void plain(const sim::Reach& access, bool is_write) override;
  uint64_t atomic(const sim::AtomicOperation& operation) override;
  void fence(int order) override { memory_.fence(current_, order); }

 private:
  static constexpr size_t kNobody = kMaxThreads;
  static constexpr size_t kMaxAccesses = 100'000;

  struct Thread {
    std::unique_ptr<Fiber> fiber;
    const Body* body = nullptr;  // none once it has ended
    const uint32_t* waits_on = nullptr;
  };

  struct Step {
    size_t thread;
    const char* what;
    sim::Reach access;
    uint64_t found = 0;
    bool is_surprise = false;
  };

  [[noreturn]] static void thread_main();
  void reschedule();
  size_t surprise(size_t options);
  void count_access();
  void print_steps() const;

  static inline Scheduler* active_ = nullptr;

  sim::Trail trail_;
  MemoryModel memory_;
  Fiber main_;
  std::array<Thread, kMaxThreads> threads_;
  size_t current_ = kNobody;
  Bounds left_{};
  size_t accesses_ = 0;
  std::vector<Step> steps_;
};

}  // namespace temper::interleave
