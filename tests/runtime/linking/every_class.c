// In every class, and all over its slabs: a fill from any offset may reach a block's end, no more.
#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>

#include "check.h"

enum { kMostBlocks = 3000, kTried = 4 };

static int is_refused(char* start, size_t bytes) {
  if (fork() == 0) {
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
    memset(start, 1, bytes);
    _exit(0);
  }
  int status = 0;
  return wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT;
}

int main(void) {
  static char* blocks[kMostBlocks];
  for (size_t size = 1; size < 300000; size += 1 + size / 7) {
    const size_t count = size < 100 ? kMostBlocks : 8 + 290000 / size;
    // The blocks that are tried have longer neighbours, whose sizes must not be taken for theirs.
    const size_t step = count / kTried;
    for (size_t i = 0; i < count; i++) blocks[i] = malloc(size + (i % step != 0));
    for (size_t i = 0; i < kTried * step; i += step) {
      const size_t offset = i / step * size / kTried;
      memset(blocks[i] + offset, 1, size - offset);
      CHECK(is_refused(blocks[i] + offset, size - offset + 1));
    }
    for (size_t i = 0; i < count; i++) free(blocks[i]);
  }
  say("exact\n");
}
