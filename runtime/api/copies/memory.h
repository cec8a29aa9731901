// memcpy, memset and their kin. The includer defines TEMPER_WRAP(Result, name, parameters...).
#pragma once

#include "api/copies/checks.h"

// The macros take types, and only one file of a library includes this.
// NOLINTBEGIN(bugprone-macro-parentheses,misc-definitions-in-headers)
namespace temper::copies {

// Shifts what there is of the source, and says whether both pointers were one live block's.
TEMPER_RARE inline bool shift_short(void* to, const void* from, size_t have, size_t wanted) {
  const Located block = heap.locate(to);
  if (block.what != Located::kLive || heap.locate(from).start != block.start) return false;
  call<void*>(Name::memmove, to, from, have);
  call<void*>(Name::memset, static_cast<char*>(to) + have, 0, wanted - have);
  return true;
}

// In each of these, `rest` is the size that a fortified caller knew.
template <Name kName, class T, class... Rest>
TEMPER_SLOW T* copy_slow(T* to, const T* from, size_t count, Rest... rest) {
  will_write(kName, to, count);
  if constexpr (Plan::checked_reads && Plan::forgive_shifts &&
                (kName == Name::memmove || kName == Name::__memmove_chk)) {
    const size_t have = room(from, count);
    if (have < count && (... && (count <= rest)) && shift_short(to, from, have, count)) return to;
  }
  will_read(kName, from, count);
  return call<T*>(kName, to, from, count, rest...);
}

template <Name kName, class... Rest>
TEMPER_INLINE void* copy(void* to, const void* from, size_t bytes, Rest... rest) {
  if (surely_writable(to, bytes) && surely_readable(from, bytes)) [[likely]] {
    if (void* next = known_definition(kName)) return call<void*>(next, to, from, bytes, rest...);
  }
  return copy_slow<kName>(to, from, bytes, rest...);
}

template <Name kName, class T, class Value, class... Rest>
TEMPER_SLOW T* fill_slow(T* to, Value value, size_t count, Rest... rest) {
  will_write(kName, to, count);
  return call<T*>(kName, to, value, count, rest...);
}

template <Name kName, class... Rest>
TEMPER_INLINE void* fill(void* to, int value, size_t bytes, Rest... rest) {
  if (surely_writable(to, bytes)) [[likely]] {
    if (void* next = known_definition(kName)) return call<void*>(next, to, value, bytes, rest...);
  }
  return fill_slow<kName>(to, value, bytes, rest...);
}

#define TEMPER_COPY(name, T, how)                                                   \
  TEMPER_WRAP(T*, name, T* to, const T* from, size_t count) {                       \
    return how<Name::name>(to, from, count);                                        \
  }                                                                                 \
  TEMPER_WRAP(T*, __##name##_chk, T* to, const T* from, size_t count, size_t own) { \
    return how<Name::__##name##_chk>(to, from, count, own);                         \
  }
TEMPER_COPY(memcpy, void, copy)
TEMPER_COPY(memmove, void, copy)
TEMPER_COPY(mempcpy, void, copy_slow)
TEMPER_COPY(wmemcpy, wchar_t, copy_slow)
TEMPER_COPY(wmemmove, wchar_t, copy_slow)
TEMPER_COPY(wmempcpy, wchar_t, copy_slow)

TEMPER_WRAP(void*, __mempcpy, void* to, const void* from, size_t bytes) {
  return copy_slow<Name::__mempcpy>(to, from, bytes);
}

#define TEMPER_FILL(name, T, Value, how)                                          \
  TEMPER_WRAP(T*, name, T* to, Value value, size_t count) {                       \
    return how<Name::name>(to, value, count);                                     \
  }                                                                               \
  TEMPER_WRAP(T*, __##name##_chk, T* to, Value value, size_t count, size_t own) { \
    return how<Name::__##name##_chk>(to, value, count, own);                      \
  }
TEMPER_FILL(memset, void, int, fill)
TEMPER_FILL(wmemset, wchar_t, wchar_t, fill_slow)

template <class... Rest>
TEMPER_INLINE void zero(Name name, void* to, size_t bytes, Rest... rest) {
  will_write(name, to, bytes);
  call<void>(name, to, bytes, rest...);
}

TEMPER_WRAP(void, bzero, void* to, size_t bytes) { zero(Name::bzero, to, bytes); }
TEMPER_WRAP(void, explicit_bzero, void* to, size_t bytes) { zero(Name::explicit_bzero, to, bytes); }
TEMPER_WRAP(void, __explicit_bzero_chk, void* to, size_t bytes, size_t own) {
  zero(Name::__explicit_bzero_chk, to, bytes, own);
}

TEMPER_WRAP(void, bcopy, const void* from, void* to, size_t bytes) {
  will_write(Name::bcopy, to, bytes);
  will_read(Name::bcopy, from, bytes);
  call<void>(Name::bcopy, from, to, bytes);
}

// It ends at the first `last`, so `most` may be more than either side has.
TEMPER_WRAP(void*, memccpy, void* to, const void* from, int last, size_t most) {
  const size_t readable = Plan::checked_reads ? room(from, most) : kEndless;
  if (min(room(to, most), readable) < most) {
    const void* found = call<void*>(Name::memchr, from, last, min(readable, most));
    size_t bytes = readable < most ? readable + 1 : most;
    if (found != nullptr) bytes = as_address(found) - as_address(from) + 1;
    will_read(Name::memccpy, from, bytes);
    will_write(Name::memccpy, to, bytes);
  }
  return call<void*>(Name::memccpy, to, from, last, most);
}

}  // namespace temper::copies
// NOLINTEND(bugprone-macro-parentheses,misc-definitions-in-headers)
