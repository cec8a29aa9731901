// Calls that fill a buffer from outside the program. How much arrives is for others to say, so the
// whole length that a call offers must be the block's, as with _FORTIFY_SOURCE.
#pragma once

#include "api/copies/buffers.h"

// The macros take types, and only one file of a library includes this.
// NOLINTBEGIN(bugprone-macro-parentheses,misc-definitions-in-headers)
namespace temper::copies {

// The function and its fortified form, which has the buffer's size as its last parameter.
#define TEMPER_INPUT(Result, name, parameters, arguments)                      \
  TEMPER_IO(Result, name, parameters, arguments, will_write(kSelf, to, bytes)) \
  TEMPER_IO(Result, __##name##_chk, (TEMPER_LIST parameters, size_t own),      \
            (TEMPER_LIST arguments, own), will_write(kSelf, to, bytes))

// clang-format off
TEMPER_INPUT(ssize_t, read, (int file, void* to, size_t bytes), (file, to, bytes))
TEMPER_INPUT(ssize_t, pread, (int file, void* to, size_t bytes, off_t at), (file, to, bytes, at))
TEMPER_INPUT(ssize_t, pread64, (int file, void* to, size_t bytes, off_t at), (file, to, bytes, at))
TEMPER_INPUT(char*, getcwd, (char* to, size_t bytes), (to, bytes))
TEMPER_INPUT(int, gethostname, (char* to, size_t bytes), (to, bytes))
TEMPER_INPUT(ssize_t, readlink, (const char* path, char* to, size_t bytes), (path, to, bytes))
TEMPER_INPUT(ssize_t, readlinkat, (int folder, const char* path, char* to, size_t bytes),
             (folder, path, to, bytes))

TEMPER_IO(ssize_t, getrandom, (void* to, size_t bytes, unsigned flags), (to, bytes, flags),
          will_write(kSelf, to, bytes))
TEMPER_IO(int, getentropy, (void* to, size_t bytes), (to, bytes), will_write(kSelf, to, bytes))
TEMPER_IO(ssize_t, getdents64, (int folder, void* to, size_t bytes), (folder, to, bytes),
          will_write(kSelf, to, bytes))

TEMPER_IO(ssize_t, recv, (int file, void* to, size_t bytes, int flags), (file, to, bytes, flags),
          will_write(kSelf, to, bytes))
TEMPER_IO(ssize_t, __recv_chk, (int file, void* to, size_t bytes, size_t own, int flags),
          (file, to, bytes, own, flags), will_write(kSelf, to, bytes))
TEMPER_IO(ssize_t, recvfrom, (int file, void* to, size_t bytes, int flags, void* peer, void* size),
          (file, to, bytes, flags, peer, size), will_write(kSelf, to, bytes))
TEMPER_IO(ssize_t, __recvfrom_chk,
          (int file, void* to, size_t bytes, size_t own, int flags, void* peer, void* size),
          (file, to, bytes, own, flags, peer, size), will_write(kSelf, to, bytes))

#define TEMPER_ITEM_INPUT(name)                                                                   \
  TEMPER_IO(size_t, name, (void* to, size_t size, size_t count, void* stream),                    \
            (to, size, count, stream), will_write(kSelf, to, product(size, count)))               \
  TEMPER_IO(size_t, __##name##_chk,                                                               \
            (void* to, size_t own, size_t size, size_t count, void* stream),                      \
            (to, own, size, count, stream), will_write(kSelf, to, product(size, count)))
TEMPER_ITEM_INPUT(fread)
TEMPER_ITEM_INPUT(fread_unlocked)

#define TEMPER_LINE_INPUT(name, Char)                                                             \
  TEMPER_IO(Char*, name, (Char* to, int count, void* stream), (to, count, stream),                \
            will_write(kSelf, to, static_cast<size_t>(max(count, 0))))                            \
  TEMPER_IO(Char*, __##name##_chk, (Char* to, size_t own, int count, void* stream),               \
            (to, own, count, stream), will_write(kSelf, to, static_cast<size_t>(max(count, 0))))
TEMPER_LINE_INPUT(fgets, char)
TEMPER_LINE_INPUT(fgets_unlocked, char)
TEMPER_LINE_INPUT(fgetws, wchar_t)
TEMPER_LINE_INPUT(fgetws_unlocked, wchar_t)

TEMPER_VECTOR_IO(readv, kWrite, (), ())
TEMPER_VECTOR_IO(preadv, kWrite, (, off_t at), (, at))
TEMPER_VECTOR_IO(preadv64, kWrite, (, off_t at), (, at))
TEMPER_VECTOR_IO(preadv2, kWrite, (, off_t at, int flags), (, at, flags))
TEMPER_VECTOR_IO(preadv64v2, kWrite, (, off_t at, int flags), (, at, flags))

TEMPER_IO(ssize_t, recvmsg, (int file, msghdr* message, int flags), (file, message, flags),
          check_message(kSelf, message, Direction::kWrite))
TEMPER_IO(int, recvmmsg, (int file, mmsghdr* messages, unsigned count, int flags, void* timeout),
          (file, messages, count, flags, timeout),
          check_messages(kSelf, messages, count, Direction::kWrite))
// clang-format on

}  // namespace temper::copies
// NOLINTEND(bugprone-macro-parentheses,misc-definitions-in-headers)
