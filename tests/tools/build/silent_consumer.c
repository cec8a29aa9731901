// A product that names nothing of the allocator's, and must get it anyway. Prints the size of a
// one-byte block from the C library, which is 24 on glibc's own heap.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

int main(void) {
  size_t (*usable_size)(void*) = dlsym(RTLD_DEFAULT, "malloc_usable_size");
  printf("%zu\n", usable_size(strdup("")));
  return 0;
}
