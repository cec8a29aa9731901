// Uses of the checked functions that look like mistakes and are none, in places where little works.
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <wchar.h>

#include "check.h"

static char outside[1 << 20];

// Hides a value from the compiler's own checks.
static size_t some(size_t value) { return *(volatile size_t*)&value; }
static char* at(const void* pointer) { return (char*)some((size_t)pointer); }

static void nothing_moves(size_t size) {
  char *block = at(malloc(size)), *gone = at(malloc(size));
  free(at(gone));
  const int null = open("/dev/null", O_RDWR);
  char* const places[] = {block + size, gone, at(malloc(0))};
  for (size_t i = 0; i < 3; i++) {
    char* place = places[i];
    const size_t none = some(0);
    CHECK(memcpy(place, gone, none) == place && memset(place, 1, none) == place);
    CHECK(memcmp(place, gone, none) == 0 && strncmp(place, gone, none) == 0);
    CHECK(memchr(place, 0, none) == NULL && strnlen(place, none) == 0);
    CHECK(strncpy(place, gone, none) == place && snprintf(place, none, "%zu", none) == 1);
    CHECK(read(null, place, none) == 0 && write(null, place, none) == 0);
  }
  close(null);
}

static void calls_stop_early(size_t size) {
  char* block = at(malloc(size));
  const size_t more = some(size + 100);
  memset(block, 'a', malloc_usable_size(block));
  block[size - 1] = 'z';  // there is no terminator
  CHECK(memchr(block, 'z', more) == block + size - 1 && strchr(block, 'z') == block + size - 1);
  CHECK(strnlen(block, size) == size && strspn(block, "a") == size - 1);
  CHECK(strncmp(block, "b", more) < 0 && strcmp(block, "b") < 0 &&
        memcmp(block, outside, more) > 0);
  CHECK(strstr(block, "az") == block + size - 2 && memmem(block, more, "z", 1) != NULL);
  CHECK(memccpy(outside, block, 'z', more) == outside + size);
  CHECK(strncpy(outside, block, size) == outside);
  block[size - 1] = 0;
  CHECK(strnlen(block, more) == size - 1 && strncpy(outside, block, more) == outside);
  CHECK(strncmp(block, outside, more) == 0 && strlen(strndup(block, more)) == size - 1);
  CHECK(snprintf(block, more, "%d", 123) == 3 && strcmp(strncat(block, "4", more), "1234") == 0);
  CHECK(sprintf(block, "%s5", at(block)) == 5 && strcmp(block, "12345") == 0);
  CHECK(swprintf((wchar_t*)block, more, L"%d", 6) == 1);
  memset(outside, 0, more);
}

static void a_pool_is_one_block(size_t size) {
  char* pool = at(realloc(malloc(size), 3 * size));
  for (size_t i = 0; i < 3; i++) memset(pool + i * size, 1, size);
  memmove(pool + 1, pool, 3 * size - 1);
  free(pool);
}

// The kernel gives the addresses of blocks that are long gone to whoever asks.
static void mappings_replace_blocks(void) {
  for (size_t i = 0; i < 300; i++) {
    const size_t bytes = (1 + i % 5) << 20;
    free(memset(at(malloc(bytes)), 1, 1));
    char* own = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (size_t place = 0; place < bytes; place += bytes / 4)
      memcpy(outside, own + place, some(64));
    munmap(own, bytes);
  }
}

static void errors_are_the_kernels(void) {
  const int null = open("/dev/null", O_RDWR), zero = open("/dev/zero", O_RDONLY);
  CHECK(writev(null, (struct iovec*)some(8), 1) == -1 && errno == EFAULT);
  CHECK(read(zero, at((void*)8), 1) == -1 && errno == EFAULT);
  static struct iovec part = {outside, 1};
  errno = EDOM;
  CHECK(writev(null, &part, 1) == 1 && strlen(strcpy(at(malloc(9)), "text")) == 4 && errno == EDOM);
}

static char *small, *large;
static volatile sig_atomic_t signals;

static void copy_both(int number) {
  memcpy(large, small, some(100));
  memset(outside, number, some(100));
  signals = signals + 1;
}

static void signals_interrupt_the_heap(void) {
  signal(SIGALRM, copy_both);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL);
  while (signals < 200) free(at(realloc(malloc(300000), 900000)));
  signal(SIGALRM, SIG_IGN);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
}

static void a_vfork_child_copies(void) {
  if (vfork() == 0) _exit((int)strlen(strcpy(small, at("child"))));
  int status = 0;
  CHECK(wait(&status) > 0 && WIFEXITED(status) && WEXITSTATUS(status) == 5);
}

static void note(void* flag) { *(int*)flag = 1; }

static void* read_for_ever(void* unwound) {
  int ends[2];
  CHECK(pipe(ends) == 0);
  pthread_cleanup_push(note, unwound);
  CHECK(read(ends[0], small, 100) < 0);
  pthread_cleanup_pop(0);
  return NULL;
}

static void a_read_is_cancelled(void) {
  static int unwound;
  pthread_t thread;
  void* result = NULL;
  CHECK(pthread_create(&thread, NULL, read_for_ever, &unwound) == 0);
  usleep(10000);
  CHECK(pthread_cancel(thread) == 0 && pthread_join(thread, &result) == 0);
  CHECK(result == PTHREAD_CANCELED && unwound);
}

#ifdef __x86_64__
void* first_memcpy(void* to, const void* from, size_t bytes);
__asm__(".symver first_memcpy, memcpy@GLIBC_2.2.5");

static void the_first_memcpy_may_overlap(void) {
  for (size_t i = 0; i < 9000; i++) large[i] = (char)i;
  first_memcpy(large + 1, large, 9000);
  for (size_t i = 0; i < 9000; i++) CHECK(large[i + 1] == (char)i);
}
#else
static void the_first_memcpy_may_overlap(void) {}
#endif

static void before_any_constructor(void) { strcpy(outside + sizeof outside / 2, at("early")); }
__attribute__((used,
               section(".preinit_array"))) static void (*early)(void) = before_any_constructor;

int main(void) {
  CHECK(strcmp(outside + sizeof outside / 2, "early") == 0);
  small = calloc(1, 100);
  large = calloc(1, 500000);
  CHECK(is_tempers(small));
  for (size_t size = 16; size < 500000; size *= 5) {
    nothing_moves(size);
    calls_stop_early(size);
    a_pool_is_one_block(size);
  }
  mappings_replace_blocks();
  errors_are_the_kernels();
  signals_interrupt_the_heap();
  a_vfork_child_copies();
  a_read_is_cancelled();
  the_first_memcpy_may_overlap();
  say("sound\n");
}
