// Functions that measure and compare. They stop at their answer, so one is refused only if the
// answer would depend on a byte outside the block.
#pragma once

#include "api/copies/checks.h"

// The macros take types, and only one file of a library includes this.
// NOLINTBEGIN(bugprone-macro-parentheses,misc-definitions-in-headers)
namespace temper::copies {

TEMPER_WRAP(size_t, strlen, const char* text) {
  const size_t known = heap.known_room(text);
  void* const next = known_definition(known == kEndless ? Name::strlen : Name::libc_strnlen);
  if (next != nullptr) [[likely]] {
    if (known == kEndless) return call<size_t>(next, text);
    if (const auto length = call<size_t>(next, text, known); length < known) return length;
  }
  return read_string(Name::strlen, text);
}

TEMPER_WRAP(size_t, wcslen, const wchar_t* text) { return read_string(Name::wcslen, text); }

TEMPER_WRAP(size_t, strnlen, const char* text, size_t most) {
  return read_string(Name::strnlen, text, most);
}

TEMPER_WRAP(size_t, wcsnlen, const wchar_t* text, size_t most) {
  return read_string(Name::wcsnlen, text, most);
}

// For a function that reads all of its string.
template <class Char, class... Rest>
TEMPER_INLINE Char* use_string(Name name, const Char* text, Rest... rest) {
  will_read_string(name, text);
  return call<Char*>(name, text, rest...);
}

TEMPER_WRAP(char*, strdup, const char* text) { return use_string(Name::strdup, text); }
TEMPER_WRAP(wchar_t*, wcsdup, const wchar_t* text) { return use_string(Name::wcsdup, text); }

TEMPER_WRAP(char*, __strdup, const char* text) { return use_string(Name::__strdup, text); }

TEMPER_INLINE char* duplicate_some(Name name, const char* text, size_t most) {
  if (known_room(text) < most) read_string(name, text, most);
  return call<char*>(name, text, most);
}

TEMPER_WRAP(char*, strndup, const char* text, size_t most) {
  return duplicate_some(Name::strndup, text, most);
}

TEMPER_WRAP(char*, __strndup, const char* text, size_t most) {
  return duplicate_some(Name::__strndup, text, most);
}

TEMPER_WRAP(char*, strrchr, const char* text, int wanted) {
  return use_string(Name::strrchr, text, wanted);
}

TEMPER_WRAP(char*, rindex, const char* text, int wanted) {
  return use_string(Name::rindex, text, wanted);
}

TEMPER_WRAP(wchar_t*, wcsrchr, const wchar_t* text, wchar_t wanted) {
  return use_string(Name::wcsrchr, text, wanted);
}

// `counted` is the form of the function that takes a count.
template <bool kStrings, class T>
TEMPER_SLOW int compare_slow(const T* a, const T* b, size_t most, Name name, Name counted) {
  const size_t shared = min(room(a, most), room(b, most));
  if (shared < most) {
    if (const int order = call<int>(counted, a, b, shared)) return order;
    if constexpr (kStrings) {
      if (measure(a, shared) < shared) return 0;
    }
    will_read(name, a, kStrings || room(a, most) != shared ? shared + 1 : most);
    will_read(name, b, kStrings ? shared + 1 : most);
  }
  return name == counted ? call<int>(name, a, b, most) : call<int>(name, a, b);
}

TEMPER_INLINE int compare(Name name, const void* a, const void* b, size_t bytes) {
  if (surely_readable(a, bytes) && surely_readable(b, bytes)) [[likely]] {
    if (void* next = known_definition(name)) return call<int>(next, a, b, bytes);
  }
  return compare_slow<false>(a, b, bytes, name, name);
}

TEMPER_WRAP(int, memcmp, const void* a, const void* b, size_t bytes) {
  return compare(Name::memcmp, a, b, bytes);
}

TEMPER_WRAP(int, bcmp, const void* a, const void* b, size_t bytes) {
  return compare(Name::bcmp, a, b, bytes);
}

TEMPER_WRAP(int, wmemcmp, const wchar_t* a, const wchar_t* b, size_t count) {
  return compare_slow<false>(a, b, count, Name::wmemcmp, Name::wmemcmp);
}

template <class Char>
TEMPER_SLOW int compare_strings(const Char* a, const Char* b, size_t most, Name name,
                                Name counted) {
  const size_t shared = units<Char>(min(heap.known_room(a), heap.known_room(b)));
  if (shared >= most) return name == counted ? call<int>(name, a, b, most) : call<int>(name, a, b);
  if (const int order = call<int>(counted, a, b, shared)) return order;
  return measure(a, shared) < shared ? 0 : compare_slow<true>(a, b, most, name, counted);
}

#define TEMPER_COMPARE(name, counted, Char)                              \
  TEMPER_WRAP(int, name, const Char* a, const Char* b) {                 \
    return compare_strings(a, b, kEndless, Name::name, Name::counted);   \
  }                                                                      \
  TEMPER_WRAP(int, counted, const Char* a, const Char* b, size_t most) { \
    return compare_strings(a, b, most, Name::counted, Name::counted);    \
  }
TEMPER_COMPARE(strcmp, strncmp, char)
TEMPER_COMPARE(strcasecmp, strncasecmp, char)
TEMPER_COMPARE(wcscmp, wcsncmp, wchar_t)
TEMPER_COMPARE(wcscasecmp, wcsncasecmp, wchar_t)

// A locale may weigh the last character first, so both strings count whole.
template <class Char>
TEMPER_INLINE int collate(Name name, const Char* a, const Char* b) {
  will_read_string(name, a);
  will_read_string(name, b);
  return call<int>(name, a, b);
}

TEMPER_WRAP(int, strcoll, const char* a, const char* b) { return collate(Name::strcoll, a, b); }

TEMPER_WRAP(int, wcscoll, const wchar_t* a, const wchar_t* b) {
  return collate(Name::wcscoll, a, b);
}

}  // namespace temper::copies
// NOLINTEND(bugprone-macro-parentheses,misc-definitions-in-headers)
