// Functions that measure, compare and search. They stop at their answer, so one is refused only if
// the answer would depend on a byte outside the block. No check looks further than the call itself
// would: a parser that calls strchr along a huge string stays linear.
#pragma once

#include "api/copies/checks.h"

namespace temper::copies {

TEMPER_WRAP(size_t, strlen, const char* text) {
  const size_t known = heap.known_room(text);
  void* const next = known_definition(known == kEndless ? Name::strlen : Name::strnlen);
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
  if (known_room(text) != kEndless) read_string(name, text);
  return call<Char*>(name, text, rest...);
}

TEMPER_WRAP(char*, strdup, const char* text) { return use_string(Name::strdup, text); }
TEMPER_WRAP(wchar_t*, wcsdup, const wchar_t* text) { return use_string(Name::wcsdup, text); }

TEMPER_WRAP(char*, strndup, const char* text, size_t most) {
  if (known_room(text) < most) read_string(Name::strndup, text, most);
  return call<char*>(Name::strndup, text, most);
}

TEMPER_WRAP(char*, strrchr, const char* text, int wanted) {
  return use_string(Name::strrchr, text, wanted);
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

template <class T, class Value>
TEMPER_SLOW T* find_slow(const T* start, Value wanted, size_t most, Name name) {
  if (const size_t exact = room(start, most); exact < most) {
    if (T* found = call<T*>(name, start, wanted, exact)) return found;
    will_read(name, start, most);
  }
  return call<T*>(name, start, wanted, most);
}

TEMPER_WRAP(void*, memchr, const void* start, int wanted, size_t most) {
  if (surely_readable(start, most)) [[likely]] {
    if (void* next = known_definition(Name::memchr)) return call<void*>(next, start, wanted, most);
  }
  return find_slow(start, wanted, most, Name::memchr);
}

TEMPER_WRAP(wchar_t*, wmemchr, const wchar_t* start, wchar_t wanted, size_t most) {
  return find_slow(start, wanted, most, Name::wmemchr);
}

TEMPER_WRAP(void*, memrchr, const void* start, int wanted, size_t bytes) {
  will_read(Name::memrchr, start, bytes);
  return call<void*>(Name::memrchr, start, wanted, bytes);
}

TEMPER_WRAP(void*, memmem, const void* start, size_t most, const void* wanted, size_t bytes) {
  will_read(Name::memmem, wanted, bytes);
  if (const size_t exact = room(start, most); exact < most) {
    if (void* found = call<void*>(Name::memmem, start, exact, wanted, bytes)) return found;
    will_read(Name::memmem, start, most);
  }
  return call<void*>(Name::memmem, start, most, wanted, bytes);
}

// These searches take no count, so they run first. Their answer is withheld if it lies outside.
// `reach(answer)` is how many characters it depends on, or kEndless for the whole string.
template <class Result, class Char, class Wanted, class Reach>
TEMPER_INLINE Result search(Name name, const Char* text, Wanted wanted, Reach reach) {
  const size_t known = units<Char>(known_room(text));
  if (known == kEndless) return call<Result>(name, text, wanted);
  if (known == 0) will_read(name, text, 1);
  const auto answer = call<Result>(name, text, wanted);
  if (const size_t count = reach(answer); count > known) {
    if (count != kEndless || measure(text, known) == known) read_string(name, text, count);
  }
  return answer;
}

template <class Char, class Wanted>
TEMPER_INLINE Char* search_for_place(Name name, const Char* text, Wanted wanted) {
  return search<Char*>(name, text, wanted, [&](const Char* found) {
    if (found == nullptr) return kEndless;
    size_t length = 1;
    if constexpr (std::is_pointer_v<Wanted>) {
      if (name != Name::strpbrk) length = measure(wanted, kEndless);
    }
    return static_cast<size_t>(found - text) + length;
  });
}

#define TEMPER_SEARCH(name, Char, Wanted)                     \
  TEMPER_WRAP(Char*, name, const Char* text, Wanted wanted) { \
    return search_for_place(Name::name, text, wanted);        \
  }
TEMPER_SEARCH(strchr, char, int)
TEMPER_SEARCH(strchrnul, char, int)
TEMPER_SEARCH(wcschr, wchar_t, wchar_t)
TEMPER_SEARCH(strpbrk, char, const char*)
TEMPER_SEARCH(strstr, char, const char*)
TEMPER_SEARCH(wcsstr, wchar_t, const wchar_t*)

TEMPER_WRAP(size_t, strspn, const char* text, const char* set) {
  return search<size_t>(Name::strspn, text, set, [](size_t length) { return length + 1; });
}

TEMPER_WRAP(size_t, strcspn, const char* text, const char* set) {
  return search<size_t>(Name::strcspn, text, set, [](size_t length) { return length + 1; });
}

}  // namespace temper::copies
