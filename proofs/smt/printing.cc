// The wrappers of vsprintf and its narrow kin, for a text of any length. Each variadic form makes
// the same call as one of these.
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

template <class... Arguments>
void require_printing(Name name, size_t most, Arguments... given) {
  written = length < 0 ? 0 : text_bytes(most);
  void* const wrapper = proof_function(copies::kNames[copies::index_of(name)].text);
  void* const list = proof_object("arguments", 32);
  const int result = reinterpret_cast<int (*)(uintptr_t, Arguments..., size_t, void*)>(wrapper)(
      to->pointer, given..., its_format, list);
  proof_require(result == length && (length < 0 || filled == written),
                "the text is written whole, or as far as was asked");
}

}  // namespace

PROOF printing_wrapper(size_t which) {
  const Side target("target");
  to = from = &target;
  length = static_cast<int>(any_bits("length", 32));
  its_format = proof_any("format"), its_level = any_bits("level", 32);
  stand_in_for_the_heap();
  replace("copies::known_definition", definition);
  const size_t most = proof_any("count"), own = proof_any("the size that the caller knew");
  const int level = static_cast<int>(its_level);
  if (which == 0) require_printing(Name::vsprintf, SIZE_MAX);
  if (which == 1) require_printing(Name::vsnprintf, most, most);
  if (which == 2) require_printing(Name::__vsprintf_chk, SIZE_MAX, level, own);
  if (which == 3) require_printing(Name::__vsnprintf_chk, most, most, level, own);
}

}  // namespace temper
