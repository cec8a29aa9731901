// Frees a block of the given size that glibc's own allocator made, and prints its address first.
// Only a second copy of glibc, in a namespace of its own, still has that allocator.
#include <dlfcn.h>

#include "check.h"

int main(int argc, char** argv) {
  CHECK(argc == 2);
  void* (*glibc_malloc)(size_t) = dlsym(dlmopen(LM_ID_NEWLM, "libc.so.6", RTLD_NOW), "malloc");
  CHECK(glibc_malloc && glibc_malloc != malloc);
  use_the_heap();
  void* block = glibc_malloc(strtoul(argv[1], NULL, 10));
  dprintf(STDOUT_FILENO, "%p\n", block);
  free(block);
  return 0;
}
