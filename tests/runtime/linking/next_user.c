// A library that comes after the allocator, and wraps two functions that it also defines.
#include <dlfcn.h>

#include "check.h"

typedef void (*Handler)(void);

FILE* popen(const char* command, const char* mode) {
  say("popen\n");
  return ((__typeof__(&popen))dlsym(RTLD_NEXT, "popen"))(command, mode);
}

int __register_atfork(Handler before, Handler in_parent, Handler in_child, void* library) {
  free(malloc(1 << 20));
  return ((__typeof__(&__register_atfork))dlsym(RTLD_NEXT, "__register_atfork"))(before, in_parent,
                                                                                 in_child, library);
}

__attribute__((destructor)) static void use_the_next_heap(void) {
  free(((void* (*)(size_t))dlsym(RTLD_NEXT, "malloc"))(100));
  ((void (*)(void*))dlsym(RTLD_NEXT, "free"))(malloc(100));
  say("next\n");
}
