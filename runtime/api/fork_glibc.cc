// What glibc's fork waits for, in order, and why the heap is not locked too early for each:
//
//   other prepare handlers   run first, since every registration comes through here and ours is
//                            made before any other
//   the list of handlers     grows by malloc under its lock; `registering` stands in for that lock
//   the NSS configuration    nothing allocates under its lock
//   popen's list (2.41)      popen allocates under its lock, so popen holds the list of streams
//   the list of streams      is taken first; its lock is recursive
//
// A static program needs none of that: its fork calls the malloc that it was linked with.
#ifndef TEMPER_MUSL

#include <cstdio>
#include <utility>

#include "api/fork.h"
#include "api/fork_loan.h"
#include "api/libc_names.h"
#include "api/way_out.h"
#include "os/loaded_object.h"

using Handler = void (*)();
using Register = int(Handler before, Handler in_parent, Handler in_child, void* library);

extern "C" {
void _IO_list_lock();
void _IO_list_unlock();
void _IO_list_resetlock();
FILE* _IO_popen(const char* command, const char* mode);

// pthread_atfork names the calling library, whose handlers are dropped when its destructors run.
// Those of other libraries run later, and may fork, so the heap's handlers name none.
Register __register_atfork;
[[gnu::visibility("hidden")]] extern void* __dso_handle;
}

namespace temper {
namespace {

TEMPER_EARLY constinit Mutex<Linux> registering;

// What the forking thread has taken.
struct Taken {
  bool registering;
  bool streams_and_heap;
};
[[gnu::tls_model("initial-exec")]] constinit thread_local Taken taken = {};

// Before 2.36, unless patched, fork holds the list of handlers while they run. A thread that stays
// in `registering` is then waiting for this fork, and cannot allocate before it is over.
bool keep_registrars_out() {
  constexpr unsigned kMilliseconds = 100;
  return is_glibc_before(36) ? acquire_within(registering, kMilliseconds) : registering.acquire();
}

// As in glibc, a process of one thread takes no lock, so that a signal handler may fork.
void before_fork() {
  const bool threaded = !Linux::single_threaded();
  taken = {.registering = threaded && keep_registrars_out(), .streams_and_heap = threaded};
  if (!threaded) return;
  _IO_list_lock();
  lock_for_fork();
}

void after_fork_in_parent() {
  if (!taken.streams_and_heap) return heap.after_lone_fork(this_thread, false);
  unlock_after_fork(false);
  _IO_list_unlock();
  if (taken.registering) registering.release();
}

void after_fork_in_child() {
  if constexpr (kTellsNewFromMalloc) is_forked_child = true;
  if (registering.held()) registering = {};  // a store would copy the page
  if constexpr (kTakesTurnsToReport) Report::forget_other_threads();
  if (!taken.streams_and_heap) return heap.after_lone_fork(this_thread, true);
  unlock_after_fork(true);
  _IO_list_resetlock();
}

// Only a heap that the C library allocates from sees every registration, and so can be the first.
void register_heap(Register* function) {
  const LoadedObject self = LoadedObject::self_before_libc();
  if (TEMPER_REPLACES_MALLOC && self.find("malloc") != nullptr) {
    function(before_fork, after_fork_in_parent, after_fork_in_child, nullptr);
    return;
  }
  const Handler in_child = [] {
    end_lending_in_child();
    registering = {};
  };
  expect_to_lend();
  function(lend_before_fork, end_lending_in_parent, in_child, nullptr);
}

#if TEMPER_REPLACES_MALLOC

// Null in a static program. It is looked up once, before the C library's name leads back here.
// Requires `registering`.
Register* next_register() {
  TEMPER_EARLY static constinit Register* next = nullptr;
  if (next != nullptr) return next;
  void* found = find_between_self_and_libc("__register_atfork");
  if (found == nullptr) found = LoadedObject::libc().find("__register_atfork");
  next = reinterpret_cast<Register*>(found);
  if (next != nullptr && WayOut::libc_heap() == nullptr) register_heap(next);
  return next;
}

// fork reads an entry of the list of handlers after it has unlocked the list, which another thread
// may have moved with realloc by then. glibc's malloc leaves the old bytes readable, so here the
// old list is never freed. It grows by half each time, so at most twice its size is lost.
int register_with(Register* function, Handler before, Handler in_parent, Handler in_child,
                  void* library) {
  const bool outer = std::exchange(this_thread.realloc_only_copies, true);
  const int error = function(before, in_parent, in_child, library);
  this_thread.realloc_only_copies = outer;
  return error;
}

int register_after_the_heap(Handler before, Handler in_parent, Handler in_child, void* library) {
  start();
  const Hold<Linux> hold(registering);
  Register* const next = next_register();
  return next != nullptr ? register_with(next, before, in_parent, in_child, library) : 0;
}

// glibc's old pthread_atfork, which is in the shared library and so knows no caller.
int register_for_good(Handler before, Handler in_parent, Handler in_child) {
  return register_after_the_heap(before, in_parent, in_child, nullptr);
}

FILE* popen_between_forks(const char* command, const char* mode) {
  _IO_list_lock();
  FILE* const stream = _IO_popen(command, mode);
  _IO_list_unlock();
  return stream;
}

#endif

}  // namespace

#if TEMPER_REPLACES_MALLOC

void watch_forks() {
  {
    const Hold<Linux> hold(registering);
    if (next_register() != nullptr) return;
  }
  as_linked(__register_atfork)(
      nullptr, [] { after_static_fork(false); }, [] { after_static_fork(true); }, nullptr);
}

// A wrapper that this library calls must not be led back to it by RTLD_NEXT.
void take_fork_names(SymbolEditor& libc) {
  libc.redirect("popen", reinterpret_cast<void*>(popen_between_forks));
  if (find_between_self_and_libc("__register_atfork") != nullptr) return;
  libc.redirect("__register_atfork", reinterpret_cast<void*>(register_after_the_heap));
  libc.redirect("pthread_atfork", reinterpret_cast<void*>(register_for_good));
}

extern "C" {

// A static program that can fork gets glibc's definition instead. One that cannot needs no handler.
[[gnu::weak]] TEMPER_EXPORT int __register_atfork(Handler before, Handler in_parent,
                                                  Handler in_child, void* library) {
  return register_after_the_heap(before, in_parent, in_child, library);
}

// Each module links a private copy of this from glibc. A static program's only way here is this
// one.
[[gnu::weak, gnu::visibility("hidden")]] int pthread_atfork(Handler before, Handler in_parent,
                                                            Handler in_child) noexcept {
  return register_with(as_linked(__register_atfork), before, in_parent, in_child, __dso_handle);
}

[[gnu::weak]] TEMPER_EXPORT FILE* popen(const char* command, const char* mode) {
  auto* const wrapper = reinterpret_cast<decltype(_IO_popen)*>(find_between_self_and_libc("popen"));
  return wrapper != nullptr ? wrapper(command, mode) : popen_between_forks(command, mode);
}

void __malloc_fork_lock_parent() { lock_for_static_fork(); }

void __malloc_fork_unlock_parent() { unlock_after_fork(false); }

void __malloc_fork_unlock_child() { unlock_after_fork(true); }

}  // extern "C"

#else

void watch_forks() { register_heap(__register_atfork); }

#endif

}  // namespace temper

#endif
