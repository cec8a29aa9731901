// strcpy, strcat and their kin, which are checked for the characters that they would really move.
#pragma once

#include "api/copies/checks.h"

// The macros take types, and only one file of a library includes this.
// NOLINTBEGIN(bugprone-macro-parentheses,misc-definitions-in-headers)
namespace temper::copies {

// In each of these, `rest` is the size that a fortified caller knew.
template <class Char, class... Rest>
TEMPER_SLOW Char* copy_string(Name name, Char* to, const Char* from, Rest... rest) {
  will_write(name, to, read_string(name, from) + 1);
  return call<Char*>(name, to, from, rest...);
}

// The destination is filled to `count`, however short the source is.
template <class Char, class... Rest>
TEMPER_SLOW Char* copy_padded(Name name, Char* to, const Char* from, size_t count, Rest... rest) {
  will_write(name, to, count);
  if (Plan::checked_reads && room(from, count) < count) read_string(name, from, count);
  return call<Char*>(name, to, from, count, rest...);
}

// The write is counted from `to`, since the old string may end beyond its block.
template <class Char>
TEMPER_SLOW void will_append(Name name, Char* to, const Char* from, size_t most) {
  const size_t added = read_string(name, from, most), space = room(to, kEndless);
  if (space != kEndless) will_write(name, to, measure(to, space) + added + 1);
}

template <class Char, class... Rest>
TEMPER_INLINE Char* append(Name name, Char* to, const Char* from, Rest... rest) {
  will_append(name, to, from, kEndless);
  return call<Char*>(name, to, from, rest...);
}

template <class Char, class... Rest>
TEMPER_INLINE Char* append_some(Name name, Char* to, const Char* from, size_t most, Rest... rest) {
  if (most != 0) will_append(name, to, from, most);
  return call<Char*>(name, to, from, most, rest...);
}

template <class Char>
TEMPER_INLINE size_t transform(Name name, Char* to, const Char* from, size_t most) {
  read_string(name, from);
  if (Plan::checked_writes && room(to, most) < most) {
    will_write(name, to, min(call<size_t>(name, to, from, size_t{0}) + 1, most));
  }
  return call<size_t>(name, to, from, most);
}

#define TEMPER_STRING(name, Char, how)                                                       \
  TEMPER_WRAP(Char*, name, Char* to, const Char* from) { return how(Name::name, to, from); } \
  TEMPER_WRAP(Char*, __##name##_chk, Char* to, const Char* from, size_t own) {               \
    return how(Name::__##name##_chk, to, from, own);                                         \
  }
TEMPER_STRING(strcpy, char, copy_string)
TEMPER_STRING(stpcpy, char, copy_string)
TEMPER_STRING(strcat, char, append)
TEMPER_STRING(wcscpy, wchar_t, copy_string)
TEMPER_STRING(wcpcpy, wchar_t, copy_string)
TEMPER_STRING(wcscat, wchar_t, append)

#define TEMPER_COUNTED_STRING(name, Char, how)                                               \
  TEMPER_WRAP(Char*, name, Char* to, const Char* from, size_t count) {                       \
    return how(Name::name, to, from, count);                                                 \
  }                                                                                          \
  TEMPER_WRAP(Char*, __##name##_chk, Char* to, const Char* from, size_t count, size_t own) { \
    return how(Name::__##name##_chk, to, from, count, own);                                  \
  }
TEMPER_COUNTED_STRING(strncpy, char, copy_padded)
TEMPER_COUNTED_STRING(stpncpy, char, copy_padded)
TEMPER_COUNTED_STRING(strncat, char, append_some)
TEMPER_COUNTED_STRING(wcsncpy, wchar_t, copy_padded)
TEMPER_COUNTED_STRING(wcpncpy, wchar_t, copy_padded)
TEMPER_COUNTED_STRING(wcsncat, wchar_t, append_some)

TEMPER_WRAP(size_t, strxfrm, char* to, const char* from, size_t most) {
  return transform(Name::strxfrm, to, from, most);
}

TEMPER_WRAP(size_t, wcsxfrm, wchar_t* to, const wchar_t* from, size_t most) {
  return transform(Name::wcsxfrm, to, from, most);
}

}  // namespace temper::copies
// NOLINTEND(bugprone-macro-parentheses,misc-definitions-in-headers)
