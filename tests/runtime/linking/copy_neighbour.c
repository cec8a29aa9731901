// A library that wraps read as a tracer does, and calls strlen while the loader is still
// relocating.
#include <dlfcn.h>

#include "check.h"

static size_t reads;

ssize_t read(int file, void* to, size_t bytes) {
  ssize_t (*next)(int, void*, size_t) = NULL;
  *(void**)&next = dlsym(RTLD_NEXT, "read");
  reads++;
  return next(file, to, bytes);
}

static void report(void) { say(reads > 0 ? "traced\n" : "not traced\n"); }

static void (*choose(void))(void) {
  const char* volatile text = "four";
  return strlen(text) == 4 ? report : abort;
}

static void chosen(void) __attribute__((ifunc("choose")));

__attribute__((destructor)) static void finish(void) { chosen(); }
