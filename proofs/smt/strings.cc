// The wrappers that must measure, compare or search before they know what a call touches.
//
// Strings of any length and contents are known by three arbitrary numbers: where each ends, and
// where a search succeeds or a comparison first differs. Each is in characters.
#include "wrappers.h"

namespace temper {
namespace {

constexpr size_t kEndless = SIZE_MAX;

size_t unit, target_length, source_length, place;
bool passes_on;  // the wrapper only checks, and then makes the program's call
int order;

size_t length_of(uintptr_t text) { return text == to->pointer ? target_length : source_length; }

// ---- The C library. What a wrapper asks of it for its own ends must stay inside the block too.

void reads(uintptr_t start, size_t count) {
  proof_require(!Plan::checked_reads || count * unit <= side_of(start).room(),
                "no check reads outside a block");
}

size_t measure(uintptr_t text) { return reads(text, length_of(text) + 1), length_of(text); }

size_t measure_up_to(uintptr_t text, size_t most) {
  return reads(text, min(length_of(text) + 1, most)), min(length_of(text), most);
}

uintptr_t find(uintptr_t start, int /*wanted*/, size_t most) {
  return reads(start, min(place + 1, most)), place < most ? start + place * unit : 0;
}

uintptr_t find_bytes(uintptr_t start, size_t most, uintptr_t wanted, size_t bytes) {
  reads(wanted, bytes), reads(start, min(place + bytes, most));
  return place + bytes <= most ? start + place : 0;
}

// Strings that agree up to the end of one have the same length.
size_t last_compared(bool strings) { return strings ? min(place, target_length) : place; }

template <bool kStrings>
int compare_up_to(uintptr_t a, uintptr_t b, size_t most) {
  proof_require(a == to->pointer && b == from->pointer, "they are compared in the program's order");
  const size_t count = min(last_compared(kStrings) + 1, most);
  return reads(a, count), reads(b, count), place < count ? order : 0;
}

int compare(uintptr_t a, uintptr_t b) { return compare_up_to<true>(a, b, kEndless); }

size_t transform(uintptr_t /*target*/, uintptr_t text, size_t most) {
  reads(text, source_length + 1);
  proof_require(!Plan::checked_writes || min(place + 1, most) * unit <= to->room(),
                "it writes inside its block");
  return place;
}

// These take no count, so they run before the check.
template <class Wanted>
uintptr_t search(uintptr_t /*text*/, Wanted /*wanted*/) {
  return answer;
}

template <class Function>
void* as_definition(Function* function) {
  return reinterpret_cast<void*>(function);
}

Name counted_form;

void* definition(Name name) {
  if (name == wrapped && (passes_on || next != nullptr)) return next;
  const bool wide = unit > 1;
  if (name == (wide ? Name::wcslen : Name::strlen)) return as_definition(measure);
  if (name == (wide ? Name::libc_wcsnlen : Name::libc_strnlen)) return as_definition(measure_up_to);
  if (name == Name::memchr) return as_definition(find);
  if (name == Name::strcspn && wrapped == Name::strsep) return as_definition(search<size_t>);
  proof_require(name == counted_form, "only functions that do the same are called in its place");
  return as_definition(compare_up_to<true>);
}

// For a wrapper that may answer by other calls. `own` is the C library's function of its name.
template <class Result, class Own, class... Arguments>
void require_answer(Name name, Own own, Result due, Arguments... given) {
  wrapped = name, next = nullptr;
  if constexpr (!std::is_null_pointer_v<Own>) next = as_definition(own);
  void* const wrapper = proof_function(copies::kNames[copies::index_of(name)].text);
  proof_require(reinterpret_cast<Result (*)(Arguments...)>(wrapper)(given...) == due,
                "its answer is right");
  proof_require(may_write() && may_read(), "no answer depends on a byte outside a block");
}

size_t bytes(size_t count) { return count > kEndless / unit ? kEndless : count * unit; }

template <class Result, class... Arguments>
void passes(Name name, size_t writes, size_t reads_of_source, Arguments... given) {
  passes_on = true;
  require_wrapper<Result>(name, bytes(writes), bytes(reads_of_source), given...);
}

void compares(Name name, Name counted, bool strings, size_t most) {
  proof_assume(!strings ||
               (place > min(target_length, source_length) ? target_length == source_length : true));
  const size_t count = min(last_compared(strings) + 1, most);
  const int due = place < count ? order : 0;
  read = read_of_target = bytes(count), counted_form = counted;
  if (name != counted) return require_answer(name, compare, due, to->pointer, from->pointer);
  require_answer(name, strings ? compare_up_to<true> : compare_up_to<false>, due, to->pointer,
                 from->pointer, most);
}

// The target is the pattern or the set. A match takes `matched` characters, and with none the whole
// string is read.
template <class Wanted>
void searches(Name name, Wanted wanted, size_t matched, bool gives_length) {
  const bool found = gives_length || any_bool("it is found");
  proof_assume(!found || place + matched <= source_length + 1);
  answer = gives_length ? place : found ? from->pointer + place * unit : 0;
  read = bytes(found ? max<size_t>(place + matched, 1) : source_length + 1);
  if (sizeof wanted == sizeof(uintptr_t)) read_of_target = bytes(target_length + 1);
  require_answer(name, search<Wanted>, answer, from->pointer, wanted);
}

}  // namespace

// The writers come first, since a plan may leave the others alone.
PROOF string_wrapper(size_t which) {
  const Side target("target"), source("source");
  proof_assume(target.pointer != source.pointer && target.pointer != 0 && source.pointer != 0);
  to = &target, from = &source;
  answer = proof_any("the C library's answer");
  target_length = any_bits("the target's length", 52), source_length = any_bits("the source's", 52);
  place = any_bits("the place", 52),
  order = static_cast<int>(1 + any_below("order - 1", UINT32_MAX));
  stand_in_for_the_heap();
  replace(
      "copies::known_definition", +[](Name name) { return defined_as(name, definition(name)); });

  const size_t t = target.pointer, s = source.pointer, n = proof_any("count"),
               more = proof_any("another argument");
  const size_t whole = source_length + 1, some = min(whole, n), length = min(source_length, n);
  const int letter = static_cast<int>(any_bits("a character", 32));
  size_t row = 0;
#define TEMPER_ROW(width, ...) \
  if (row++ == which) return unit = (width), __VA_ARGS__
#define TEMPER_BOTH(name, wide, how, ...)      \
  TEMPER_ROW(1, how(Name::name, __VA_ARGS__)); \
  TEMPER_ROW(sizeof(wchar_t), how(Name::wide, __VA_ARGS__))
#define TEMPER_WRITER(name, wide, ...)                  \
  TEMPER_BOTH(name, wide, passes<size_t>, __VA_ARGS__); \
  TEMPER_BOTH(__##name##_chk, __##wide##_chk, passes<size_t>, __VA_ARGS__, more)
  TEMPER_WRITER(strcpy, wcscpy, whole, whole, t, s);
  TEMPER_WRITER(stpcpy, wcpcpy, whole, whole, t, s);
  TEMPER_WRITER(strncpy, wcsncpy, n, some, t, s, n);
  TEMPER_WRITER(stpncpy, wcpncpy, n, some, t, s, n);
  TEMPER_WRITER(strcat, wcscat, target_length + whole, whole, t, s);
  TEMPER_WRITER(strncat, wcsncat, n != 0 ? target_length + length + 1 : 0, some, t, s, n);
  TEMPER_ROW(1,
             passes<size_t>(Name::memccpy, min(place + 1, n), min(place + 1, n), t, s, letter, n));
  const auto transforms = [&](Name name, int /*nothing*/) {
    written = bytes(min(place + 1, n)), read = bytes(whole);
    require_answer(name, transform, place, t, s, n);
  };
  TEMPER_BOTH(strxfrm, wcsxfrm, transforms, 0);

  const auto answers = [](Name name, size_t reads_of_source, auto own, size_t due, auto... given) {
    read = bytes(reads_of_source), require_answer(name, own, due, given...);
  };
  TEMPER_BOTH(strlen, wcslen, answers, whole, nullptr, source_length, s);
  TEMPER_BOTH(strnlen, wcsnlen, answers, some, nullptr, length, s, n);
  TEMPER_BOTH(memchr, wmemchr, answers, min(place + 1, n), find, place < n ? s + place * unit : 0,
              s, letter, n);
  TEMPER_ROW(1, answers(Name::rawmemchr, place + 1, search<int>, answer = s + place, s, letter));
  const size_t part = more >> 12;
  TEMPER_ROW(1, read_of_target = part,
             answers(Name::memmem, min(place + part, n), find_bytes,
                     place + part <= n ? s + place : 0, s, n, t, part));
  TEMPER_BOTH(strdup, wcsdup, passes<size_t>, 0, whole, s);
  TEMPER_BOTH(strrchr, wcsrchr, passes<size_t>, 0, whole, s, letter);
  TEMPER_ROW(1, passes<size_t>(Name::__strdup, 0, whole, s));
  TEMPER_ROW(1, passes<size_t>(Name::rindex, 0, whole, s, letter));
  TEMPER_ROW(1, passes<size_t>(Name::strndup, 0, some, s, n));
  TEMPER_ROW(1, passes<size_t>(Name::__strndup, 0, some, s, n));
  TEMPER_ROW(1, passes<size_t>(Name::memrchr, 0, n, s, letter, n));
  const auto collates = [&](Name name, int /*nothing*/) {
    read_of_target = bytes(target_length + 1), passes<int>(name, 0, whole, t, s);
  };
  TEMPER_BOTH(strcoll, wcscoll, collates, 0);
  TEMPER_ROW(1, compares(Name::memcmp, Name::memcmp, false, n));
  TEMPER_ROW(1, compares(Name::bcmp, Name::bcmp, false, n));
  TEMPER_ROW(sizeof(wchar_t), compares(Name::wmemcmp, Name::wmemcmp, false, n));
#define TEMPER_COMPARISON(width, name, counted)                           \
  TEMPER_ROW(width, compares(Name::name, Name::counted, true, kEndless)); \
  TEMPER_ROW(width, compares(Name::counted, Name::counted, true, n))
  TEMPER_COMPARISON(1, strcmp, strncmp);
  TEMPER_COMPARISON(1, strcasecmp, strncasecmp);
  TEMPER_COMPARISON(sizeof(wchar_t), wcscmp, wcsncmp);
  TEMPER_COMPARISON(sizeof(wchar_t), wcscasecmp, wcsncasecmp);
  TEMPER_BOTH(strchr, wcschr, searches, letter, 1, false);
  TEMPER_BOTH(strchrnul, wcschrnul, searches, letter, 1, false);
  TEMPER_ROW(1, searches(Name::index, letter, 1, false));
  TEMPER_BOTH(strpbrk, wcspbrk, searches, t, 1, false);
  TEMPER_BOTH(strstr, wcsstr, searches, t, target_length, false);
  TEMPER_ROW(1, searches(Name::strcasestr, t, target_length, false));
  TEMPER_BOTH(strspn, wcsspn, searches, t, 1, true);
  TEMPER_BOTH(strcspn, wcscspn, searches, t, 1, true);
  const auto separates = [&] {
    const uintptr_t rest = any_bool("the text is used up") ? 0 : s;
    proof_assume(place <= source_length);
    answer = place, read_of_target = rest != 0 ? target_length + 1 : 0;
    passes<size_t>(Name::strsep, 0, rest != 0 ? place + 1 : 0, as_address(&rest), t);
  };
  TEMPER_ROW(1, separates());
  proof_require(false, "the case is a wrapper");
}

}  // namespace temper
