// A preloaded library in the manner of heap profilers: it counts calls and passes them on.
#include <dlfcn.h>

#include "check.h"

static size_t calls;

void* malloc(size_t size) {
  __atomic_fetch_add(&calls, 1, __ATOMIC_RELAXED);
  return ((void* (*)(size_t))dlsym(RTLD_NEXT, "malloc"))(size);
}

void free(void* block) { ((void (*)(void*))dlsym(RTLD_NEXT, "free"))(block); }

__attribute__((destructor)) static void report(void) {
  say(calls > 0 ? "counted\n" : "bypassed\n");
}
