// A report on standard error. It allocates nothing, and calls the kernel for write, futex and
// rt_sigprocmask alone. tools/symbols/frames.py reads the lines of a stack.
#pragma once

#include "base/located.h"
#include "os/line.h"
#include "os/peek.h"

namespace temper {

class Mailbox;

inline constexpr uintptr_t kWithoutTag = (uintptr_t{1} << 56) - 1;

// Threads take turns: one report lasts from the constructor to the destructor.
class Report {
 public:
  // Writes the first line at once.
  explicit Report(Misuse misuse);
  ~Report();
  Report(const Report&) = delete;
  Report& operator=(const Report&) = delete;

  // Gives another thread's report the time to end the process, if one has begun.
  static void wait_for_other_threads();

  // In the child of a fork.
  static void forget_other_threads();

  void block(const Located& block, bool is_live);

  // One byte, and where it lies from the block.
  void place(const char* what, uintptr_t address, const Located& block);

  void transfer(const Transfer& refused, const Located& block);
  void note(const char* text);

  // This stack, and then those of the block's history.
  void stacks(const Stack& now, const Located& block);

 private:
  void distance(Range access, const Located& block);
  void stack(const char* title, const Stack& stack);
  void frame(size_t number, uintptr_t instruction);
  void name(uintptr_t text);
  void end_line();
  void flush();

  Line line_;
  Peek peek_;
  Mailbox* mailbox_ = nullptr;
};

}  // namespace temper
