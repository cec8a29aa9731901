// Text of any length: a line that is made for a report, and the kernel's list of mappings.
#include <fcntl.h>
#include <sys/syscall.h>

#include <cerrno>

#include "os/line.h"
#include "world.h"

namespace temper {
namespace {

constexpr size_t kRoom = sizeof Line::text_;

Line* line;
size_t first_length, watched;
char letter_before;

char digit(size_t value) { return static_cast<char>(value < 10 ? '0' + value : 'a' + value - 10); }

// What a call was last given to print, and where that ended.
size_t last_number, last_base, last_end, prints;

Line* digits(Line* to, size_t number, size_t base) {
  const Contract contract;
  contract.needs(to == line && line->length() <= kRoom, "the line keeps to its buffer");
  const size_t length = line->length();
  const char before = line->text()[watched];
  if (contract.proving) {
    proof_require(body<Line*>(to, number, base) == line, "it gives its line");
    proof_require(number < base ? prints == 0
                                : prints == 1 && last_number == number / base && last_base == base,
                  "the higher digits come first");
    const size_t at = prints != 0 ? last_end : length;
    proof_require(line->length() == min(at + 1, kRoom) &&
                      (at == kRoom || line->text()[at] == digit(number % base)),
                  "and then the lowest");
  } else {
    proof_forget(line);
    last_number = prints++ == 0 ? number : last_number * base + number;
    last_base = base, last_end = line->length();
  }
  contract.gives(length <= line->length() && line->length() <= kRoom &&
                     (watched >= length || line->text()[watched] == before),
                 "digits only add to a line");
  return line;
}

void require_text() {
  static const char* text;
  static size_t length;
  length = any_bits("its length", 32), text = &any_object<char>("text", length + 1);
  proof_assume(text[length] == '\0');
  static constexpr auto require_copied = [](bool given, size_t done) {
    holds(given, line->length() == min(first_length + done, kRoom),
          "it is cut off at the line's end");
    holds(given,
          watched >= line->length() ||
              line->text()[watched] ==
                  (watched < first_length ? letter_before : text[watched - first_length]),
          "the text follows what was there");
  };
  proof_loop("Line::operator<<", 0, [](bool given) {
    if (given) proof_set_local("text", as_address(text + any_bits("letters done", 32)));
    const size_t done = proof_local("text") - as_address(text);
    holds(given, done <= length, "it keeps to the text");
    if (given) proof_assume(done == length || text[done] != '\0');
    require_copied(given, done);
  });
  *line << text;
  require_copied(false, length);
}

}  // namespace

PROOF line_of_text(size_t which) {
  line = &any_object<Line>("line"), line->length_ = first_length = proof_any("length", kRoom);
  watched = any_below("a letter", kRoom), letter_before = line->text()[watched];
  const size_t number = proof_any("number");
  replace("Line::digits", digits);
  if (which == 0) require_text();
  if (which == 1 || which == 2)
    proof_subject("Line::digits"), line->digits(number, which == 1 ? 10 : 16);
  if (which == 3) {
    line->hex(number);
    proof_require(prints == 1 && last_number == number && last_base == 16 &&
                      (watched - first_length >= 2 ||
                       line->text()[watched] == (watched == first_length ? '0' : 'x')),
                  "an address is 0x and its digits");
  }
  if (which == 4) {
    proof_require(line->room() == kRoom - first_length, "it knows its room");
    line->hex_byte(static_cast<uint8_t>(number));
    proof_require(prints == 2 && last_number == number % 256 && last_base == 16,
                  "a byte is two digits");
    line->clear(), proof_require(line->length() == 0, "it can be emptied");
  }
}

// The list is read only where the kernel takes any page for anonymous memory.
PROOF list_of_mappings(size_t /*only*/) {
  static long file, first_answer;
  static bool is_open, was_opened, is_advised;
  static size_t got, advice;
  static const char* buffer;
  file = static_cast<long>(proof_any("file")),
  first_answer = -static_cast<long>(any_bits("error", 12));
  replace(
      "system_call", +[](long number, uintptr_t a, uintptr_t b, uintptr_t c) -> long {
        if (number == SYS_madvise) {
          constexpr uintptr_t kWipeOnFork = 18, kKeepOnFork = 19;
          proof_require(c == (is_advised ? kKeepOnFork : kWipeOnFork),
                        "advice is taken back at once");
          const long answer = is_advised      ? 0
                              : advice++ == 0 ? first_answer
                                              : -long{any_bool("it is refused")};
          return is_advised = !is_advised && answer == 0, answer;
        }
        if (number == SYS_openat) {
          proof_require(c == (O_RDONLY | O_CLOEXEC), "the list is only read, and no child gets it");
          return is_open = was_opened = file >= 0, file;
        }
        proof_require(is_open && a == static_cast<uintptr_t>(file), "it uses its own file");
        if (number == SYS_close) return is_open = false, 0;
        buffer = static_cast<char*>(as_pointer(b)), got = any_bits("bytes read", 16);
        proof_require(number == SYS_read, "it only reads");
        __builtin_memset(as_pointer(b), 0, c);
        proof_forget(buffer), proof_assume(got <= c);
        return any_bool("the read fails") ? -EIO : static_cast<long>(got);
      });
  proof_loop("is_listed_with_a_file", 0, [](bool) {});
  proof_loop("is_listed_with_a_file", 1, [](bool given) {
    const char*& next = in_memory<const char*>("__begin3");
    if (given) next = buffer + any_bits("bytes done", 16);
    holds(given, as_address(next) - as_address(buffer) <= got, "it keeps to what was read");
  });
  const bool is_anonymous = Linux::is_anonymous({any_bits("page", 44) * 4096, 4096});
  proof_possible(was_opened, "the list is read");
  proof_require(!is_open && !is_advised, "it leaves nothing behind");
  proof_require(was_opened || is_anonymous == (first_answer != -EINVAL),
                "only a refusal says that it is a file's");
}

// Two lines of that list, each with any of the first sixteen pages at its ends and any inode.
PROOF listed_files(size_t /*only*/) {
  static char text[] = "?000-?000 rw-p 0 fd:01 ? a\n?000-?000 rw-p 0 fd:01 ? b\n";
  static constexpr size_t kLength = sizeof text - 1;
  static size_t reads;
  const size_t page = any_below("page", 16);
  bool is_a_files = false;
  for (char* at = text; at != text + kLength; at += kLength / 2) {
    const size_t start = any_below("start", 16), end = any_below("end", 16);
    const size_t inode = any_below("inode", 10);
    at[0] = digit(start), at[5] = digit(end), at[23] = digit(inode);
    is_a_files |= start <= page && page < end && inode != 0;
  }
  replace(
      "system_call", +[](long number, uintptr_t /*file*/, char* buffer) -> long {
        if (number != SYS_read || reads++ != 0) return 0;
        return __builtin_memcpy(buffer, text, kLength), kLength;
      });
  proof_require(Linux::is_anonymous({page * 4096, 4096}) != is_a_files,
                "a page is a file's just if a line with an inode covers it");
}

}  // namespace temper
