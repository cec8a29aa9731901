// Calls that send a buffer out of the program.
#pragma once

#include "api/copies/buffers.h"

namespace temper::copies {

#define TEMPER_OUTPUT(name, more_parameters, more_arguments)                                       \
  TEMPER_IO(ssize_t, name, (int file, const void* from, size_t bytes TEMPER_LIST more_parameters), \
            (file, from, bytes TEMPER_LIST more_arguments), will_read(kSelf, from, bytes))

// clang-format off
TEMPER_OUTPUT(write, (), ())
TEMPER_OUTPUT(pwrite, (, off_t at), (, at))
TEMPER_OUTPUT(pwrite64, (, off_t at), (, at))
TEMPER_OUTPUT(send, (, int flags), (, flags))
TEMPER_OUTPUT(sendto, (, int flags, const void* peer, socklen_t size), (, flags, peer, size))

TEMPER_IO(size_t, fwrite, (const void* from, size_t size, size_t count, void* stream),
          (from, size, count, stream), will_read(kSelf, from, product(size, count)))
TEMPER_IO(size_t, fwrite_unlocked, (const void* from, size_t size, size_t count, void* stream),
          (from, size, count, stream), will_read(kSelf, from, product(size, count)))

TEMPER_VECTOR_IO(writev, kRead, (), ())
TEMPER_VECTOR_IO(pwritev, kRead, (, off_t at), (, at))
TEMPER_VECTOR_IO(pwritev64, kRead, (, off_t at), (, at))
TEMPER_VECTOR_IO(pwritev2, kRead, (, off_t at, int flags), (, at, flags))
TEMPER_VECTOR_IO(pwritev64v2, kRead, (, off_t at, int flags), (, at, flags))

TEMPER_IO(ssize_t, sendmsg, (int file, const msghdr* message, int flags), (file, message, flags),
          check_message(kSelf, message, Direction::kRead))
TEMPER_IO(int, sendmmsg, (int file, mmsghdr* messages, unsigned count, int flags),
          (file, messages, count, flags), check_messages(kSelf, messages, count, Direction::kRead))
// clang-format on

}  // namespace temper::copies
