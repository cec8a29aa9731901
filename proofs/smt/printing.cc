// The wrappers of sprintf and its kin, for a text of any length. The checker does not follow the
// arguments that a format consumes.
#include <cerrno>

#include "wrappers.h"

namespace temper {
namespace {

int length;  // of the whole text, or below 0 if it cannot be made
size_t its_format, its_level, filled;

size_t text_bytes(size_t most) {
  return length < 0 ? most : min(static_cast<size_t>(length) + 1, most);
}

int print(uintptr_t buffer, size_t most, size_t format) {
  proof_require(format == its_format, "the program's format is used");
  if (buffer != to->pointer)
    return proof_require(most <= 256, "a trial keeps to its own buffer"), length;
  filled = text_bytes(most);
  proof_require(!Plan::checked_writes || filled <= to->room(), "no text is written past its block");
  return length;
}

int print_fortified(uintptr_t buffer, size_t most, int level, size_t own, size_t format) {
  proof_require(level == static_cast<int>(its_level), "it stays as fortified as it was");
  if (most > own) proof_stop();  // the C library ends the process
  return print(buffer, most, format);
}

void* definition(Name name) {
  static constexpr auto plain = [](auto* function) { return reinterpret_cast<void*>(function); };
  switch (name) {
    case Name::vsnprintf:
    case Name::libc_vsnprintf:
      return plain(
          +[](uintptr_t at, size_t most, size_t format, void*) { return print(at, most, format); });
    case Name::vsprintf:
      return plain(+[](uintptr_t at, size_t format, void*) { return print(at, SIZE_MAX, format); });
    case Name::__vsnprintf_chk:
      return plain(+[](uintptr_t at, size_t most, int level, size_t own, size_t format, void*) {
        return print_fortified(at, most, level, own, format);
      });
    case Name::__vsprintf_chk:
      return plain(+[](uintptr_t at, int level, size_t own, size_t format, void*) {
        if (length >= 0 && text_bytes(SIZE_MAX) > own) proof_stop();
        return print_fortified(at, own, level, own, format);
      });
    default:
      proof_require(name == Name::memcpy, "only the trial is copied");
      return plain(+[](uintptr_t at, void*, size_t bytes) {
        proof_require(at == to->pointer && bytes <= min<size_t>(to->room(), 256),
                      "the trial is copied inside its block");
        return filled = bytes, at;
      });
  }
}

bool is_variadic;

template <class... Arguments>
int call_wrapper(Name listed, Name variadic, Arguments... given) {
  const char* const name = copies::kNames[copies::index_of(is_variadic ? variadic : listed)].text;
  if (is_variadic) return call<int>(name, to->pointer, given..., its_format);
  return call<int>(name, to->pointer, given..., its_format, proof_object("arguments", 32));
}

// A wide text that does not fit is a failure too, but one that does not set errno to EILSEQ.
int error_number;
size_t its_size;

int print_wide(uintptr_t buffer, size_t most, size_t format, void* /*arguments*/) {
  proof_require(buffer == to->pointer && format == its_format, "the program's call is made");
  proof_require(
      !Plan::checked_writes || to->room() == SIZE_MAX || most <= to->room() / sizeof(wchar_t),
      "no text is written past its block");
  calls++;
  if (length < 0) error_number = EILSEQ;
  return length < 0 || static_cast<size_t>(length) >= most ? -1 : length;
}

int print_wide_fortified(uintptr_t buffer, size_t most, int level, size_t own, size_t format,
                         void* list) {
  proof_require(level == static_cast<int>(its_level) && own == its_size,
                "it stays as fortified as it was");
  if (most > own) proof_stop();
  return print_wide(buffer, most, format, list);
}

template <class... Arguments>
void require_wide_printing(Name listed, Name variadic, size_t most, Arguments... given) {
  const int before = error_number = static_cast<int>(any_bits("errno", 12));
  replace("__errno_location", +[] { return &error_number; });
  wrapped = listed, replace("copies::known_definition", own_definition);
  next = sizeof...(given) == 0 ? reinterpret_cast<void*>(print_wide)
                               : reinterpret_cast<void*>(print_wide_fortified);
  written = sizeof(wchar_t) * (length < 0 ? min<size_t>(most, 1) : text_bytes(most));
  const int result = call_wrapper(listed, variadic, most, given...);
  const bool fits = length >= 0 && static_cast<size_t>(length) < most;
  proof_require(calls == 1 && result == (fits ? length : -1) && may_write(),
                "it answers as the C library would, unless the text leaves its block");
  proof_require(error_number == (length < 0 ? EILSEQ : before), "errno is as it would be");
  proof_require(sizeof...(given) == 0 || most <= its_size, "the C library's own refusal stands");
}

template <class... Arguments>
void require_printing(Name listed, Name variadic, size_t most, Arguments... given) {
  written = length < 0 ? 0 : text_bytes(most);
  const int result = call_wrapper(listed, variadic, given...);
  proof_require(result == length && (length < 0 || filled == written),
                "the text is written whole, or as far as was asked");
}

}  // namespace

// The odd cases are the variadic forms.
PROOF printing_wrapper(size_t which) {
  is_variadic = which % 2 != 0, which /= 2;
  const Side target("target");
  to = from = &target;
  length = static_cast<int>(any_bits("length", 32));
  its_format = proof_any("format"), its_level = any_bits("level", 32);
  stand_in_for_the_heap();
  replace(
      "copies::known_definition", +[](Name name) { return defined_as(name, definition(name)); });
  const size_t most = proof_any("count"),
               own = its_size = proof_any("the size that the caller knew");
  const int level = static_cast<int>(its_level);
  if (which == 0) require_printing(Name::vsprintf, Name::sprintf, SIZE_MAX);
  if (which == 1) require_printing(Name::vsnprintf, Name::snprintf, most, most);
  if (which == 2) require_printing(Name::__vsprintf_chk, Name::__sprintf_chk, SIZE_MAX, level, own);
  if (which == 3)
    require_printing(Name::__vsnprintf_chk, Name::__snprintf_chk, most, most, level, own);
  if (which == 4) require_wide_printing(Name::vswprintf, Name::swprintf, most);
  if (which == 5)
    require_wide_printing(Name::__vswprintf_chk, Name::__swprintf_chk, most, level, own);
}

}  // namespace temper
