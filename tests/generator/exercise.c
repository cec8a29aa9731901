// Uses one variant as a program would, and checks what it gets. The test defines PREFIX, THREADS,
// ZEROED (whether new blocks must be zero) and CLASSES (the slot sizes), and includes the header.
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

// musl does not declare it.
int malloc_trim(size_t pad);

#define PASTE(prefix, name) prefix##name
#define EXPAND(prefix, name) PASTE(prefix, name)
#define HEAP(name) EXPAND(PREFIX, name)
#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

static const size_t classes[] = {CLASSES};
enum { kClasses = sizeof classes / sizeof *classes, kPlaces = 512, kSteps = 12000 };

struct Block {
  unsigned char* start;
  size_t size;
  unsigned char mark;
};

// Threads swap blocks through these, so most blocks are freed by a thread that did not make them.
static struct Block places[kPlaces];
static pthread_mutex_t places_lock = PTHREAD_MUTEX_INITIALIZER;

static void fail(const char* condition, int line) {
  fprintf(stderr, "exercise.c:%d: not true: %s\n", line, condition);
  _exit(1);
}

static int holds(const unsigned char* start, size_t size, unsigned char mark) {
  return size == 0 || (start[0] == mark && memcmp(start, start + 1, size - 1) == 0);
}

static struct Block fill(void* start, size_t size, unsigned mark) {
  CHECK(start != NULL && (uintptr_t)start % 16 == 0);
  CHECK(HEAP(malloc_usable_size)(start) >= size);
  CHECK(HEAP(malloc_object_size)(start) >= size && HEAP(malloc_object_size)(start) != SIZE_MAX);
  memset(start, (unsigned char)mark, size);
  return (struct Block){start, size, (unsigned char)mark};
}

static struct Block make(size_t size, unsigned mark) {
  void* start = HEAP(malloc)(size);
  CHECK(start != NULL && (!ZEROED || holds(start, size, 0)));
  return fill(start, size, mark);
}

static void release(struct Block block) {
  CHECK(holds(block.start, block.size, block.mark));
  HEAP(free)(block.start);
}

static void use_the_edges_of_every_class(void) {
  static const int offsets[] = {-16, -9, -8, -7, -1, 0, 1};
  enum { kOffsets = sizeof offsets / sizeof *offsets };
  for (size_t c = 0; c < kClasses; c++) {
    struct Block blocks[kOffsets];
    for (unsigned i = 0; i < kOffsets; i++) blocks[i] = make(classes[c] + offsets[i], i + 1);
    for (unsigned i = 0; i < kOffsets; i++) release(blocks[i]);
  }
}

// Twice, so that slabs are emptied, held back and used again.
static void fill_and_empty_many_slabs(size_t size) {
  static struct Block blocks[40000];
  const size_t fit = (4 << 20) / size + 20, count = fit < 40000 ? fit : 40000;
  for (int round = 0; round < 2; round++) {
    for (unsigned i = 0; i < count; i++) blocks[i] = make(size, i | 1);
    for (unsigned i = 0; i < count; i++) release(blocks[i]);
  }
}

static struct Block swap(size_t place, struct Block block) {
  pthread_mutex_lock(&places_lock);
  const struct Block old = places[place];
  places[place] = block;
  pthread_mutex_unlock(&places_lock);
  return old;
}

static struct Block replace(struct Block old, unsigned* seed) {
  const size_t size = 1 + rand_r(seed) % (1 << rand_r(seed) % (rand_r(seed) % 16 ? 11 : 19));
  const unsigned mark = rand_r(seed) | 1, way = rand_r(seed) % 4;
  if (way == 0) {
    unsigned char* moved = HEAP(realloc)(old.start, size);
    CHECK(moved != NULL && holds(moved, size < old.size ? size : old.size, old.mark));
    return fill(moved, size, mark);
  }
  release(old);
  void* start = NULL;
  if (way == 1) {
    start = HEAP(calloc)(1, size);
    CHECK(start != NULL && holds(start, size, 0));
  } else if (way == 2) {
    const size_t alignment = (size_t)16 << rand_r(seed) % (rand_r(seed) % 16 ? 4 : 18);
    CHECK(HEAP(posix_memalign)(&start, alignment, size) == 0 && (uintptr_t)start % alignment == 0);
  }
  return start != NULL ? fill(start, size, mark) : make(size, mark);
}

static void* churn(void* first_seed) {
  unsigned seed = *(unsigned*)first_seed;
  for (int step = 0; step < kSteps / THREADS; step++) {
    const struct Block old = swap(rand_r(&seed) % kPlaces, (struct Block){0});
    release(swap(rand_r(&seed) % kPlaces, replace(old, &seed)));
  }
  return NULL;
}

static void churn_in_threads_and_fork(void) {
  pthread_t threads[THREADS];
  unsigned seeds[THREADS];
  for (unsigned i = 0; i < THREADS; i++) {
    seeds[i] = i;
    CHECK(pthread_create(&threads[i], NULL, churn, &seeds[i]) == 0);
  }
  const pid_t child = fork();
  if (child == 0) {
    for (size_t c = 0; c < kClasses; c++) release(make(classes[c], 1));
    _exit(0);
  }
  int status = -1;
  CHECK(waitpid(child, &status, 0) == child && status == 0);
  for (unsigned i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
  for (size_t place = 0; place < kPlaces; place++) release(places[place]);
}

static void misuse(const char* how) {
  unsigned char* volatile block = HEAP(malloc)(classes[0] - 8);
  if (strcmp(how, "overflow") == 0) memset(block, 'x', classes[0]);
  HEAP(free)(block);
  if (strcmp(how, "double-free") == 0) HEAP(free)(block);
}

int main(int count, char** arguments) {
  if (count > 1) {
    misuse(arguments[1]);
    return 0;
  }
  use_the_edges_of_every_class();
  fill_and_empty_many_slabs(classes[0] - 8);
  fill_and_empty_many_slabs(classes[kClasses - 1] - 8);
  churn_in_threads_and_fork();
  volatile size_t too_much = SIZE_MAX / 2;
  CHECK(HEAP(malloc)(too_much) == NULL && errno == ENOMEM);
  HEAP(malloc_trim)(0);
  use_the_edges_of_every_class();
  fputs(HEAP(temper_config)(), stdout);
  return 0;
}
