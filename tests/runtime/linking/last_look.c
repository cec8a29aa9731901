// last_look SCENE SIZE: damage that no free sees, and correct programs that look like it.
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>

#include "check.h"

#pragma weak temper_check_heap

static size_t size;
static char* volatile victim;

static char* among_others(void) {
  char* chosen = NULL;
  for (int i = 0; i < 40; i++) {
    char* block = memset(malloc(size), 'x', size);
    if (i == 30) chosen = block;
  }
  return chosen;
}

static void overflow(void) {
  victim = among_others();
  printf("%p\n", (void*)victim);  // it stays in the buffer
  victim[size] ^= 1;
}

static void write_after_free(void) {
  victim = among_others();
  printf("%p\n", (void*)victim);
  free(victim);
  victim[size / 2] = 1;
}

static void write_after_an_old_free(void) {
  enum { kBlocks = 60000 };
  static char* blocks[kBlocks];
  for (int i = 0; i < kBlocks; i++) blocks[i] = malloc(size);
  victim = blocks[kBlocks / 8];
  printf("%p\n", (void*)victim);
  for (int i = 0; i < kBlocks; i += 2) free(blocks[i]);
  victim[0] = 1;
}

static pthread_barrier_t barrier;

static void* damage_and_stay(void* unused) {
  for (int i = 0; i < 1000; i++) free(malloc(size));
  write_after_free();
  pthread_barrier_wait(&barrier);
  for (;;) pause();
  return unused;
}

static void write_after_free_in_a_thread(void) {
  pthread_t thread;
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_create(&thread, NULL, damage_and_stay, NULL);
  pthread_barrier_wait(&barrier);
}

static void* do_nothing(void* result) { return result; }

// The freed slots wait in quarantine, each far from the one before it.
static void scattered_frees_after_a_thread(void) {
  enum { kBlocks = 4096 };
  static char* blocks[kBlocks];
  pthread_t thread;
  pthread_create(&thread, NULL, do_nothing, NULL);
  pthread_join(thread, NULL);
  for (size_t i = 0; i < kBlocks; i++) blocks[i] = malloc(size);
  for (size_t i = 0; i < kBlocks; i++) free(blocks[i * 1237 % kBlocks]);
}

static int overflows_last;

__attribute__((destructor)) static void last(void) {
  if (overflows_last) overflow();
}

static void overflow_in_a_destructor(void) { overflows_last = 1; }

static void* read_a_stream(void* stream) {
  flockfile(stream);
  pthread_barrier_wait(&barrier);
  for (;;) pause();
  return NULL;
}

static void overflow_beside_a_reader(void) {
  pthread_t thread;
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_create(&thread, NULL, read_a_stream, stdin);
  pthread_barrier_wait(&barrier);
  overflow();
}

static void ask(void) {
  CHECK(temper_check_heap() == 0);
  overflow();
  overflow();
  write_after_free();
  fflush(stdout);
  printf("%zu damaged\n", temper_check_heap());
  fflush(stdout);
  _exit(0);
}

static void exits_cleanly(pid_t child) {
  int status = 1;
  if (child == 0) exit(0);
  CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void own_pages(void) {
  const size_t page = (size_t)getpagesize();
  const int advice[] = {MADV_DONTNEED, MADV_DONTFORK, MADV_WIPEONFORK};
  for (size_t i = 0; i < 3; i++)
    CHECK(madvise(memset(valloc(size), 1, size), size, advice[i]) == 0);
  CHECK(mprotect(valloc(size), size, PROT_NONE) == 0);
  CHECK(mprotect(valloc(size), page, PROT_NONE) == 0);
  char* reused = valloc(size);
  CHECK(madvise(reused, size, MADV_DONTNEED) == 0);
  memset(reused, 1, size);
  char* replaced = valloc(size);
  const int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED;
  CHECK(mmap(replaced, size, PROT_READ | PROT_WRITE, flags, -1, 0) == replaced);
  // By plain stores, since memset is refused past the requested size.
  for (size_t i = 0; i < (size + page - 1) / page * page; i++) ((volatile char*)replaced)[i] = 1;
  CHECK(temper_check_heap() == 0);
  exits_cleanly(fork());
}

static void* shut_and_open(void* block) {
  pthread_barrier_wait(&barrier);
  for (;;) CHECK(mprotect(block, size, PROT_NONE) + mprotect(block, size, PROT_READ) == 0);
  return NULL;
}

static void pages_that_a_thread_shuts(void) {
  pthread_t thread;
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_create(&thread, NULL, shut_and_open, valloc(size));
  pthread_barrier_wait(&barrier);
  for (int i = 0; i < 100000; i++) CHECK(temper_check_heap() == 0);
}

static _Atomic(char*) passed[8];

// Few slots and few sizes, so that states often come back the same.
static void* churn(void* seed) {
  for (uint32_t x = (uint32_t)(uintptr_t)seed;;) {
    x = x * 1664525 + 1013904223;
    const size_t bytes = x >> 24 == 0 ? 9000 + (x & 1 << 20) / 4 : size;
    char* block = memset(malloc(bytes), 'x', bytes);
    for (int i = 0; i < 4; i++) {
      block = memset(realloc(block, size + 4), 'y', size + 4);
      block = realloc(block, size);
    }
    if ((x >> 16 & 7) == 0) block = realloc(block, 4 * size);
    free((x >> 20 & 1) != 0 ? atomic_exchange(&passed[x >> 12 & 7], block) : block);
    if (x >> 20 == 1) malloc_trim(0);
  }
  return NULL;
}

static void start_threads(void) {
  pthread_t thread;
  for (uintptr_t i = 1; i <= 3; i++) pthread_create(&thread, NULL, churn, (void*)i);
}

static void race(void) {
  start_threads();
  usleep(5000);
  for (int i = 0; i < 2000; i++) CHECK(temper_check_heap() == 0);
}

static void forks(void) {
  start_threads();
  for (int i = 0; i < 20; i++) exits_cleanly(fork());
  for (int i = 0; i < 5; i++) exits_cleanly(_Fork());  // no handler has taken the heap's locks
}

static void exit_after_vfork(void) {
  start_threads();
  if (vfork() == 0) exit(0);  // NOLINT(*vfork): programs do
  use_the_heap();
}

static void exit_from_handlers(void) {
  for (int i = 0; i < 60; i++) {
    const pid_t child = fork();
    if (child == 0) {
      if (i % 10 == 0) start_threads();
      signal(SIGALRM, exit);
      setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 200 + 37 * i}, NULL);
      churn(NULL);
    }
    int status = 0;
    CHECK(waitpid(child, &status, 0) == child && status == SIGALRM << 8);
  }
}

static long faults(void) {
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_minflt;
}

static long faults_before;

// A stream's last flush comes after the look.
static ssize_t count_faults(void* cookie, const char* text, size_t length) {
  (void)cookie, (void)text;
  dprintf(STDOUT_FILENO, "%ld\n", faults() - faults_before);
  return (ssize_t)length;
}

static void sparse_heap(void) {
  for (size_t bytes = 16; bytes < 400000; bytes += bytes / 8) {
    for (int i = 0; i < 50; i++) victim = malloc(bytes), free(malloc(bytes));
  }
  fputc('x', fopencookie(NULL, "w", (cookie_io_functions_t){.write = count_faults}));
  faults_before = faults();
}

#define SCENE(name) \
  if (strcmp(argv[1], #name) == 0) return name(), 0

int main(int argc, char** argv) {
  CHECK(argc == 3);
  size = strtoul(argv[2], NULL, 10);
  SCENE(overflow);
  SCENE(write_after_free);
  SCENE(write_after_an_old_free);
  SCENE(write_after_free_in_a_thread);
  SCENE(scattered_frees_after_a_thread);
  SCENE(overflow_in_a_destructor);
  SCENE(overflow_beside_a_reader);
  SCENE(ask);
  SCENE(own_pages);
  SCENE(pages_that_a_thread_shuts);
  SCENE(race);
  SCENE(forks);
  SCENE(exit_after_vfork);
  SCENE(exit_from_handlers);
  SCENE(sparse_heap);
  return 2;
}
