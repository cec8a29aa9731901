// What Clang calls from code compiled with -fsanitize=thread. A hook that is missing here is a
// link error, so no instrumented access goes unseen.
#include <cstring>

#include "sim/observer.h"

namespace temper::sim {

uint64_t AtomicOperation::result(uint64_t old) const {
  const uint64_t mask = ~uint64_t{0} >> (64 - 8 * access.size);
  switch (kind) {
    case Kind::kAdd:
      return (old + operand) & mask;
    case Kind::kSub:
      return (old - operand) & mask;
    case Kind::kAnd:
      return old & operand;
    case Kind::kOr:
      return old | operand;
    default:
      return operand;
  }
}

uint64_t peek(const Reach& access) {
  uint64_t value = 0;
  std::memcpy(&value, reinterpret_cast<const void*>(access.address), access.size);
  return value;
}

void poke(const Reach& access, uint64_t value) {
  std::memcpy(reinterpret_cast<void*>(access.address), &value, access.size);
}

uint64_t perform(const AtomicOperation& operation) {
  const uint64_t old = peek(operation.access);
  if (operation.writes_after(old)) poke(operation.access, operation.result(old));
  return old;
}

namespace {

using Kind = AtomicOperation::Kind;

void plain(const void* address, size_t size, bool is_write, const void* code) {
  if (observer != nullptr && size != 0) {
    observer->plain({reinterpret_cast<uintptr_t>(address), size, code}, is_write);
  }
}

template <typename T>
T atomic(Kind kind, const T* word, const void* code, int order, T operand = 0, T expected = 0,
         int failure_order = __ATOMIC_RELAXED) {
  const Reach access{reinterpret_cast<uintptr_t>(word), sizeof(T), code};
  const AtomicOperation operation{kind, access, order, operand, expected, failure_order};
  return static_cast<T>(observer != nullptr ? observer->atomic(operation) : perform(operation));
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,bugprone-macro-parentheses)
#define CALLER __builtin_return_address(0)

#define PLAIN_HOOKS(prefix, size)                                                      \
  void __tsan_##prefix##read##size(const void* at) { plain(at, size, false, CALLER); } \
  void __tsan_##prefix##write##size(const void* at) { plain(at, size, true, CALLER); }

#define UPDATE_HOOK(bits, name, kind)                                                     \
  uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t* at, uint##bits##_t operand, \
                                              int order) {                                \
    return atomic(Kind::kind, at, CALLER, order, operand);                                \
  }

#define ATOMIC_HOOKS(bits, T)                                                                 \
  T __tsan_atomic##bits##_load(const T* at, int order) {                                      \
    return atomic(Kind::kLoad, at, CALLER, order);                                            \
  }                                                                                           \
  void __tsan_atomic##bits##_store(T* at, T value, int order) {                               \
    atomic(Kind::kStore, at, CALLER, order, value);                                           \
  }                                                                                           \
  T __tsan_atomic##bits##_compare_exchange_val(T* at, T expected, T value, int order,         \
                                               int failure_order) {                           \
    return atomic(Kind::kCompareExchange, at, CALLER, order, value, expected, failure_order); \
  }                                                                                           \
  UPDATE_HOOK(bits, exchange, kExchange)                                                      \
  UPDATE_HOOK(bits, fetch_add, kAdd)                                                          \
  UPDATE_HOOK(bits, fetch_sub, kSub)                                                          \
  UPDATE_HOOK(bits, fetch_and, kAnd)                                                          \
  UPDATE_HOOK(bits, fetch_or, kOr)

extern "C" {

PLAIN_HOOKS(, 1)
PLAIN_HOOKS(, 2)
PLAIN_HOOKS(, 4)
PLAIN_HOOKS(, 8)
PLAIN_HOOKS(, 16)
PLAIN_HOOKS(unaligned_, 2)
PLAIN_HOOKS(unaligned_, 4)
PLAIN_HOOKS(unaligned_, 8)
PLAIN_HOOKS(unaligned_, 16)

ATOMIC_HOOKS(8, uint8_t)
ATOMIC_HOOKS(16, uint16_t)
ATOMIC_HOOKS(32, uint32_t)
ATOMIC_HOOKS(64, uint64_t)

void __tsan_atomic_thread_fence(int order) {
  if (observer != nullptr) observer->fence(order);
}

void* __tsan_memset(void* to, int byte, size_t size) {
  plain(to, size, true, CALLER);
  return std::memset(to, byte, size);
}

void* __tsan_memmove(void* to, const void* from, size_t size) {
  plain(from, size, false, CALLER);
  plain(to, size, true, CALLER);
  return std::memmove(to, from, size);
}

void* __tsan_memcpy(void* to, const void* from, size_t size) {
  plain(from, size, false, CALLER);
  plain(to, size, true, CALLER);
  return std::memcpy(to, from, size);
}

// The runtime has no virtual functions, and no checker needs a call stack.
void __tsan_atomic_signal_fence(int /*order*/) {}
void __tsan_vptr_read(void** /*at*/) {}
void __tsan_vptr_update(void** /*at*/, void* /*value*/) {}
void __tsan_func_entry(void* /*code*/) {}
void __tsan_func_exit() {}
void __tsan_init() {}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier,bugprone-macro-parentheses)

}  // namespace temper::sim
