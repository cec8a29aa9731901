// The heap's place in the life of the process: start, fork, and the end of each thread.
#include "api/instance.h"

#include <pthread.h>

// glibc's fork takes its list of streams after the fork handlers have run, and a thread may
// allocate while it holds that list. Taking it first keeps one order, as glibc's own malloc does.
extern "C" {
[[gnu::weak]] void _IO_list_lock();
[[gnu::weak]] void _IO_list_unlock();
[[gnu::weak]] void _IO_list_resetlock();

// glibc's pthread_atfork names the calling library, whose handlers are dropped when its destructors
// run. Those of other libraries run later, and may fork.
[[gnu::weak]] int __register_atfork(void (*)(), void (*)(), void (*)(), void* library);
}

namespace temper {

constinit ProcessHeap heap;
[[gnu::tls_model("initial-exec")]] constinit thread_local ProcessHeap::OneThread this_thread;

namespace {

constexpr void call_if_present(void (*function)()) {
  if (function != nullptr) function();
}

void before_fork() {
  call_if_present(_IO_list_lock);
  heap.before_fork(this_thread);
  Linux::set_forking(true);
}

void after_fork_in_parent() {
  Linux::set_forking(false);
  heap.after_fork(this_thread, false);
  call_if_present(_IO_list_unlock);
}

void after_fork_in_child() {
  Linux::set_forking(false);
  heap.after_fork(this_thread, true);
  call_if_present(_IO_list_resetlock);
}

// As early as can be: the first handler registered is the last to run before a fork.
[[gnu::constructor(101)]] void start() {
  heap.prepare();
  Linux::call_at_thread_exit([](void* /*unused*/) { heap.thread_exits(this_thread); });
  if (__register_atfork != nullptr) {
    __register_atfork(before_fork, after_fork_in_parent, after_fork_in_child, nullptr);
  } else {
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
  }
}

}  // namespace
}  // namespace temper
