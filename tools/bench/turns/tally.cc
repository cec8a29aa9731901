// What Clang calls from code compiled with -fsanitize=thread. A hook that is missing here is a
// link error, so no instrumented access goes unseen.
//
// A write is shared if it must take its line from another thread's cache: if another has touched
// the line since this one last wrote it. Reading the line first does not make the write private.
#include "tally.h"

#include "../blocks.h"

namespace bench {
namespace {

constexpr size_t kLineBytes = 64;
constexpr uint16_t kNobody = 0, kSeveral = UINT16_MAX;

// A hash table that never allocates. No key is 0.
template <class Value, unsigned kBits>
struct Table {
  struct Entry {
    uintptr_t key;
    Value value;
  };

  Value& operator[](uintptr_t key) {
    constexpr size_t kSize = size_t{1} << kBits;
    // Keys that are close stay close, which spares the real cache.
    size_t i = (((key / 16 * 0x9e3779b97f4a7c15U) >> (64 - kBits)) + (key % 16)) % kSize;
    while (entries[i].key != key && entries[i].key != 0) i = (i + 1) % kSize;
    if (entries[i].key == 0 && ++used > kSize / 4 * 3) fail("too many lines to keep track of");
    entries[i].key = key;
    return entries[i].value;
  }

  size_t used;
  Entry entries[size_t{1} << kBits];
};

Table<uint16_t, 23> holders;      // by line
Table<size_t, 14> shared_writes;  // by code address
size_t locks, updates;
uint16_t running;
bool counting;

void touch(const void* at, size_t size, bool is_write, const void* code) {
  if (running == kNobody || size == 0) return;
  const auto start = reinterpret_cast<uintptr_t>(at);
  for (uintptr_t line = start / kLineBytes; line <= (start + size - 1) / kLineBytes; ++line) {
    uint16_t& holder = holders[line];
    const bool is_shared = holder != kNobody && holder != running;
    holder = is_shared && !is_write ? kSeveral : running;
    if (is_shared && is_write && counting && code != nullptr) {
      ++shared_writes[reinterpret_cast<uintptr_t>(code)];
    }
  }
}

template <class T>
T update(T* at, T value, const void* code) {
  touch(at, sizeof(T), true, code);
  if (counting) ++updates;
  const T old = *at;
  *at = value;
  return old;
}

template <class T>
T replace(T* at, T expected, T value, int order, const void* code) {
  // As Mutex::try_acquire does it. Turns end between calls, so no lock is ever found held.
  if (counting && sizeof(T) == 4 && order == __ATOMIC_ACQUIRE && expected == 0 && value == 1) {
    ++locks;
  }
  return update(at, *at == expected ? value : *at, code);
}

// Volatile, as libc's names for these may be the runtime's own, which would come back here.
void* move(void* to, const void* from, size_t size, const void* code) {
  touch(from, size, false, code);
  touch(to, size, true, code);
  for (size_t done = 0; done < size; ++done) {
    const size_t i = to < from ? done : size - 1 - done;
    static_cast<volatile char*>(to)[i] = static_cast<const char*>(from)[i];
  }
  return to;
}

}  // namespace

void now_running(uint16_t thread) { running = thread; }

void program_touches(const void* at, size_t size, bool is_write) {
  touch(at, size, is_write, nullptr);
}

void start_counting() { counting = true; }

void print_counts() {
  counting = false;
  now_running(kNobody);
  std::printf("%zu %zu\n", locks, updates);
  for (const auto& [code, count] : shared_writes.entries) {
    if (code != 0) std::printf("%zu %zu\n", code, count);
  }
}

// NOLINTBEGIN(bugprone-reserved-identifier,bugprone-macro-parentheses)
#define CALLER __builtin_return_address(0)

#define PLAIN_HOOKS(size)                                                              \
  void __tsan_read##size(const void* at) { touch(at, size, false, CALLER); }           \
  void __tsan_write##size(const void* at) { touch(at, size, true, CALLER); }           \
  void __tsan_unaligned_read##size(const void* at) { touch(at, size, false, CALLER); } \
  void __tsan_unaligned_write##size(const void* at) { touch(at, size, true, CALLER); }

#define UPDATE_HOOK(bits, T, name, result) \
  T __tsan_atomic##bits##_##name(T* at, T value, int) { return update<T>(at, result, CALLER); }

#define ATOMIC_HOOKS(bits, T)                                                                \
  T __tsan_atomic##bits##_load(const T* at, int) {                                           \
    touch(at, sizeof(T), false, CALLER);                                                     \
    return *at;                                                                              \
  }                                                                                          \
  void __tsan_atomic##bits##_store(T* at, T value, int) {                                    \
    touch(at, sizeof(T), true, CALLER);                                                      \
    *at = value;                                                                             \
  }                                                                                          \
  T __tsan_atomic##bits##_compare_exchange_val(T* at, T expected, T value, int order, int) { \
    return replace(at, expected, value, order, CALLER);                                      \
  }                                                                                          \
  UPDATE_HOOK(bits, T, exchange, value)                                                      \
  UPDATE_HOOK(bits, T, fetch_add, *at + value)                                               \
  UPDATE_HOOK(bits, T, fetch_sub, *at - value)                                               \
  UPDATE_HOOK(bits, T, fetch_and, (*at) & value)                                             \
  UPDATE_HOOK(bits, T, fetch_or, *at | value)

extern "C" {

PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)

ATOMIC_HOOKS(8, uint8_t)
ATOMIC_HOOKS(16, uint16_t)
ATOMIC_HOOKS(32, uint32_t)
ATOMIC_HOOKS(64, uint64_t)

void* __tsan_memset(void* to, int byte, size_t size) {
  touch(to, size, true, CALLER);
  for (size_t i = 0; i < size; ++i) static_cast<volatile char*>(to)[i] = static_cast<char>(byte);
  return to;
}

void* __tsan_memcpy(void* to, const void* from, size_t n) { return move(to, from, n, CALLER); }
void* __tsan_memmove(void* to, const void* from, size_t n) { return move(to, from, n, CALLER); }

void __tsan_init() {}
void __tsan_func_entry(const void*) {}
void __tsan_func_exit() {}
void __tsan_atomic_thread_fence(int) {}
void __tsan_atomic_signal_fence(int) {}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier,bugprone-macro-parentheses)

}  // namespace bench
