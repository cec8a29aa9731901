// A short program that imports nothing of the loader's. It allocates a few blocks, and then with
//   maps      prints its mappings
//   thread    does that after a thread has run
//   convert   has the C library load a converter
//   faults    prints its page faults so far
//   forks     prints those of one fork, in parent and child together
#include <iconv.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "check.h"

static long faults(int whose) {
  struct rusage usage;
  CHECK(getrusage(whose, &usage) == 0);
  return usage.ru_minflt + usage.ru_majflt;
}

static long faults_of_a_fork(void) {
  const long before = faults(RUSAGE_SELF) + faults(RUSAGE_CHILDREN);
  const pid_t child = fork();
  if (child == 0) _exit(0);
  CHECK(waitpid(child, NULL, 0) == child);
  return faults(RUSAGE_SELF) + faults(RUSAGE_CHILDREN) - before;
}

static void print_maps(void) {
  FILE* maps = fopen("/proc/self/smaps", "r");
  for (char line[500]; fgets(line, sizeof line, maps);) say(line);
}

static void* idle(void* unused) { return unused; }

int main(int argc, char** argv) {
  CHECK(argc == 2);
  free(malloc(12));
  CHECK(realloc(calloc(1, 120), 1024));

  if (strcmp(argv[1], "faults") == 0) {
    printf("%ld\n", faults(RUSAGE_SELF));
  } else if (strcmp(argv[1], "forks") == 0) {
    faults_of_a_fork();
    printf("%ld\n", faults_of_a_fork());
  } else if (strcmp(argv[1], "convert") == 0) {
    iconv_open("B", "A");
  } else {
    pthread_t thread;
    if (strcmp(argv[1], "thread") == 0) {
      CHECK(pthread_create(&thread, NULL, idle, NULL) == 0 && pthread_join(thread, NULL) == 0);
    }
    print_maps();
  }
  return 0;
}
