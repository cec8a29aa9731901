// The twenty forms of operator new and delete.
//
// A program may replace malloc, or some of these forms and not others. Then each form does as the
// standard's default does, and calls a simpler one. Otherwise each goes straight to the heap, which
// lets it check the size and the kind.
#include "api/operators.h"

#include "api/libc_names.h"

#define TEMPER_OPERATOR [[gnu::weak]] TEMPER_EXPORT

using std::align_val_t;
using std::nothrow_t;
using temper::as_linked;
using temper::heap;
using temper::Kind;
using temper::this_thread;

extern "C" {
void* malloc(size_t) noexcept;
void* aligned_alloc(size_t, size_t) noexcept;
void free(void*) noexcept;
}

TEMPER_OWN(void* own_new(size_t), _Znwm);
TEMPER_OWN(void* own_new_array(size_t), _Znam);
TEMPER_OWN(void* own_new_aligned(size_t, align_val_t), _ZnwmSt11align_val_t);
TEMPER_OWN(void* own_new_array_aligned(size_t, align_val_t), _ZnamSt11align_val_t);
TEMPER_OWN(void own_delete(void*) noexcept, _ZdlPv);
TEMPER_OWN(void own_delete_array(void*) noexcept, _ZdaPv);
TEMPER_OWN(void own_delete_aligned(void*, align_val_t) noexcept, _ZdlPvSt11align_val_t);
TEMPER_OWN(void own_delete_array_aligned(void*, align_val_t) noexcept, _ZdaPvSt11align_val_t);

namespace {

enum Route : uint8_t { kUnknown, kDirect, kForward };
TEMPER_EARLY constinit temper::Atomic<uint8_t> route;

template <class Function>
bool is_own(Function* own, std::type_identity_t<Function>* exported) {
  return as_linked(exported) == own;
}

TEMPER_RARE bool find_route() {
  const bool own =
      temper::owns_malloc() && is_own(own_new, operator new) &&
      is_own(own_new_array, operator new[]) && is_own(own_new_aligned, operator new) &&
      is_own(own_new_array_aligned, operator new[]) && is_own(own_delete, operator delete) &&
      is_own(own_delete_array, operator delete[]) && is_own(own_delete_aligned, operator delete) &&
      is_own(own_delete_array_aligned, operator delete[]) && temper::take_cxx_names();
  route.store<temper::kRelaxed>(own ? kDirect : kForward);
  return own;
}

TEMPER_INLINE bool known_direct() { return route.load<temper::kRelaxed>() == kDirect; }

bool is_direct() {
  return known_direct() || (route.load<temper::kRelaxed>() == kUnknown && find_route());
}

// The alignment is 0 for the forms that have none.
void* attempt(size_t size, size_t alignment, Kind kind) {
  if (alignment != 0 && !temper::is_power_of_two(alignment)) return nullptr;
  if (is_direct()) {
    return heap.allocate_aligned(this_thread, size, temper::max<size_t>(alignment, 1), kind);
  }
  size = temper::max<size_t>(size, 1);
  if (alignment == 0) return as_linked(malloc)(size);
  if (size > SIZE_MAX - alignment) return nullptr;
  return as_linked(aligned_alloc)(alignment, temper::round_up(size, alignment));
}

TEMPER_SLOW void* new_slow(size_t size, size_t alignment, Kind kind) {
  if (kind == Kind::kNewArray && !is_direct()) {
    if (alignment == 0) return as_linked<void*(size_t)>(operator new)(size);
    return as_linked<void*(size_t, align_val_t)>(operator new)(size, align_val_t{alignment});
  }
  for (;;) {
    if (void* block = attempt(size, alignment, kind)) return block;
    const std::new_handler handler = temper::current_new_handler();
    if (handler == nullptr) temper::throw_bad_alloc();
    handler();
  }
}

// Where misuse is ignored, a dirty slot gives null once; new_slow simply tries again.
TEMPER_INLINE void* new_plain(size_t size, Kind kind) {
  void* block = known_direct() ? heap.allocate(this_thread, size, kind) : nullptr;
  return block != nullptr ? block : new_slow(size, 0, kind);
}

void* new_nothrow(size_t size, size_t alignment, Kind kind) {
  if (is_direct()) {
    void* block = attempt(size, alignment, kind);
    if (block != nullptr || temper::current_new_handler() == nullptr) return block;
  }
  const bool array = kind == Kind::kNewArray;
  if (alignment == 0) return temper::new_or_null(size, array);
  return temper::new_or_null(size, align_val_t{alignment}, array);
}

// Which form a delete falls back on: a sized or nothrow one on the plain one, that of an array on
// that of an object, and that on free.
enum class Next : uint8_t { kFree, kObject, kArray };

TEMPER_SLOW void delete_slow(void* block, temper::Claim claim, size_t alignment, Next next) {
  if (is_direct()) return heap.release(this_thread, block, claim);
  if (next == Next::kFree) return as_linked(free)(block);
  using Plain = void(void*) noexcept;
  using Aligned = void(void*, align_val_t) noexcept;
  const bool array = next == Next::kArray;
  if (alignment == 0) {
    return (array ? as_linked<Plain>(operator delete[]) : as_linked<Plain>(operator delete))(block);
  }
  (array ? as_linked<Aligned>(operator delete[]) : as_linked<Aligned>(operator delete))(
      block, align_val_t{alignment});
}

TEMPER_INLINE void release(void* block, temper::Claim claim, align_val_t alignment, Next next) {
  if (!known_direct()) [[unlikely]] {
    return delete_slow(block, claim, static_cast<size_t>(alignment), next);
  }
  heap.release(this_thread, block, claim);
}

// The C++ library's own aligned new asks aligned_alloc for a multiple of the alignment, and a
// plugin may be bound to it. Only a size that no type has can differ from that.
TEMPER_INLINE size_t size_as_allocated(void* block, size_t size, align_val_t alignment) {
  const size_t rounded =
      temper::round_up(temper::max<size_t>(size, 1), static_cast<size_t>(alignment));
  const bool was_rounded = !temper::kTellsNewFromMalloc && rounded > size && block != nullptr &&
                           is_direct() && heap.object_size(block) >= rounded;
  return was_rounded ? rounded : size;
}

}  // namespace

TEMPER_OPERATOR void* operator new(size_t size) { return new_plain(size, Kind::kNew); }

TEMPER_OPERATOR void* operator new[](size_t size) { return new_plain(size, Kind::kNewArray); }

TEMPER_OPERATOR void* operator new(size_t size, align_val_t alignment) {
  return new_slow(size, static_cast<size_t>(alignment), Kind::kNew);
}

TEMPER_OPERATOR void* operator new[](size_t size, align_val_t alignment) {
  return new_slow(size, static_cast<size_t>(alignment), Kind::kNewArray);
}

TEMPER_OPERATOR void* operator new(size_t size, const nothrow_t&) noexcept {
  return new_nothrow(size, 0, Kind::kNew);
}

TEMPER_OPERATOR void* operator new[](size_t size, const nothrow_t&) noexcept {
  return new_nothrow(size, 0, Kind::kNewArray);
}

TEMPER_OPERATOR void* operator new(size_t size, align_val_t alignment, const nothrow_t&) noexcept {
  return new_nothrow(size, static_cast<size_t>(alignment), Kind::kNew);
}

TEMPER_OPERATOR void* operator new[](size_t size, align_val_t alignment,
                                     const nothrow_t&) noexcept {
  return new_nothrow(size, static_cast<size_t>(alignment), Kind::kNewArray);
}

TEMPER_OPERATOR void operator delete(void* block) noexcept {
  release(block, Kind::kNew, {}, Next::kFree);
}

TEMPER_OPERATOR void operator delete[](void* block) noexcept {
  release(block, Kind::kNewArray, {}, Next::kObject);
}

TEMPER_OPERATOR void operator delete(void* block, size_t size) noexcept {
  release(block, {Kind::kNew, size}, {}, Next::kObject);
}

TEMPER_OPERATOR void operator delete[](void* block, size_t size) noexcept {
  release(block, {Kind::kNewArray, size}, {}, Next::kArray);
}

TEMPER_OPERATOR void operator delete(void* block, const nothrow_t&) noexcept {
  delete_slow(block, Kind::kNew, 0, Next::kObject);
}

TEMPER_OPERATOR void operator delete[](void* block, const nothrow_t&) noexcept {
  delete_slow(block, Kind::kNewArray, 0, Next::kArray);
}

TEMPER_OPERATOR void operator delete(void* block, align_val_t alignment) noexcept {
  release(block, Kind::kNew, alignment, Next::kFree);
}

TEMPER_OPERATOR void operator delete[](void* block, align_val_t alignment) noexcept {
  release(block, Kind::kNewArray, alignment, Next::kObject);
}

TEMPER_OPERATOR void operator delete(void* block, size_t size, align_val_t alignment) noexcept {
  release(block, {Kind::kNew, size_as_allocated(block, size, alignment)}, alignment, Next::kObject);
}

TEMPER_OPERATOR void operator delete[](void* block, size_t size, align_val_t alignment) noexcept {
  release(block, {Kind::kNewArray, size_as_allocated(block, size, alignment)}, alignment,
          Next::kArray);
}

TEMPER_OPERATOR void operator delete(void* block, align_val_t alignment,
                                     const nothrow_t&) noexcept {
  delete_slow(block, Kind::kNew, static_cast<size_t>(alignment), Next::kObject);
}

TEMPER_OPERATOR void operator delete[](void* block, align_val_t alignment,
                                       const nothrow_t&) noexcept {
  delete_slow(block, Kind::kNewArray, static_cast<size_t>(alignment), Next::kArray);
}
