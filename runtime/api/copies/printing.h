// sprintf and its kin. The size that a caller gives is only a bound, so they are checked for what
// they would really write. Each passes its call on to the form that takes a va_list.
#pragma once

#include <cerrno>
#include <cstdarg>

#include "api/copies/checks.h"

// The macros take types, and only one file of a library includes this.
// NOLINTBEGIN(bugprone-macro-parentheses,misc-definitions-in-headers)
namespace temper::copies {

// What a fortified caller adds.
struct Fortified {
  bool on;
  int level;
  size_t size;
};

inline constexpr Fortified kPlain = {false, 0, kEndless};
constexpr Fortified fortify(int level, size_t size) { return {true, level, size}; }

template <class Char>
struct Printing {
  Name name;
  Char* to;
  bool counted;
  size_t most;
  const Char* format;
  Fortified fortified;

  int into(Char* buffer, size_t count, size_t own, va_list arguments) const {
    constexpr bool kWide = sizeof(Char) > 1;
    if (!fortified.on) {
      const Name narrow = counted ? Name::vsnprintf : Name::libc_vsnprintf;
      return call<int>(kWide ? Name::vswprintf : narrow, buffer, count, format, arguments);
    }
    return call<int>(kWide ? Name::__vswprintf_chk : Name::__vsnprintf_chk, buffer, count,
                     fortified.level, own, format, arguments);
  }

  int as_asked(va_list arguments) const {
    if (counted) return into(to, most, fortified.size, arguments);
    if (!fortified.on) return call<int>(Name::vsprintf, to, format, arguments);
    return call<int>(Name::__vsprintf_chk, to, fortified.level, fortified.size, format, arguments);
  }
};

// The text is made on the stack first. Only one too long for that is made twice.
TEMPER_SLOW inline int print_within(size_t space, const Printing<char>& job, va_list arguments) {
  char trial[256];
  va_list again;
  va_copy(again, arguments);
  const int length = job.into(trial, sizeof trial, sizeof trial, again);
  va_end(again);
  if (length < 0)
    return job.into(job.to, min(space, job.fortified.size), job.fortified.size, arguments);
  const size_t bytes = static_cast<size_t>(length) + 1;
  if (bytes > space) will_write(job.name, job.to, min(bytes, job.most));
  if (bytes > min(min(sizeof trial, job.fortified.size), job.most)) return job.as_asked(arguments);
  call<void*>(Name::memcpy, job.to, &trial[0], bytes);
  return length;
}

// Wide text cannot be measured beforehand, so the block is filled to its end before the refusal.
TEMPER_SLOW inline int print_within(size_t space, const Printing<wchar_t>& job, va_list arguments) {
  if (space == 0) will_write(job.name, job.to, 1);
  const int before = errno;
  if (before == EILSEQ) errno = 0;
  const int length = job.into(job.to, space, job.fortified.size, arguments);
  if (length < 0 && errno != EILSEQ) will_write(job.name, job.to, space + 1);
  if (length >= 0) errno = before;
  return length;
}

template <class Char>
TEMPER_SLOW int print(const Printing<Char>& job, va_list arguments) {
  if constexpr (Plan::checked_writes) {
    const size_t space = room(job.to, job.most);
    const bool libc_refuses = job.counted && job.most > job.fortified.size;
    if (space < job.most && !libc_refuses) return print_within(space, job, arguments);
  }
  return job.as_asked(arguments);
}

// Defines the form with a va_list and the variadic one. The parameters come before the format.
#define TEMPER_PRINT(name, listed, Char, counted, most, fortified, ...)                            \
  TEMPER_WRAP(int, listed, Char* to, __VA_ARGS__ __VA_OPT__(, ) const Char* format,                \
              va_list arguments) {                                                                 \
    return print<Char>({Name::listed, to, counted, most, format, fortified}, arguments);           \
  }                                                                                                \
  TEMPER_WRAP(int, name, Char* to, __VA_ARGS__ __VA_OPT__(, ) const Char* format, ...) {           \
    va_list arguments;                                                                             \
    va_start(arguments, format);                                                                   \
    const int length = print<Char>({Name::name, to, counted, most, format, fortified}, arguments); \
    va_end(arguments);                                                                             \
    return length;                                                                                 \
  }
TEMPER_PRINT(sprintf, vsprintf, char, false, kEndless, kPlain)
TEMPER_PRINT(snprintf, vsnprintf, char, true, most, kPlain, size_t most)
TEMPER_PRINT(swprintf, vswprintf, wchar_t, true, most, kPlain, size_t most)
TEMPER_PRINT(__sprintf_chk, __vsprintf_chk, char, false, kEndless, fortify(level, own), int level,
             size_t own)
TEMPER_PRINT(__snprintf_chk, __vsnprintf_chk, char, true, most, fortify(level, own), size_t most,
             int level, size_t own)
TEMPER_PRINT(__swprintf_chk, __vswprintf_chk, wchar_t, true, most, fortify(level, own), size_t most,
             int level, size_t own)

}  // namespace temper::copies
// NOLINTEND(bugprone-macro-parentheses,misc-definitions-in-headers)
