// fork() must find the heap whole, so the forking thread holds all of the heap's locks. From then
// on it must wait for nothing that another thread may hold while it allocates. The C library's own
// malloc has that by being locked last. fork_glibc.cc and fork_musl.cc get this heap the same
// place. On glibc a process of one thread needs none of the locks, and takes none.
#pragma once

#include <utility>

#include "api/instance.h"
#include "api/reports.h"
#include "os/report.h"
#include "os/symbol_editor.h"

namespace temper {

// Registers the heap's fork handlers. Only start() calls it.
void watch_forks();

// Leads glibc's own entries for pthread_atfork and popen through this library's precautions.
void take_fork_names(SymbolEditor& libc);

inline constinit bool is_forked_child = false;

inline void lock_for_fork() {
  heap.before_fork(this_thread);
  Linux::set_forking(true);
}

inline void unlock_after_fork(bool in_child) {
  Linux::set_forking(false);
  if constexpr (kTakesTurnsToReport) {
    if (in_child) Report::forget_other_threads();
  }
  heap.after_fork(this_thread, in_child);
}

// A static program's fork calls the malloc that it was linked with, but only if there are threads.
[[gnu::tls_model("initial-exec")]] inline constinit thread_local bool was_locked_by_libc = false;

inline void lock_for_static_fork() {
  was_locked_by_libc = true;
  lock_for_fork();
}

// Where it made no such call, the child still needs random streams of its own.
inline void after_static_fork(bool in_child) {
  if (std::exchange(was_locked_by_libc, false)) return;
  lock_for_fork();
  unlock_after_fork(in_child);
}

}  // namespace temper
