// stale SIZE [twice]: reads a block after its free, or frees it again.
#include <stdlib.h>

static char* make(size_t size) {
  return malloc(size);  // the malloc
}

static void drop(char* block) {
  free(block);  // the free
}

static inline __attribute__((always_inline)) int peek(const volatile char* block) {
  return block[3];  // the load
}

int main(int count, char** arguments) {
  char* volatile block = make((size_t)atol(arguments[1]));
  drop(block);
  if (count > 2) drop(block);
  return peek(block);  // the call of peek
}
