// Functions that search. One is refused only if its answer depends on a byte outside the block.
// No check looks further than the call itself would: a parser that calls strchr along a huge string
// stays linear.
#pragma once

#include "api/copies/checks.h"

// The macros take types, and only one file of a library includes this.
// NOLINTBEGIN(bugprone-macro-parentheses,misc-definitions-in-headers)
namespace temper::copies {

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

TEMPER_WRAP(void*, rawmemchr, const void* start, int wanted) {
  if (const size_t exact = room(start, kEndless); exact != kEndless) {
    if (void* found = call<void*>(Name::memchr, start, wanted, exact)) return found;
    will_read(Name::rawmemchr, start, exact + 1);
  }
  return call<void*>(Name::rawmemchr, start, wanted);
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
// `plain` is the function that searches.
// `reach(answer)` is how many characters it depends on, or kEndless for the whole string.
template <class Result, class Char, class Wanted, class Reach>
TEMPER_INLINE Result search(Name name, Name plain, const Char* text, Wanted wanted, Reach reach) {
  if constexpr (std::is_pointer_v<Wanted>) will_read_string(name, wanted);
  const size_t known = units<Char>(known_room(text));
  if (known == kEndless) return call<Result>(plain, text, wanted);
  if (known == 0) will_read(name, text, 1);
  const auto answer = call<Result>(plain, text, wanted);
  if (const size_t count = reach(answer); count > known) {
    if (count != kEndless || measure(text, known) == known) read_string(name, text, count);
  }
  return answer;
}

template <class Char, class Wanted>
TEMPER_INLINE Char* search_for_place(Name name, const Char* text, Wanted wanted) {
  return search<Char*>(name, name, text, wanted, [&](const Char* found) {
    if (found == nullptr) return kEndless;
    size_t length = 1;
    if constexpr (std::is_pointer_v<Wanted>) {
      if (name != Name::strpbrk && name != Name::wcspbrk) length = measure(wanted, kEndless);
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
TEMPER_SEARCH(wcschrnul, wchar_t, wchar_t)
TEMPER_SEARCH(index, char, int)
TEMPER_SEARCH(strcasestr, char, const char*)
TEMPER_SEARCH(wcspbrk, wchar_t, const wchar_t*)
TEMPER_SEARCH(strpbrk, char, const char*)
TEMPER_SEARCH(strstr, char, const char*)
TEMPER_SEARCH(wcsstr, wchar_t, const wchar_t*)

template <class Char>
TEMPER_INLINE size_t search_for_length(Name name, Name plain, const Char* text, const Char* set) {
  return search<size_t>(name, plain, text, set, [](size_t length) { return length + 1; });
}

#define TEMPER_SPAN(name, Char)                                  \
  TEMPER_WRAP(size_t, name, const Char* text, const Char* set) { \
    return search_for_length(Name::name, Name::name, text, set); \
  }
TEMPER_SPAN(strspn, char)
TEMPER_SPAN(strcspn, char)
TEMPER_SPAN(wcsspn, wchar_t)
TEMPER_SPAN(wcscspn, wchar_t)

// It overwrites the character at which its search ends, so the search is made beforehand too.
TEMPER_WRAP(char*, strsep, char** rest, const char* set) {
  if (*rest != nullptr) search_for_length(Name::strsep, Name::strcspn, *rest, set);
  return call<char*>(Name::strsep, rest, set);
}

}  // namespace temper::copies
// NOLINTEND(bugprone-macro-parentheses,misc-definitions-in-headers)
