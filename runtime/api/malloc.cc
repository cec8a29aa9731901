// The C allocation functions. They share one object file, so that a static link takes all or none.
#include <cerrno>

#include "api/libc_names.h"
#include "api/way_out.h"
#include "identity.h"

template struct temper::Dispatch<temper::Plan, temper::Process>;
template struct temper::SlowPaths<temper::Plan, temper::Process>;

using temper::heap;
using temper::Kind;
using temper::Linux;
using temper::this_thread;
using temper::WayOut;

namespace {

// Kept in a section of its own, so that tools can read it from the file.
struct ConfigText {
  constexpr ConfigText() {
    for (size_t i = 0; i < sizeof text; i++) text[i] = temper::kConfigText[i];
  }
  char text[sizeof temper::kConfigText] = {};
};
[[gnu::section(".temper.config"), gnu::used]] constexpr ConfigText kConfig;

void* fail(int error) {
  errno = error;
  return nullptr;
}

void* allocate_aligned(size_t alignment, size_t size) {
  if (const auto* libc = WayOut::libc_heap()) return libc->memalign(alignment, size);
  return heap.allocate_aligned(this_thread, size, alignment, Kind::kMalloc);
}

void* allocate_at_least_aligned(size_t alignment, size_t size) {
  if (alignment > SIZE_MAX / 2 + 1) return fail(EINVAL);
  return allocate_aligned(alignment <= 1 ? 1 : 2 * temper::floor_power_of_two(alignment - 1), size);
}

TEMPER_RARE void* copy_of(const void* block, size_t size) {
  const size_t bytes = temper::min(size, heap.usable_size(block));
  void* copy = heap.allocate(this_thread, size, Kind::kMalloc);
  return copy != nullptr ? __builtin_memcpy(copy, block, bytes) : nullptr;
}

}  // namespace

extern "C" {

TEMPER_EXPORT void* TEMPER_SYMBOL(malloc)(size_t size) noexcept {
  if (const auto* libc = WayOut::libc_heap()) return libc->malloc(size);
  return heap.allocate(this_thread, size, Kind::kMalloc);
}

TEMPER_EXPORT void TEMPER_SYMBOL(free)(void* block) noexcept {
  if (const auto* libc = WayOut::libc_heap()) return libc->free(block);
  heap.release(this_thread, block, {});
}

TEMPER_EXPORT void* TEMPER_SYMBOL(calloc)(size_t count, size_t size) noexcept {
  if (const auto* libc = WayOut::libc_heap()) return libc->calloc(count, size);
  size_t bytes = 0;
  if (__builtin_mul_overflow(count, size, &bytes)) return fail(ENOMEM);
  return heap.allocate_zeroed(this_thread, bytes);
}

// As in glibc, a size of 0 frees the block.
TEMPER_EXPORT void* TEMPER_SYMBOL(realloc)(void* block, size_t size) noexcept {
  if (const auto* libc = WayOut::libc_heap()) return libc->realloc(block, size);
  if (block == nullptr) return heap.allocate(this_thread, size, Kind::kMalloc);
  if (size == 0) {
    heap.release(this_thread, block, {});
    return nullptr;
  }
  if (this_thread.realloc_only_copies) [[unlikely]]
    return copy_of(block, size);
  return heap.reallocate(this_thread, block, size);
}

// A program that replaces malloc rarely replaces the next three, and they must reach its heap.
TEMPER_EXPORT void* TEMPER_SYMBOL(reallocarray)(void* block, size_t count, size_t size) noexcept {
  size_t bytes = 0;
  if (__builtin_mul_overflow(count, size, &bytes)) return fail(ENOMEM);
  return temper::as_linked(TEMPER_SYMBOL(realloc))(block, bytes);
}

TEMPER_EXPORT void TEMPER_SYMBOL(free_sized)(void* block, size_t size) noexcept {
  if (!temper::owns_malloc()) return temper::as_linked(TEMPER_SYMBOL(free))(block);
  heap.release(this_thread, block, {Kind::kMalloc, size});
}

TEMPER_EXPORT void TEMPER_SYMBOL(free_aligned_sized)(void* block, size_t /*alignment*/,
                                                     size_t size) noexcept {
  TEMPER_SYMBOL(free_sized)(block, size);
}

TEMPER_EXPORT int TEMPER_SYMBOL(posix_memalign)(void** result, size_t alignment,
                                                size_t size) noexcept {
  if (!temper::is_power_of_two(alignment) || alignment < sizeof(void*)) return EINVAL;
  const int saved = errno;
  void* block = allocate_aligned(alignment, size);
  errno = saved;
  if (block == nullptr) return ENOMEM;
  *result = block;
  return 0;
}

// Before glibc 2.38 this was another name for memalign, and programs there may count on it.
TEMPER_EXPORT void* TEMPER_SYMBOL(aligned_alloc)(size_t alignment, size_t size) noexcept {
  if (temper::is_power_of_two(alignment)) return allocate_aligned(alignment, size);
  if (!TEMPER_REPLACES_MALLOC || !temper::is_glibc_before(38)) return fail(EINVAL);
  return allocate_at_least_aligned(alignment, size);
}

// As in glibc, any other alignment is rounded up to a power of two.
TEMPER_EXPORT void* TEMPER_SYMBOL(memalign)(size_t alignment, size_t size) noexcept {
  return allocate_at_least_aligned(alignment, size);
}

TEMPER_EXPORT void* TEMPER_SYMBOL(valloc)(size_t size) noexcept {
  return allocate_aligned(Linux::page_size(), size);
}

TEMPER_EXPORT void* TEMPER_SYMBOL(pvalloc)(size_t size) noexcept {
  const size_t page = Linux::page_size();
  if (size > SIZE_MAX - page) return fail(ENOMEM);
  return allocate_aligned(page, temper::max(temper::round_up(size, page), page));
}

TEMPER_EXPORT size_t TEMPER_SYMBOL(malloc_usable_size)(void* block) noexcept {
  if (const auto* libc = WayOut::libc_heap()) return libc->malloc_usable_size(block);
  return block == nullptr ? 0 : heap.usable_size(block);
}

TEMPER_EXPORT size_t TEMPER_SYMBOL(malloc_object_size)(const void* pointer) noexcept {
  return pointer == nullptr ? 0 : heap.object_size(pointer);
}

TEMPER_EXPORT int TEMPER_SYMBOL(malloc_trim)(size_t pad) noexcept {
  if (const auto* libc = WayOut::libc_heap(); libc && libc->malloc_trim)
    return libc->malloc_trim(pad);
  return heap.trim(this_thread) ? 1 : 0;
}

// Defences are fixed when the library is built. Only the requests that keep page faults away from
// real-time programs are granted. As in glibc, a negative threshold is a huge one.
TEMPER_EXPORT int TEMPER_SYMBOL(mallopt)(int parameter, int value) noexcept {
  if (const auto* libc = WayOut::libc_heap())
    return libc->mallopt ? libc->mallopt(parameter, value) : 0;
  constexpr int kTrimThreshold = -1, kMmapMax = -4;
  if (parameter == kTrimThreshold) return heap.keep_free_memory(static_cast<size_t>(value));
  return parameter == kMmapMax && heap.keep_large_pages(value <= 0) && value <= 0;
}

TEMPER_EXPORT const char* TEMPER_SYMBOL(temper_version)() noexcept { return temper::kVersion; }

TEMPER_EXPORT const char* TEMPER_SYMBOL(temper_config)() noexcept { return kConfig.text; }

#if TEMPER_REPLACES_GLIBC
TEMPER_ALSO_NAMED(malloc, __libc_malloc);
TEMPER_ALSO_NAMED(free, __libc_free);
TEMPER_ALSO_NAMED(free, cfree);
TEMPER_ALSO_NAMED(calloc, __libc_calloc);
TEMPER_ALSO_NAMED(realloc, __libc_realloc);
TEMPER_ALSO_NAMED(memalign, __libc_memalign);
TEMPER_ALSO_NAMED(valloc, __libc_valloc);
TEMPER_ALSO_NAMED(pvalloc, __libc_pvalloc);
TEMPER_ALSO_NAMED(mallopt, __libc_mallopt);
#endif

}  // extern "C"

TEMPER_OWN(void* own_malloc(size_t) noexcept, TEMPER_SYMBOL(malloc));
TEMPER_OWN(void own_free(void*) noexcept, TEMPER_SYMBOL(free));

bool temper::owns_malloc() {
  return WayOut::libc_heap() == nullptr && as_linked(TEMPER_SYMBOL(malloc)) == own_malloc &&
         as_linked(TEMPER_SYMBOL(free)) == own_free;
}

bool temper::is_own_malloc(const void* function) {
  return function == reinterpret_cast<void*>(own_malloc);
}
