// What the programs in this folder share. They are C or C++, on glibc or musl.
#pragma once

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "temper.h"

// Weak, so that a program links without the library and finds it when it is preloaded.
#pragma weak temper_stats
#pragma weak malloc_object_size
#pragma weak free_sized
#pragma weak free_aligned_sized

#define CHECK(condition) check(!!(condition), #condition)

static inline void say(const char* text) {
  if (write(STDOUT_FILENO, text, strlen(text)) < 0) _exit(1);
}

static inline void check(int holds, const char* condition) {
  if (holds) return;
  say("failed: ");
  say(condition);
  _exit(1);
}

// Other allocators' memory has no known size.
static inline int is_tempers(void* block) {
  return malloc_object_size && block && malloc_object_size(block) != (size_t)-1;
}

// Small and large blocks, in numbers that take a thread through its cache and into the kernel.
static inline void use_the_heap(void) {
  for (size_t size = 10; size < 2000000; size *= 7) {
    char* blocks[200];
    const size_t count = size < 1000 ? 200 : 3;
    for (size_t i = 0; i < count; i++) {
      blocks[i] = (char*)calloc(1, size);
      CHECK(is_tempers(blocks[i]) && blocks[i][size - 1] == 0);
      blocks[i][size - 1] = 1;
    }
    blocks[0] = (char*)realloc(blocks[0], 3 * size);
    CHECK(is_tempers(blocks[0]) && blocks[0][size - 1] == 1);
    for (size_t i = 0; i < count; i++) free(blocks[i]);
  }
}
