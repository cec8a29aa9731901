// Loads the allocator with dlopen, beside glibc's, and closes it while a thread still has a cache.
#include <dlfcn.h>
#include <pthread.h>

#include "check.h"

static void* library;
static void* (*loaded_malloc)(size_t);
static void (*loaded_free)(void*);

static void* use_then_close(void* unused) {
  (void)unused;
  size_t (*object_size)(void*) = dlsym(library, "malloc_object_size");
  for (int i = 0; i < 2000; i++) loaded_free(loaded_malloc(50));
  void* block = loaded_malloc(50);
  CHECK(object_size(block) >= 50 && object_size(block) < 64);
  CHECK(dlclose(library) == 0);
  return block;
}

int main(int argc, char** argv) {
  CHECK(argc == 2 && (library = dlopen(argv[1], RTLD_NOW | RTLD_LOCAL)));
  loaded_malloc = dlsym(library, "malloc");
  loaded_free = dlsym(library, "free");
  pthread_t thread;
  void* block = NULL;
  CHECK(pthread_create(&thread, NULL, use_then_close, NULL) == 0);
  CHECK(pthread_join(thread, &block) == 0);
  loaded_free(block);
  say("ok\n");
  return 0;
}
