// mistakes NAME SIZE [OFFSET]: prints the address of a block, and then misuses it.
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "check.h"

#pragma weak malloc_trim
int malloc_trim(size_t keep);  // musl lacks it

static char* volatile block;
static size_t size;
static long offset;

static void show_block(void) {
  char text[32];
  snprintf(text, sizeof text, "%p\n", (void*)block);
  say(text);
}

static void load(void) {
  CHECK(block[offset] != 'x');  // the load
}

static void store(void) {
  block[offset] = 'x';  // the store
}

static void release(void) {
  free(block);  // the free
}

static void free_twice(void) {
  release();
  release();  // the second call
}

static void free_inside(void) { free(block + offset); }
static void store_and_free(void) { store(), release(); }
static void free_and_load(void) { release(), load(); }
static void free_and_store(void) { release(), store(); }

static void free_store_and_reuse(void) {
  free_and_store();
  for (int i = 0; i < 1000000; i++) free(malloc(size));
}

static void copy_in(void) {
  static char outside[256];
  memcpy(block + offset, outside, size);  // the copy
}

static void load_onwards(void) {
  for (;; offset++) load();
}

// A live block now and then keeps its neighbours' addresses mapped.
static void load_after_trimming(int keeps_some) {
  enum { kCount = 5000 };
  static char* blocks[kCount];
  for (int i = 0; i < kCount; i++) blocks[i] = malloc(size);
  block = blocks[kCount / 2];
  show_block();
  for (int i = 0; i < kCount; i++) {
    if (!keeps_some || i % 1000 != 0) free(blocks[i]);
  }
  malloc_trim(0);
  load();
}

static void load_from_a_sealed_slab(void) { load_after_trimming(1); }
static void load_from_an_unmapped_slab(void) { load_after_trimming(0); }

static void protect_and_store(void) {
  const size_t page = (size_t)getpagesize();
  CHECK(mprotect((void*)((size_t)(block + offset) / page * page), page, PROT_READ) == 0);
  store();
}

static void store_at_null(void) {
  block = NULL;
  store();
}

static void send_the_signal(void) { raise(SIGSEGV); }

static void queue_again(int number, siginfo_t* info, void* context) {
  (void)context;
  signal(number, SIG_DFL);
  syscall(SYS_rt_tgsigqueueinfo, getpid(), syscall(SYS_gettid), number, info);
  _exit(0);
}

static void queue_a_fault_again(void) {
  const struct sigaction action = {.sa_sigaction = queue_again,
                                   .sa_flags = SA_SIGINFO | SA_NODEFER};
  CHECK(sigaction(SIGSEGV, &action, NULL) == 0);
  store_at_null();
}

static void restore_the_default_and_load(void) {
  CHECK(signal(SIGSEGV, SIG_IGN) == SIG_DFL && signal(SIGSEGV, SIG_DFL) == SIG_IGN);
  free_and_load();
}

static void* load_with_others(void* barrier) {
  pthread_barrier_wait(barrier);
  load();
  return NULL;
}

static void load_in_many_threads(void) {
  pthread_t threads[8];
  pthread_barrier_t barrier;
  pthread_barrier_init(&barrier, NULL, 8);
  release();
  for (int i = 0; i < 8; i++) pthread_create(&threads[i], NULL, load_with_others, &barrier);
  pthread_join(threads[0], NULL);
}

static void lose_the_reader(void) {
  int ends[2];
  CHECK(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) >= 0 && close(ends[0]) == 0);
}

static void free_twice_unheard(void) { lose_the_reader(), free_twice(); }
static void free_and_load_unheard(void) { lose_the_reader(), free_and_load(); }

#define NAMED(function) {#function, function}
static const struct {
  const char* name;
  void (*make)(void);
} kMistakes[] = {
    NAMED(load),
    NAMED(store),
    NAMED(free_twice),
    NAMED(free_inside),
    NAMED(store_and_free),
    NAMED(free_and_load),
    NAMED(free_and_store),
    NAMED(free_store_and_reuse),
    NAMED(copy_in),
    NAMED(load_onwards),
    NAMED(load_from_a_sealed_slab),
    NAMED(load_from_an_unmapped_slab),
    NAMED(protect_and_store),
    NAMED(store_at_null),
    NAMED(send_the_signal),
    NAMED(queue_a_fault_again),
    NAMED(restore_the_default_and_load),
    NAMED(load_in_many_threads),
    NAMED(free_twice_unheard),
    NAMED(free_and_load_unheard),
};

int main(int count, char** arguments) {
  size = (size_t)atol(arguments[2]);
  offset = count > 3 ? atol(arguments[3]) : 0;
  block = malloc(size);  // the malloc
  show_block();
  for (size_t i = 0; i < sizeof kMistakes / sizeof *kMistakes; i++) {
    if (strcmp(arguments[1], kMistakes[i].name) == 0) kMistakes[i].make();
  }
  return 0;
}
