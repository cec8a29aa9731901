#pragma once

#include <ctime>

namespace bench {

// Seconds on the monotonic clock, from libc alone: the launcher must not load libstdc++.
inline double now() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return static_cast<double>(time.tv_sec) + (static_cast<double>(time.tv_nsec) * 1e-9);
}

}  // namespace bench
