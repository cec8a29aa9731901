// Counts allocations in the usual way: four functions that pass their calls on to glibc's names.
#include "check.h"

void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void __libc_free(void*);

void* malloc(size_t size) { return __libc_malloc(size); }
void* calloc(size_t count, size_t size) { return __libc_calloc(count, size); }
void* realloc(void* block, size_t size) { return __libc_realloc(block, size); }

void free(void* block) {
  CHECK(!block || is_tempers(block));
  __libc_free(block);
}
