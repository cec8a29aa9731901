// A stack of its own, switched to by hand.
#pragma once

#include <ucontext.h>

#include <csetjmp>
#include <cstdint>
#include <vector>

namespace temper::interleave {

class Fiber {
 public:
  // The caller's own stack.
  Fiber() = default;

  // `entry` starts at the first switch to this fiber, and must not return.
  explicit Fiber(void (*entry)()) : stack_(kStackBytes), is_new_(true) {
    getcontext(&start_);
    start_.uc_stack = {.ss_sp = stack_.data(), .ss_flags = 0, .ss_size = stack_.size()};
    makecontext(&start_, entry, 0);
  }

  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;

  // Not swapcontext, which would make a system call each time.
  [[gnu::noinline]] void switch_to(Fiber& next) {
    if (_setjmp(resume_) != 0) return;
    if (!next.is_new_) _longjmp(next.resume_, 1);
    next.is_new_ = false;
    setcontext(&next.start_);
  }

  [[nodiscard]] bool owns(uintptr_t address) const {
    return address - reinterpret_cast<uintptr_t>(stack_.data()) < stack_.size();
  }

 private:
  static constexpr size_t kStackBytes = 1 << 18;

  std::vector<char> stack_;
  bool is_new_ = false;
  ucontext_t start_{};
  std::jmp_buf resume_{};
};

}  // namespace temper::interleave
