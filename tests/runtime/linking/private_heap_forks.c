// Forks while threads use a plugin's own heap. One of them does so, and opens a stream, under a
// lock that an older fork handler waits for. A deadlock ends in SIGALRM.
#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/wait.h>

#include "check.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static atomic_int fork_is_waiting, is_working, is_over;
static void (*use_plugin)(void);

static void lock(void) {
  fork_is_waiting = 1;
  pthread_mutex_lock(&mutex);
  fork_is_waiting = 0;
  use_plugin();
}

static void unlock(void) {
  use_plugin();
  pthread_mutex_unlock(&mutex);
}

static void* work_once_fork_waits(void* unused) {
  pthread_mutex_lock(&mutex);
  is_working = 1;
  while (!fork_is_waiting) sched_yield();
  use_plugin();
  fclose(fopen("/dev/null", "r"));
  pthread_mutex_unlock(&mutex);
  return unused;
}

static void* work_throughout(void* unused) {
  while (!is_over) use_plugin();
  return unused;
}

int main(int argc, char** argv) {
  alarm(40);
  CHECK(argc == 2 && pthread_atfork(lock, unlock, unlock) == 0);
  void* plugin = dlopen(argv[1], RTLD_NOW);
  CHECK(plugin && (use_plugin = dlsym(plugin, "plugin_run")));
  pthread_t bystanders[2], worker;
  for (int i = 0; i < 2; i++)
    CHECK(pthread_create(bystanders + i, NULL, work_throughout, NULL) == 0);
  for (int round = 0; round < 30; round++) {
    is_working = 0;
    CHECK(pthread_create(&worker, NULL, work_once_fork_waits, NULL) == 0);
    while (!is_working) sched_yield();
    if (fork() == 0) alarm(30), use_plugin(), _exit(0);
    int status = -1;
    CHECK(wait(&status) > 0 && status == 0 && pthread_join(worker, NULL) == 0);
  }
  is_over = 1;
  for (int i = 0; i < 2; i++) pthread_join(bystanders[i], NULL);
  say("ok\n");
  return 0;
}
