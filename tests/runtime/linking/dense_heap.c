// Fills a class far past heap.huge_pages_after, and prints what the kernel says of its memory.
#include <malloc.h>
#include <stdint.h>
#include <string.h>

#include "check.h"

enum { kSize = 100, kBlocks = 400000, kHugePage = 2 << 20 };

static char* blocks[kBlocks];

// Counts whole huge pages that are advised, ends of advised mappings with no guard, and mappings.
static void describe(void) {
  FILE* maps = fopen("/proc/self/smaps", "r");
  CHECK(maps != NULL);
  size_t mappings = 0, advised = 0, unguarded = 0;
  uintptr_t start = 0, end = 0;
  int after_guard = 0, is_guard = 0, was_advised = 0;
  for (char line[512]; fgets(line, sizeof line, maps) != NULL;) {
    char* rest = NULL;
    const uintptr_t first = strtoul(line, &rest, 16);
    if (*rest == '-') {
      const int adjoins = first == end;
      start = first;
      end = strtoul(rest + 1, &rest, 16);
      after_guard = adjoins && is_guard;
      is_guard = strncmp(rest, " ---", 4) == 0;
      unguarded += was_advised && !(adjoins && is_guard);
      was_advised = 0;
      mappings++;
    } else if (strncmp(line, "VmFlags:", 8) == 0 && strstr(line, " hg") != NULL) {
      was_advised = 1;
      unguarded += !after_guard;
      advised += start % kHugePage == 0 && end - start == kHugePage;
    }
  }
  fclose(maps);
  printf("%zu %zu %zu\n", advised, unguarded, mappings);
}

int main(void) {
  for (int round = 0; round < 2; round++) {
    for (size_t i = 0; i < kBlocks; i++) {
      blocks[i] = malloc(kSize);
      CHECK(blocks[i] != NULL && blocks[i][0] == 0);
      memset(blocks[i], 'x', kSize);
    }
    describe();
    for (size_t i = 0; i < kBlocks; i++) free(blocks[i]);
    malloc_trim(0);
  }
  return 0;
}
