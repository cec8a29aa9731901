// Mends a heap overflow in stress-ng 0.15, which stores a pointer in each block, yet can ask calloc
// for fewer bytes than a pointer has. glibc's smallest block hides that, and Temper reports it.
#include <dlfcn.h>

#include <cstdlib>

extern "C" void* calloc(size_t count, size_t size) noexcept {
  static auto* const next = reinterpret_cast<decltype(calloc)*>(dlsym(RTLD_NEXT, "calloc"));
  size_t bytes = 0;
  const bool too_small = !__builtin_mul_overflow(count, size, &bytes) && bytes < sizeof(void*);
  return too_small ? next(1, sizeof(void*)) : next(count, size);
}
