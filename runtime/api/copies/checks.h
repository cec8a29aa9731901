// What the wrappers ask of the heap. Counts are in units of the pointer's type; bytes for void.
// A wrapper holds no lock and owns nothing, so a cancelled thread may unwind through it.
#pragma once

#include <type_traits>

#include "api/copies/names.h"

namespace temper::copies {

// The room in memory that is not the heap's, and the limit of a call that has none.
inline constexpr size_t kEndless = SIZE_MAX;

template <class T>
inline constexpr size_t kUnit = sizeof(std::conditional_t<std::is_void_v<T>, char, T>);

constexpr size_t product(size_t a, size_t b) {
  size_t result = 0;
  return __builtin_mul_overflow(a, b, &result) ? kEndless : result;
}

template <class T>
constexpr size_t units(size_t bytes) {
  return bytes == kEndless ? kEndless : bytes / kUnit<T>;
}

inline size_t room_in(const Located& found, const void* pointer) {
  if (found.what == Located::kForeign) return kEndless;
  if (found.what != Located::kLive) return 0;
  constexpr uintptr_t kUntagged = Plan::memory_tagging ? UINTPTR_MAX >> 8 : UINTPTR_MAX;
  return excess(found.usable, (as_address(pointer) & kUntagged) - found.start);
}

TEMPER_SLOW inline size_t exact_room(const void* pointer) {
  return room_in(heap.locate(pointer), pointer);
}

// One copy of the quick look-up, for the wrappers that are not worth their own.
TEMPER_SLOW inline size_t known_room(const void* pointer) { return heap.known_room(pointer); }

// It is exact where it is less than `wanted`.
template <class T>
TEMPER_INLINE size_t room(const T* pointer, size_t wanted) {
  const size_t known = units<T>(known_room(pointer));
  return known >= wanted ? known : units<T>(exact_room(pointer));
}

// Ends the process unless the access is sound.
TEMPER_SLOW inline void judge(Name name, const void* start, size_t bytes, Direction direction) {
  const Located found = heap.locate(start);
  if (bytes <= room_in(found, start)) return;
  const bool writes = direction == Direction::kWrite;
  Mistake mistake = writes ? Mistake::kWriteOutside : Mistake::kReadOutside;
  if (found.what == Located::kFreed) {
    mistake = writes ? Mistake::kWriteAfterFree : Mistake::kReadAfterFree;
  }
  const Transfer refused = {kNames[index_of(name)].text, as_address(start), bytes, direction};
  Process::report({mistake, found.home, found.start != 0 ? found.start : refused.start}, &refused);
}

TEMPER_SLOW inline void check(Name name, const void* start, size_t bytes, Direction direction) {
  if (bytes > heap.known_room(start)) judge(name, start, bytes, direction);
}

template <class T>
TEMPER_INLINE void will_write(Name name, T* start, size_t count) {
  if (Plan::checked_writes) check(name, start, product(count, kUnit<T>), Direction::kWrite);
}

template <class T>
TEMPER_INLINE void will_read(Name name, const T* start, size_t count) {
  if (Plan::checked_reads) check(name, start, product(count, kUnit<T>), Direction::kRead);
}

// For the hottest wrappers. False means only that a slower check must decide.
TEMPER_INLINE bool surely_writable(void* start, size_t bytes) {
  return !Plan::checked_writes || bytes <= heap.known_room(start);
}

TEMPER_INLINE bool surely_readable(const void* start, size_t bytes) {
  return !Plan::checked_reads || bytes <= heap.known_room(start);
}

// strnlen or its like, unchecked.
template <class Char>
TEMPER_INLINE size_t measure(const Char* text, size_t most) {
  constexpr bool kWide = sizeof(Char) > 1;
  if (most == kEndless) return call<size_t>(kWide ? Name::wcslen : Name::strlen, text);
  return call<size_t>(kWide ? Name::libc_wcsnlen : Name::libc_strnlen, text, most);
}

// The length of a string, up to `most`, of which that much and any terminator are about to be read.
template <class Char>
TEMPER_SLOW size_t read_string(Name name, const Char* text, size_t most = kEndless) {
  if constexpr (Plan::checked_reads) {
    const size_t known = min(units<Char>(heap.known_room(text)), most);
    const size_t length = measure(text, known);
    if (length < known || length == most) return length;
    const size_t exact = room(text, most);
    if (exact < most && measure(text, exact) == exact) will_read(name, text, exact + 1);
  }
  return measure(text, most);
}

template <class Char>
TEMPER_INLINE void will_read_string(Name name, const Char* text) {
  if (known_room(text) != kEndless) read_string(name, text);
}

}  // namespace temper::copies
