// Sleeps by futex, which every sandbox allows.
#pragma once

#include <ctime>

#include "base/bytes.h"
#include "os/syscall.h"

namespace temper {

// False if the condition still held when the time was up.
template <class Condition>
bool nap_while(Condition condition, unsigned seconds) {
  constexpr uintptr_t kWaitPrivate = 128;
  constexpr unsigned kNapsPerSecond = 200;
  const uint32_t never_woken = 0;
  const timespec nap = {0, 1'000'000'000 / kNapsPerSecond};
  for (unsigned naps = seconds * kNapsPerSecond; condition(); naps--) {
    if (naps == 0) return false;
    system_call(SYS_futex, as_address(&never_woken), kWaitPrivate, 0, as_address(&nap));
  }
  return true;
}

}  // namespace temper
