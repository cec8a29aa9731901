// Restrictions a process can put on itself. None can be lifted, so use them in a child.
#pragma once

#include <cstddef>
#include <cstdint>
#include <initializer_list>

#include "process.h"

namespace suite {

bool seccomp_available();
bool may_lock(size_t bytes);
bool has_guard_markers();

#define SKIP_WITHOUT_SECCOMP()       \
  if (!::suite::seccomp_available()) \
  GTEST_SKIP() << "this kernel or emulator has no seccomp filters"

// From now on the system call fails with `error`.
void refuse(int call, int error);

// madvise fails with EINVAL for guard regions, as before Linux 6.13.
void refuse_guard_regions();

// mmap fails with EINVAL for any other flag, as in OpenSSH.
void refuse_mmap_flags_beyond(int flags);

// The system call kills the process with SIGSYS.
void forbid(int call);

// Any other system call kills the process with SIGSYS.
void allow_only(std::initializer_list<int> calls);

// Sets the soft limit of an rlimit resource.
void set_limit(int resource, size_t bytes);

// Takes all the free address space at or above `floor`.
void occupy_address_space_above(uintptr_t floor);

}  // namespace suite
