// The time, from the kernel's own library. The coarse clock needs no system call, which a sandbox
// might forbid, and no wrapper of clock_gettime, which might allocate, gets in between.
#pragma once

#include <cstdint>

namespace temper {

class CoarseClock {
 public:
  void start();

  // It never falls. It stays 0 before the start, and where the kernel offers no such library.
  [[nodiscard]] uint64_t milliseconds() const;

 private:
  void* read_ = nullptr;
};

}  // namespace temper
