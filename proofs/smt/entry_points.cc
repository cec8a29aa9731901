// The C entry points, for all arguments, up to where they have chosen a class or a large block.
#include "api/instance.h"
#include "world.h"

namespace temper {
namespace {

struct Request {
  bool made;
  size_t size;
  size_t alignment;
} request;
int error_number;
size_t kernel_page;

void* record(size_t size, size_t alignment) {
  proof_require(!request.made, "a call makes one request");
  request = {true, size, alignment};
  return nullptr;
}

void require_request(size_t size, size_t alignment) {
  proof_possible(request.made, "a request");
  if (!request.made) return;
  proof_require(request.size >= size, "the heap is asked for enough");
  proof_require(is_power_of_two(request.alignment), "the heap is given a power of two");
  proof_require(request.alignment >= alignment, "the heap is asked for the alignment");
}

}  // namespace

size_t Linux::page_size() { return kernel_page; }

bool is_glibc_before(unsigned /*minor*/) { return proof_any("an older glibc") != 0; }

template <>
void* ProcessHeap::allocate(OneThread& /*thread*/, size_t size, Kind /*kind*/) {
  return record(size, 16);
}
template <>
void* ProcessHeap::allocate_zeroed(OneThread& /*thread*/, size_t size) {
  return record(size, 16);
}
template <>
void* ProcessHeap::allocate_aligned(OneThread& /*thread*/, size_t size, size_t alignment,
                                    Kind /*kind*/) {
  return record(size, alignment);
}

// Not reached, and slow to compile.
template <>
void ProcessHeap::release(OneThread&, void*, Claim);
template <>
void* ProcessHeap::reallocate(OneThread&, void*, size_t);
template <>
size_t ProcessHeap::usable_size(const void*);
template <>
bool ProcessHeap::trim(OneThread&);

}  // namespace temper

#include "api/malloc.cc"  // NOLINT(bugprone-suspicious-include)

namespace temper {

extern "C" int* __errno_location() noexcept { return &error_number; }

PROOF entry_point(size_t which) {
  const size_t size = proof_any("size"), other = proof_any("count or alignment");
  kernel_page = size_t{4096} << any_below("page shift", __builtin_ctzl(Plan::page_size) - 11);
  const auto product = static_cast<unsigned __int128>(size) * other;
  void* block = nullptr;
  switch (which) {
    case 0:
      as_linked(TEMPER_SYMBOL(malloc))(size);
      return require_request(size, 16);
    case 1:
      as_linked(TEMPER_SYMBOL(calloc))(other, size);
      proof_require(request.made == (product >> 64 == 0), "calloc refuses exactly an overflow");
      return require_request(static_cast<size_t>(product), 16);
    case 2:
      as_linked(TEMPER_SYMBOL(reallocarray))(nullptr, other, size);
      proof_require(request.made == (product >> 64 == 0), "reallocarray refuses an overflow");
      return require_request(static_cast<size_t>(product), 16);
    case 3:
      as_linked(TEMPER_SYMBOL(posix_memalign))(&block, other, size);
      return require_request(size, other);
    case 4:
      as_linked(TEMPER_SYMBOL(aligned_alloc))(other, size);
      return require_request(size, other);
    case 5:
      as_linked(TEMPER_SYMBOL(memalign))(other, size);
      return require_request(size, other);
    case 6:
      as_linked(TEMPER_SYMBOL(valloc))(size);
      return require_request(size, kernel_page);
    default:
      as_linked(TEMPER_SYMBOL(pvalloc))(size);
      proof_require((request.size & (kernel_page - 1)) == 0, "pvalloc asks for whole pages");
      return require_request(size, kernel_page);
  }
}

}  // namespace temper
