// A program with a malloc of its own. As on glibc alone, whatever is built on malloc must use it.
#include <array>
#include <new>
#include <string>
#include <thread>

#include "check.h"

namespace {

alignas(4096) std::array<char, 16 << 20> pool;
size_t pool_used = 0;
size_t frees = 0;

bool in_pool(const void* block) {
  return reinterpret_cast<size_t>(block) - reinterpret_cast<size_t>(pool.data()) < pool.size();
}

size_t& size_of(void* block) { return static_cast<size_t*>(block)[-1]; }

}  // namespace

extern "C" {

void* aligned_alloc(size_t alignment, size_t size) noexcept {
  const size_t start = __atomic_fetch_add(&pool_used, size + alignment + 8, __ATOMIC_RELAXED);
  void* block = &pool.at((start + 8 + alignment - 1) / alignment * alignment);
  size_of(block) = size;
  return block;
}

void* malloc(size_t size) noexcept { return aligned_alloc(16, size); }
void* calloc(size_t count, size_t size) noexcept { return malloc(count * size); }
void* memalign(size_t alignment, size_t size) noexcept { return aligned_alloc(alignment, size); }

int posix_memalign(void** block, size_t alignment, size_t size) noexcept {
  *block = aligned_alloc(alignment, size);
  return 0;
}

void free(void* block) noexcept {
  CHECK(block == nullptr || in_pool(block));
  __atomic_fetch_add(&frees, 1, __ATOMIC_RELAXED);
}

void* realloc(void* block, size_t size) noexcept {
  if (block == nullptr) return malloc(size);
  CHECK(in_pool(block));
  return memcpy(malloc(size), block, size < size_of(block) ? size : size_of(block));
}

}  // extern "C"

namespace {

void check_pair(void* block, void (*release)(void*)) {
  CHECK(in_pool(block));
  const size_t before = frees;
  release(block);
  CHECK(frees == before + 1);
}

}  // namespace

int main() {
  CHECK(temper_stats);
  static constexpr std::align_val_t kWide{64};
  check_pair(strdup("text"), free);
  check_pair(reallocarray(malloc(10), 10, 10), free);
  check_pair(malloc(10), [](void* block) { free_sized(block, 10); });
  check_pair(aligned_alloc(64, 64), [](void* block) { free_aligned_sized(block, 64, 64); });
  check_pair(operator new(10), [](void* block) { operator delete(block, 10); });
  check_pair(operator new[](10, std::nothrow), [](void* block) { operator delete[](block); });
  check_pair(operator new(10, kWide), [](void* block) { operator delete(block, 10, kWide); });
  std::thread([] { CHECK(in_pool(std::string(1000, 'x').data())); }).join();
  say("ok\n");
}
