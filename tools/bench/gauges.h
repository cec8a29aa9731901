// Time and resident memory, read with libc alone.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <ctime>

namespace bench {

// Seconds on the monotonic clock, from libc alone: the launcher must not load libstdc++.
inline double now() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return static_cast<double>(time.tv_sec) + (static_cast<double>(time.tv_nsec) * 1e-9);
}

// Resident bytes now, without allocating. smaps_rollup walks the page tables and so is exact,
// whereas the counters behind getrusage can lag by dozens of pages per CPU.
inline long resident_bytes() {
  std::array<char, 2048> text{};
  const int file = open("/proc/self/smaps_rollup", O_RDONLY | O_CLOEXEC);
  if (file < 0 || read(file, text.data(), text.size() - 1) <= 0) std::abort();
  close(file);
  const char* line = std::strstr(text.data(), "Rss:");
  if (line == nullptr) std::abort();
  return std::strtol(line + std::strlen("Rss:"), nullptr, 10) * 1024;
}

}  // namespace bench
