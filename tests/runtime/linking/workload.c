// An ordinary C program: threads, fork, and blocks that the C library allocates for it.
// With an argument it ends in a double free, whose address it prints first.
#include <pthread.h>
#include <sys/wait.h>

#include "check.h"

static void* work(void* handed_over) {
  use_the_heap();
  free(handed_over);
  return strdup("from a thread");
}

static void use_the_c_library(void) {
  char* text = NULL;
  CHECK(asprintf(&text, "%0*d", 5000, 7) == 5000 && is_tempers(text));
  free(text);

  size_t size = 0;
  FILE* stream = open_memstream(&text, &size);
  for (int i = 0; i < 50000; i++) fputs("0123456789", stream);
  CHECK(fclose(stream) == 0 && size == 500000 && is_tempers(text));
  free(text);

  CHECK(is_tempers(text = realpath(".", NULL)));
  free(text);
}

static void use_aligned_blocks(void) {
  void* blocks[] = {NULL, aligned_alloc(256, 256), memalign(256, 9), valloc(9)};
  CHECK(posix_memalign(&blocks[0], 256, 9) == 0);
  for (int i = 0; i < 4; i++) {
    CHECK(is_tempers(blocks[i]) && (size_t)blocks[i] % 256 == 0);
    CHECK(malloc_usable_size(blocks[i]) >= 9);
    free(reallocarray(blocks[i], 10, 100));
  }
}

static void use_threads(void) {
  pthread_t threads[4];
  for (int i = 0; i < 4; i++) CHECK(pthread_create(&threads[i], NULL, work, malloc(50)) == 0);
  if (fork() == 0) {
    use_the_heap();
    _exit(0);
  }
  int status = -1;
  CHECK(wait(&status) > 0 && status == 0);
  for (int i = 0; i < 4; i++) {
    void* result = NULL;
    CHECK(pthread_join(threads[i], &result) == 0 && is_tempers(result));
    free(result);
  }
}

// Runs before main, and where linking is static perhaps before the allocator's own constructor.
__attribute__((constructor(101))) static void register_fork_handlers(void) {
  CHECK(pthread_atfork(use_the_heap, use_the_heap, use_the_heap) == 0);
}

int main(int argc, char** argv) {
  (void)argv;
  use_the_heap();
  use_the_c_library();
  use_aligned_blocks();
  use_threads();
  if (argc > 1) {
    void* volatile block = malloc(40);
    dprintf(STDOUT_FILENO, "%p\n", block);
    free(block);
    free(block);
  }
  say("ok\n");
  return 0;
}
