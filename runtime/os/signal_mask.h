// Blocks signals in this thread, past any wrapper of sigprocmask.
#pragma once

#include <csignal>
#include <initializer_list>

#include "base/bytes.h"
#include "os/syscall.h"

namespace temper {

inline void block_signals(std::initializer_list<int> numbers) {
  uint64_t set = 0;
  for (const int number : numbers) set |= uint64_t{1} << (number - 1);
  system_call(SYS_rt_sigprocmask, SIG_BLOCK, as_address(&set), 0, sizeof set);
}

}  // namespace temper
