// Leaves blocks of each kind for a debugger, which finds them by what it prints, and then aborts.
#include <cstdio>
#include <cstdlib>
#include <new>

namespace {

void* show(const char* name, void* block) {
  printf("%s=%p\n", name, block);
  return block;
}

}  // namespace

extern "C" [[gnu::noinline]] void* make_block(const char* name, size_t size) {
  return show(name, malloc(size));
}

extern "C" [[gnu::noinline]] void end_block(void* block) {
  free(block);
  asm volatile("");  // so that this frame is on the stack
}

int main() {
  for (int i = 0; i < 300; i++) {
    if (malloc(3001) == nullptr) return 1;
  }
  make_block("small", 21);
  make_block("long", 70001);
  make_block("large", 500001);
  show("array", operator new[](300));
  void* const freed = make_block("freed", 21);
  void* const freed_large = make_block("freed_large", 600001);
  end_block(freed);
  end_block(freed_large);
  fflush(stdout);
  abort();
}
