// A SIGSEGV, as its handler sees it, and the ways to die of it.
//
// Returning from a handler takes rt_sigreturn, and restoring the default action takes rt_sigaction.
// A seccomp filter may kill on either. But a fault while SIGSEGV is blocked, as it is in the
// handler, ends the process by that signal with no call at all.
#pragma once

#include <csignal>
#include <cstdint>

namespace temper {

class Fault {
 public:
  enum Kind : uint8_t { kUnknown, kRead, kWrite };

  Fault(const siginfo_t* info, const void* context) : info_(info), context_(context) {}

  // By kill or raise.
  [[nodiscard]] bool was_sent() const { return info_->si_code <= 0; }

  // Whether an instruction was refused the use of address().
  [[nodiscard]] bool has_address() const;
  [[nodiscard]] uintptr_t address() const;
  [[nodiscard]] bool found_no_page() const { return info_->si_code == SEGV_MAPERR; }
  [[nodiscard]] bool is_tag_mismatch() const;
  [[nodiscard]] Kind kind() const;
  [[nodiscard]] const void* context() const { return context_; }

  // Runs the faulting instruction again, so that the core shows it as it would with no handler.
  // Where no instruction would fault, it faults here. Requires that SIGSEGV is blocked.
  [[noreturn]] void die() const;

 private:
  [[nodiscard]] bool would_recur() const;

  const siginfo_t* info_;
  const void* context_;
};

}  // namespace temper
