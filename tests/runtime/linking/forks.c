// Forks against the rival that the argument names. A deadlock ends in SIGALRM.
#include <pthread.h>
#include <pty.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "check.h"

void obstruct_next_fork(void);

static void finish(pid_t child, void (*in_child)(void)) {
  if (child == 0) {
    alarm(30);
    if (in_child) in_child();
    _exit(0);
  }
  int status = -1;
  CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

static pthread_t spawn(void* (*body)(void*)) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, body, NULL) == 0);
  return thread;
}

static void detach_from_terminal(void) {
  obstruct_next_fork();
  CHECK(daemon(1, 1) == 0);
  use_the_heap();
  say("detached\n");
}

static void against_handlers(void) {
  obstruct_next_fork();
  finish(fork(), use_the_heap);
  int terminal = -1;
  obstruct_next_fork();
  finish(forkpty(&terminal, NULL, NULL, NULL), use_the_heap);
  finish(fork(), detach_from_terminal);
}

static atomic_int is_over;

enum { kHandlers = 4000, kBytesForEach = 40 };
static int forks_under_way;

static void count_up(void) { forks_under_way++; }
static void count_down(void) { forks_under_way--; }

static void* register_handlers(void* unused) {
  for (int i = 0; i < kHandlers; i++) CHECK(pthread_atfork(count_up, count_down, NULL) == 0);
  is_over = 1;
  return unused;
}

static size_t live_bytes(void) {
  struct temper_stats stats;
  temper_stats(&stats, sizeof stats);
  return stats.small_in_use + stats.large_in_use;
}

// The list of handlers never shrinks, so each round needs a new process.
static void against_one_registrar(void) {
  const size_t before = live_bytes();
  const pthread_t registrar = spawn(register_handlers);
  while (!is_over) finish(fork(), NULL);
  pthread_join(registrar, NULL);
  CHECK(forks_under_way == 0);
  // glibc's fork may still read a list that has been outgrown, so those must be live too.
  CHECK(live_bytes() > before + (size_t)2 * kHandlers * kBytesForEach);
}

static void* read_long_lines(void* unused) {
  static char text[300000];
  memset(text, 'x', sizeof text);
  while (!is_over) {
    FILE* stream = fmemopen(text, sizeof text, "r");
    char* line = NULL;
    size_t room = 0;
    CHECK(getline(&line, &room, stream) == sizeof text);
    free(line);
    fclose(stream);
  }
  return unused;
}

static void* flush_every_stream(void* unused) {
  while (!is_over) fflush(NULL), sched_yield();
  return unused;
}

// With other pipes open, glibc's popen allocates under the lock on its list of them.
static void* run_commands(void* unused) {
  while (!is_over) {
    FILE* pipes[12];
    for (int i = 0; i < 12; i++) CHECK(pipes[i] = popen("exit 3", "r"));
    for (int i = 0; i < 12; i++) CHECK(pclose(pipes[i]) == 3 << 8);
  }
  return unused;
}

static void* fork_too(void* unused) {
  while (!is_over) finish(fork(), NULL);
  return unused;
}

static void against_threads(void* (*first)(void*), void* (*second)(void*)) {
  const pthread_t threads[] = {spawn(first), spawn(second)};
  for (int i = 0; i < 100; i++) finish(fork(), i % 10 == 0 ? use_the_heap : NULL);
  is_over = 1;
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
}

static size_t* placements;

static void note_placement(void) {
  for (int i = 0; i < 32; i++) *placements = *placements * 31 + (size_t)malloc(24);
}

static void* idle(void* unused) { return unused; }

static void compare_children(void) {
  use_the_heap();
  size_t* sums = mmap(NULL, 32, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  for (placements = sums; placements < sums + 2; placements++) finish(fork(), note_placement);
  note_placement();
  CHECK(sums[0] != sums[1] && sums[0] != sums[2] && sums[1] != sums[2]);
}

int main(int argc, char** argv) {
  CHECK(atexit(use_the_heap) == 0);  // this links musl's private malloc, if it has one
  CHECK(argc == 2);
  alarm(40);
  use_the_heap();
  if (strcmp(argv[1], "handlers") == 0) {
    against_handlers();
  } else if (strcmp(argv[1], "registrar") == 0) {
    for (int round = 0; round < 200; round++) finish(fork(), against_one_registrar);
  } else if (strcmp(argv[1], "streams") == 0) {
    against_threads(read_long_lines, flush_every_stream);
  } else if (strcmp(argv[1], "popen") == 0) {
    against_threads(run_commands, fork_too);
  } else {
    CHECK(strcmp(argv[1], "nobody") == 0);
    compare_children();
    pthread_join(spawn(idle), NULL);
    compare_children();
  }
  say("ok\n");
  return 0;
}
