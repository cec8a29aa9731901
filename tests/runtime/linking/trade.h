// Pairs of functions that make and release a block. Each module that includes this has its own,
// bound as that module is.
#pragma once

#include <malloc.h>

#include <cstdlib>
#include <cstring>
#include <new>

extern "C" {
void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void* __libc_memalign(size_t, size_t);
void* __libc_valloc(size_t);
void* __libc_pvalloc(size_t);
void __libc_free(void*);
}

struct Trade {
  void* (*make)();
  void (*release)(void*);
};

constexpr std::align_val_t kWide{64};

static void* from_posix_memalign() {
  void* block = nullptr;
  return posix_memalign(&block, 64, 100) == 0 ? block : nullptr;
}

static void measure_and_free(void* block) {
  if (malloc_usable_size(block) < 100) abort();
  free(block);
}

static const Trade kTrades[] = {
    {[] { return malloc(100); }, measure_and_free},
    {[] { return malloc(1 << 20); }, [](void* block) { free(realloc(block, 10)); }},
    {[] { return calloc(10, 10); }, [](void* block) { free(reallocarray(block, 50, 50)); }},
    {[]() -> void* { return strdup("text"); }, free},
    {from_posix_memalign, free},
    {[] { return aligned_alloc(64, 128); }, free},
    {[] { return memalign(64, 100); }, free},
    {[] { return valloc(100); }, free},
    {[] { return pvalloc(100); }, free},
    {[] { return __libc_malloc(100); }, free},
    {[] { return __libc_calloc(10, 10); }, __libc_free},
    {[] { return __libc_realloc(malloc(10), 100); }, free},
    {[] { return __libc_memalign(64, 100); }, free},
    {[] { return __libc_valloc(100); }, free},
    {[] { return __libc_pvalloc(100); }, free},
    {[] { return operator new(0); }, [](void* block) { operator delete(block, size_t{0}); }},
    {[] { return operator new(100); }, [](void* block) { operator delete(block, 100); }},
    {[] { return operator new[](100); }, [](void* block) { operator delete[](block); }},
    {[] { return operator new[](100, std::nothrow); },
     [](void* block) { operator delete[](block, 100); }},
    {[] { return operator new(70, kWide); },
     [](void* block) { operator delete(block, 70, kWide); }},
    {[] { return operator new[](70, kWide); },
     [](void* block) { operator delete[](block, 70, kWide); }},
    {nullptr, nullptr},
};
