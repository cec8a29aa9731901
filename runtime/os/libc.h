// What the heap needs to know of the C library's threads and version.
#pragma once

#include <cstdint>

#include "base/lock.h"
#include "os/linux.h"

namespace temper {

// Shows that a thread has ended, with no destructor and no system call: it is a robust mutex that
// the thread never unlocks. Where robust mutexes do not work, as under qemu-user, it is never cut.
class Lifeline {
 public:
  // Requires one that is new or cut. A wrapper of the C library's mutexes may allocate here.
  void hold();

  [[nodiscard]] bool is_cut() const;

 private:
  alignas(8) uint32_t words_[12];
};

// Whether the C library is glibc, and older than 2.`minor`.
bool is_glibc_before(unsigned minor);

// Linux::wait, for less than a second.
void wait_at_most(Atomic<uint32_t>& word, uint32_t value, unsigned milliseconds);

// False if the mutex stayed held all that time.
bool acquire_within(Mutex<Linux>& mutex, unsigned milliseconds);

}  // namespace temper
