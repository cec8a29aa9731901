// Calls the entry point named by the first argument before any constructor, and again after every
// destructor. With no argument it lists the names. Built as a library, it uses -z initfirst to
// start ahead of the allocator; built into a static program, it starts from .preinit_array.
#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "check.h"

#pragma weak temper_config
#pragma weak temper_version

#ifndef FIRST_SECTION
#define FIRST_SECTION ".init_array"
#endif

static void release(void* block) {
  CHECK(is_tempers(block));
  free(block);
}

static void call_malloc_info(void) {
  // Any stream that the program opened would have been the first call itself.
  CHECK(malloc_info(0, stderr) == 0);
}

// Calls the entry point if `name` is its name, and prints its name if `name` is null.
#define ENTRY(entry, call)            \
  if (!name)                          \
    say(#entry "\n");                 \
  else if (strcmp(name, #entry) == 0) \
  return (void)(call)

static void call(const char* name) {
  void* volatile null = NULL;
  void* block = NULL;
  struct temper_stats stats;
  ENTRY(malloc, release(malloc(10)));
  ENTRY(malloc_large, release(malloc(1 << 20)));
  ENTRY(malloc_impossible, CHECK(!malloc((size_t)1 << 60)));
  ENTRY(calloc, release(calloc(3, 10)));
  ENTRY(realloc, release(realloc(null, 10)));
  ENTRY(reallocarray, release(reallocarray(null, 3, 10)));
  ENTRY(free, free(null));
  ENTRY(free_sized, free_sized(null, 10));
  ENTRY(free_aligned_sized, free_aligned_sized(null, 64, 10));
  ENTRY(posix_memalign, (CHECK(posix_memalign(&block, 64, 10) == 0), release(block)));
  ENTRY(aligned_alloc, release(aligned_alloc(1 << 20, 1 << 20)));
  ENTRY(memalign, release(memalign(64, 10)));
  ENTRY(valloc, release(valloc(10)));
  ENTRY(pvalloc, release(pvalloc(10)));
  ENTRY(malloc_usable_size, CHECK(malloc_usable_size(null) == 0));
  ENTRY(malloc_object_size, CHECK(malloc_object_size(&block) == (size_t)-1));
  ENTRY(malloc_trim, malloc_trim(0));
  ENTRY(mallopt, mallopt(M_TRIM_THRESHOLD, 1 << 20));
  ENTRY(mallinfo2, CHECK(mallinfo2().hblks == 0));
  ENTRY(malloc_info, call_malloc_info());
  ENTRY(malloc_stats, malloc_stats());
  ENTRY(temper_stats, CHECK(temper_stats(&stats, sizeof stats) == sizeof stats));
  ENTRY(temper_config, CHECK(strstr(temper_config(), "[heap]")));
  ENTRY(temper_version, CHECK(strchr(temper_version(), '.')));
  CHECK(!name);
}

static const char* chosen;
static void* survivor;

// Only the fork handlers give a child a random stream of its own.
static void check_fork(void) {
  size_t* child_sum = mmap(NULL, 8, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  const pid_t child = fork();
  size_t sum = 0;
  for (int i = 0; i < 32; i++) sum = sum * 31 + (size_t)malloc(24);
  if (child == 0) *child_sum = sum, _exit(0);
  int status = -1;
  CHECK(wait(&status) == child && status == 0 && *child_sum != sum);
}

// glibc flushes open streams as the very last step of exit.
static ssize_t last(void* cookie, const char* text, size_t size) {
  (void)cookie, (void)text;
  call(chosen);
  release(survivor);
  use_the_heap();
  check_fork();
  say("last\n");
  return (ssize_t)size;
}

static void first(int argc, char** argv) {
  chosen = argc > 1 ? argv[1] : NULL;
  // Past the 32nd key, glibc allocates in pthread_setspecific; past the last, there are no more.
  pthread_key_t key;
  for (long keys = argc > 2 ? strtol(argv[2], NULL, 10) : 0; keys > 0; keys--) {
    pthread_key_create(&key, NULL);
  }
  call(chosen);
  if (!chosen) _exit(0);
  survivor = malloc(100);
  use_the_heap();
  say("first\n");
}

__attribute__((section(FIRST_SECTION), used)) static void (*const start)(int, char**) = first;

__attribute__((destructor)) static void leave_a_stream_unflushed(void) {
  fputc('x', fopencookie(NULL, "w", (cookie_io_functions_t){.write = last}));
}
