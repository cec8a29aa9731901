// The malloc family of the recording build: each call goes to a Temper heap built with the symbol
// prefix "recorded_" and is counted on the way. That heap has exact canaries, so its
// malloc_usable_size is the requested size. The C++ library's operators new and delete end here.
#include <malloc.h>

#include <cstddef>
#include <cstdio>
#include <cstdlib>

#include "tally.h"

extern "C" {
void* recorded_malloc(size_t size);
void* recorded_calloc(size_t count, size_t size);
void* recorded_realloc(void* block, size_t size);
void* recorded_reallocarray(void* block, size_t count, size_t size);
void* recorded_aligned_alloc(size_t alignment, size_t size);
void* recorded_memalign(size_t alignment, size_t size);
void* recorded_valloc(size_t size);
void* recorded_pvalloc(size_t size);
int recorded_posix_memalign(void** result, size_t alignment, size_t size);
void recorded_free(void* block);
size_t recorded_malloc_usable_size(void* block);
size_t recorded_malloc_object_size(const void* block);
int recorded_malloc_trim(size_t pad);
int recorded_mallopt(int parameter, int value);
struct mallinfo recorded_mallinfo();
struct mallinfo2 recorded_mallinfo2();
int recorded_malloc_info(int options, FILE* stream);
void recorded_malloc_stats();
}

namespace {

void* counted(void* block) {
  if (block != nullptr) temper::recorder::count_allocation(recorded_malloc_usable_size(block));
  return block;
}

// A null result means that the old block was freed if the new size is zero, and kept otherwise.
template <typename Resize>
void* resized(void* block, bool to_zero, Resize resize) {
  if (block == nullptr) return counted(resize());
  const size_t old_size = recorded_malloc_usable_size(block);
  void* result = resize();
  if (result != nullptr || to_zero) temper::recorder::count_release(old_size);
  return counted(result);
}

void release(void* block) {
  if (block == nullptr) return;
  temper::recorder::count_release(recorded_malloc_usable_size(block));
  recorded_free(block);
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved.
#pragma GCC visibility push(default)
extern "C" {

void* malloc(size_t size) noexcept { return counted(recorded_malloc(size)); }
void* calloc(size_t count, size_t size) noexcept { return counted(recorded_calloc(count, size)); }
void* valloc(size_t size) noexcept { return counted(recorded_valloc(size)); }
void* pvalloc(size_t size) noexcept { return counted(recorded_pvalloc(size)); }

void* aligned_alloc(size_t alignment, size_t size) noexcept {
  return counted(recorded_aligned_alloc(alignment, size));
}

void* memalign(size_t alignment, size_t size) noexcept {
  return counted(recorded_memalign(alignment, size));
}

int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  const int error = recorded_posix_memalign(result, alignment, size);
  if (error == 0) counted(*result);
  return error;
}

void* realloc(void* block, size_t size) noexcept {
  return resized(block, size == 0, [=] { return recorded_realloc(block, size); });
}

void* reallocarray(void* block, size_t count, size_t size) noexcept {
  return resized(block, count == 0 || size == 0,
                 [=] { return recorded_reallocarray(block, count, size); });
}

void free(void* block) noexcept { release(block); }
void free_sized(void* block, size_t /*size*/) noexcept { release(block); }
void free_aligned_sized(void* block, size_t /*alignment*/, size_t /*size*/) noexcept {
  release(block);
}

size_t malloc_usable_size(void* block) noexcept { return recorded_malloc_usable_size(block); }
size_t malloc_object_size(const void* block) noexcept { return recorded_malloc_object_size(block); }
int malloc_trim(size_t pad) noexcept { return recorded_malloc_trim(pad); }
int mallopt(int parameter, int value) noexcept { return recorded_mallopt(parameter, value); }
struct mallinfo mallinfo() noexcept { return recorded_mallinfo(); }
struct mallinfo2 mallinfo2() noexcept { return recorded_mallinfo2(); }
int malloc_info(int options, FILE* stream) noexcept {
  return recorded_malloc_info(options, stream);
}
void malloc_stats() noexcept { recorded_malloc_stats(); }
}
#pragma GCC visibility pop
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
