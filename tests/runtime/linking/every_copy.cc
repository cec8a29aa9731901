// Calls each checked function at a block's very end, one unit past it, and after its free.
// Prints the name of each that gave libc's answer to the first and refused the others.
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdarg>
#include <string>

#include "check.h"
#include "every_copy.h"

namespace {

constexpr size_t kOffset = 8, kSmall = 44, kLarge = 140004, kSpare = 16;
constexpr int kUntouched = 42;

alignas(8) char other[kLarge + kSpare], before[kLarge];
char* block;
size_t size;

void fill(char* to, size_t bytes, size_t unit, bool terminated) {
  for (size_t i = 0; i < bytes; i++) to[i] = i % unit == 0 ? 'x' : 0;
  if (terminated) to[bytes - unit] = 0;
}

template <class T>
long word(T* pointer) {
  return reinterpret_cast<long>(pointer);
}

// All arguments are words, which both architectures pass alike to any function.
std::pair<long, int> call(void* function, const Call& row, size_t count) {
  const bool wide = row.unit > 1;
  iovec parts[] = {{other, 0}, {block + kOffset, count}};
  mmsghdr message{};
  message.msg_hdr.msg_iov = parts;
  message.msg_hdr.msg_iovlen = 2;
  int ends[2];
  CHECK(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends) == 0);
  CHECK(write(ends[1], "datagram", 8) == 8);
  const int file = memfd_create("copies", 0);
  CHECK(pwrite(file, "one line\n", 9, 0) == 9);
  FILE* stream = fdopen(file, "r+");
  long a[7] = {}, *next = a;
  for (const char* letter = row.arguments; *letter != 0; letter++, next++) {
    // clang-format off
    switch (*letter) {
      case 'B': *next = word(block + kOffset); break;
      case 'P': *next = word(&parts[1].iov_base); break;
      case 'o': *next = word(other); break;
      case 'n': *next = static_cast<long>(count); break;
      case 'e': *next = 1 << 20; break;
      case 'f': *next = file; break;
      case 'F': *next = word(stream); break;
      case 's': *next = ends[0]; break;
      case 'v': *next = word(parts); break;
      case 'm': *next = word(&message); break;
      case '%': *next = wide ? word(L"%ls") : word("%s"); break;
      case 'X': *next = wide ? word(L"x") : word("x"); break;
      case 'Y': *next = wide ? word(L"y") : word("y"); break;
      case 'y': *next = 'y'; break;
      case 'p': *next = word("/proc/self/cwd"); break;
      case 'l': break;
      default: *next = *letter - '0';
    }
    // clang-format on
  }
  const auto invoke = [](void* target, long* words, long* list, ...) {
    va_list rest;
    va_start(rest, list);
    if (list != nullptr) *list = word(&rest);
    errno = 0;
    const long result = reinterpret_cast<long (*)(...)>(target)(
        words[0], words[1], words[2], words[3], words[4], words[5], words[6]);
    va_end(rest);
    return result;
  };
  const char* list = strchr(row.arguments, 'l');
  long result = invoke(function, a, list != nullptr ? a + (list - row.arguments) : nullptr, other);
  const int error = errno;
  if (row.result == kNone) result = 0;
  if (row.result == kInt) result = static_cast<int>(result);
  if (row.result == kNew) result = *reinterpret_cast<unsigned char*>(result);
  fclose(stream);
  close(ends[0]);
  close(ends[1]);
  return {result, error};
}

// `excess` is 0 or 1. A string in the block has its terminator only when there is none.
size_t prepare(const Call& row, size_t excess) {
  const size_t count = (size - kOffset) / row.unit + excess;
  fill(block, size, row.unit, excess == 0);
  fill(other, count * row.unit, row.unit, true);
  if (strstr(row.name, "cat") != nullptr) *(row.writes ? block + kOffset : other) = 0;
  std::copy_n(block, size, before);
  return count;
}

void expect_libcs_answer(const Call& row, void* function) {
  static void* const libc = dlopen("libc.so.6", RTLD_LAZY | RTLD_NOLOAD);
  const auto expected = call(dlsym(libc, row.name), row, prepare(row, 0));
  const std::string contents(block, size);
  check(call(function, row, prepare(row, 0)) == expected, row.name);
  check(row.result == kRandom || contents == std::string(block, size), row.name);
}

void expect_refusal(const Call& row, void* function, bool freed) {
  static bool compares;
  const int report = memfd_create("report", 0);
  const size_t count = prepare(row, freed ? 0 : 1);
  const pid_t child = fork();
  if (child == 0) {
    // Wide text cannot be measured without being written, so it fills its block first.
    compares = !freed && strstr(row.name, "swprintf") == nullptr;
    signal(SIGABRT,
           [](int) { _exit(!compares || memcmp(before, block, size) == 0 ? kUntouched : 2); });
    dup2(report, STDERR_FILENO);
    if (freed) free(block);
    call(function, row, count);
    _exit(0);
  }
  int status = 0;
  CHECK(waitpid(child, &status, 0) == child);
  check(WIFEXITED(status) && WEXITSTATUS(status) == kUntouched, row.name);
  char expected[100], line[100] = {};
  const int length =
      snprintf(expected, sizeof expected,
               freed ? "temper: %s after free of %p (" : "temper: out-of-bounds %s of %p (",
               row.writes ? "write" : "read", static_cast<void*>(block));
  CHECK(pread(report, line, static_cast<size_t>(length), 0) == length);
  check(strcmp(line, expected) == 0, line);
  close(report);
}

// A neighbour's own `read` is what dlsym finds, but a caller that was linked names glibc's version.
void* find(const char* name) {
  void* const found = dlsym(RTLD_DEFAULT, name);
  Dl_info home{};
  if (dladdr(found, &home) == 0 || strstr(home.dli_fname, "neighbour") == nullptr) return found;
  void* const on_x86 = dlvsym(RTLD_DEFAULT, name, "GLIBC_2.2.5");
  return on_x86 != nullptr ? on_x86 : dlvsym(RTLD_DEFAULT, name, "GLIBC_2.17");
}

}  // namespace

int main() {
  for (const Call& row : kCalls) {
    void* const function = find(row.name);
    for (const size_t bytes : {kSmall, kLarge}) {
      block = static_cast<char*>(malloc(size = bytes));
      CHECK(is_tempers(block));
      expect_libcs_answer(row, function);
      CHECK(malloc_usable_size(block) == size);
      expect_refusal(row, function, false);
      if (bytes == kSmall) expect_refusal(row, function, true);
      free(block);
    }
    say(row.name);
    say("\n");
  }
}
