// Keeps its own lock safe across fork, as POSIX describes, and uses the heap under that lock.
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "check.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static atomic_int fork_is_waiting, is_working;

static void before_fork(void) {
  fork_is_waiting = 1;
  pthread_mutex_lock(&mutex);
  fork_is_waiting = 0;
  free(malloc(1 << 20));
}

static void after_fork(void) {
  free(malloc(1 << 20));
  pthread_mutex_unlock(&mutex);
}

static void* work_once_fork_waits(void* unused) {
  pthread_mutex_lock(&mutex);
  is_working = 1;
  while (!fork_is_waiting) sched_yield();
  use_the_heap();
  fclose(fopen("/dev/null", "r"));
  pthread_mutex_unlock(&mutex);
  return unused;
}

// Returns once a thread holds the lock. It needs the heap only when the next fork needs the lock.
void obstruct_next_fork(void) {
  pthread_t thread;
  is_working = 0;
  CHECK(pthread_create(&thread, NULL, work_once_fork_waits, NULL) == 0);
  while (!is_working) sched_yield();
}

__attribute__((constructor(101))) static void start(void) {
  CHECK(pthread_atfork(before_fork, after_fork, after_fork) == 0);
}
