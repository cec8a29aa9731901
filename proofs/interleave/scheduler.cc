#include "interleave/scheduler.h"

#include <cstdio>

#include "sim/verdict.h"

namespace temper::interleave {

Scheduler::Scheduler() : memory_([this](size_t options) { return surprise(options); }) {
  for (Thread& thread : threads_) thread.fiber = std::make_unique<Fiber>(thread_main);
}

size_t Scheduler::explore(Bounds bounds, const std::function<void()>& execution) {
  sim::explain_with([this] { print_steps(); });
  size_t executions = 0;
  do {
    left_ = bounds;
    steps_.clear();
    execution();
    ++executions;
  } while (trail_.advance());
  return executions;
}

void Scheduler::run(std::span<const Body> bodies) {
  if (bodies.size() > kMaxThreads) sim::give_up("too many threads");
  for (size_t i = 0; i < bodies.size(); ++i) threads_[i].body = &bodies[i];
  active_ = this;
  accesses_ = 0;
  memory_.reset();
  reschedule();
}

void Scheduler::thread_main() {
  for (;;) {
    Scheduler& self = *active_;
    Thread& thread = self.threads_[self.current_];
    sim::observer = &self;
    (*thread.body)();
    thread.body = nullptr;
    self.reschedule();
  }
}

// Gives the processor to a thread that can use it, or back to `run` if all have ended.
void Scheduler::reschedule() {
  const sim::Observe own(sim::observer);
  const auto can_run = [&](size_t i) {
    return i != kNobody && threads_[i].body != nullptr && threads_[i].waits_on == nullptr;
  };
  const bool preempts = can_run(current_);
  if (preempts && left_.preemptions == 0) return;

  std::array<size_t, kMaxThreads> ready{kNobody};
  size_t count = 0;
  if (preempts) ready[count++] = current_;
  for (size_t i = 0; i < kMaxThreads; ++i) {
    if (i != current_ && can_run(i)) ready[count++] = i;
  }
  for (size_t i = 0; i < kMaxThreads && count == 0; ++i) {
    if (threads_[i].body != nullptr) sim::refute(sim::text("deadlock: thread %zu never wakes", i));
  }
  const size_t next = ready[trail_.choose(count)];
  if (next == current_) return;
  if (preempts) --left_.preemptions;
  const auto fiber = [&](size_t i) -> Fiber& { return i == kNobody ? main_ : *threads_[i].fiber; };
  Fiber& from = fiber(current_);
  current_ = next;
  from.switch_to(fiber(next));
}

size_t Scheduler::surprise(size_t options) {
  const size_t choice = left_.surprises == 0 ? 0 : trail_.choose(options);
  if (choice != 0) {
    --left_.surprises;
    steps_.back().is_surprise = true;
  }
  return choice;
}

void Scheduler::count_access() {
  if (++accesses_ > kMaxAccesses) {
    sim::refute(sim::text("livelock: the threads still run after %zu accesses", kMaxAccesses));
  }
}

void Scheduler::plain(const sim::Reach& access, bool is_write) {
  const sim::Observe off(nullptr);
  count_access();
  if (!threads_[current_].fiber->owns(access.address)) memory_.plain(current_, access, is_write);
}

uint64_t Scheduler::atomic(const sim::AtomicOperation& operation) {
  static constexpr std::array kNames = {"load", "store", "exchange", "compare-exchange",
                                        "add",  "sub",   "and",      "or"};
  const sim::Observe off(nullptr);
  count_access();
  reschedule();
  steps_.push_back({current_, kNames[static_cast<size_t>(operation.kind)], operation.access});
  return steps_.back().found = memory_.atomic(current_, operation);
}

void Scheduler::system_call(const char* name, uintptr_t address) {
  const sim::Observe off(nullptr);
  reschedule();
  steps_.push_back({current_, name, {address, 0, nullptr}});
}

void Scheduler::wait(const uint32_t* word, uint32_t expected) {
  const sim::Observe off(nullptr);
  const sim::Reach access{reinterpret_cast<uintptr_t>(word), sizeof(*word), nullptr};
  system_call("futex wait", access.address);
  if (memory_.newest(current_, access) != expected || surprise(2) != 0) return;
  threads_[current_].waits_on = word;
  reschedule();
}

void Scheduler::wake(const uint32_t* word, size_t count) {
  const sim::Observe off(nullptr);
  system_call("futex wake", reinterpret_cast<uintptr_t>(word));
  for (; count > 0; --count) {
    std::array<Thread*, kMaxThreads> waiters{};
    size_t found = 0;
    for (Thread& thread : threads_) {
      if (thread.waits_on == word) waiters[found++] = &thread;
    }
    if (found == 0) return;
    waiters[count >= found ? 0 : trail_.choose(found)]->waits_on = nullptr;
  }
}

void Scheduler::print_steps() const {
  constexpr size_t kShown = 60;
  const size_t first = steps_.size() > kShown ? steps_.size() - kShown : 0;
  if (first != 0) std::printf("(%zu earlier steps)\n", first);
  for (const Step& step : std::span(steps_).subspan(first)) {
    std::printf("thread %zu: %s %#zx", step.thread, step.what, step.access.address);
    if (step.access.code != nullptr) {
      std::printf(", which holds %#zx @%p", size_t{step.found}, step.access.code);
    }
    std::puts(step.is_surprise ? " (stale or spurious)" : "");
  }
}

}  // namespace temper::interleave
