// Threads whose first heap calls come in their last round of destructors, each on a new stack.
#include <limits.h>
#include <pthread.h>
#include <sys/mman.h>

#include "check.h"

int mallopt(int parameter, int value) __attribute__((weak));  // musl has none

enum { kThreads = 200, kStack = 1 << 18 };
static pthread_key_t key;

static void destroy(void* round) {
  if ((size_t)round < PTHREAD_DESTRUCTOR_ITERATIONS) {
    pthread_setspecific(key, (char*)round + 1);
    return;
  }
  for (int i = 0; i < 500; i++) free(malloc(200));
}

static void* begin(void* first_round) { return pthread_setspecific(key, first_round), NULL; }

static size_t metadata_after_threads(void) {
  char* stacks = mmap(NULL, (size_t)kThreads * kStack, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  for (size_t i = 0; i < kThreads; i++) {
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stacks + i * kStack, kStack);
    CHECK(pthread_create(&thread, &attributes, begin, (void*)1) == 0);
    pthread_join(thread, NULL);
  }
  struct temper_stats stats;
  temper_stats(&stats, sizeof stats);
  return stats.metadata;
}

int main(void) {
  use_the_heap();
  mallopt(-1, -1);  // M_TRIM_THRESHOLD; it ends sampling, whose first sample takes metadata
  CHECK(pthread_key_create(&key, destroy) == 0);
  const size_t warm = metadata_after_threads();
  CHECK(metadata_after_threads() == warm);
  say("ok\n");
  return 0;
}
