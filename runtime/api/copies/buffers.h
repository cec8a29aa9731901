// The buffers of the calls that take a list of them.
#pragma once

#include <sys/socket.h>
#include <sys/uio.h>

#include "api/copies/checks.h"

namespace temper::copies {

// The kernel answers a wild list with EFAULT, so reading one here must not fault. The kernel is
// asked only about a list that is neither in the heap nor just above this frame.
TEMPER_SLOW inline bool can_read_list(Name name, const void* list, size_t bytes) {
  constexpr size_t kNear = 64 << 10;
  const uintptr_t start = as_address(list), frame = as_address(__builtin_frame_address(0));
  if (const size_t space = room(list, bytes); space != kEndless) {
    if (space < bytes) will_read(name, list, bytes);
    return space >= bytes;
  }
  if (start - frame < kNear && start - frame + bytes < kNear) return true;
  if (start == 0 || start + bytes < start) return false;
  return Linux::readable(between(round_down(start, Linux::page_size()), start + bytes));
}

inline bool is_checked(Direction direction) {
  return direction == Direction::kWrite ? Plan::checked_writes : Plan::checked_reads;
}

TEMPER_SLOW inline void check_vector(Name name, const iovec* vector, size_t count,
                                     Direction direction) {
  if (!is_checked(direction) || count == 0 || count > UIO_MAXIOV) return;
  if (!can_read_list(name, vector, count * sizeof *vector)) return;
  for (const iovec& part : std::span(vector, count)) {
    check(name, part.iov_base, part.iov_len, direction);
  }
}

inline void check_parts(Name name, const msghdr& message, Direction direction) {
  check_vector(name, message.msg_iov, message.msg_iovlen, direction);
  check(name, message.msg_control, message.msg_controllen, direction);
}

inline void check_message(Name name, const msghdr* message, Direction direction) {
  if (!is_checked(direction) || !can_read_list(name, message, sizeof *message)) return;
  check_parts(name, *message, direction);
}

inline void check_messages(Name name, const mmsghdr* messages, size_t count, Direction direction) {
  count = min<size_t>(count, UIO_MAXIOV);
  if (!is_checked(direction) || count == 0) return;
  if (!can_read_list(name, messages, count * sizeof *messages)) return;
  for (const mmsghdr& one : std::span(messages, count)) check_parts(name, one.msg_hdr, direction);
}

// Each defines a wrapper that runs `checks`, in which kSelf is its name, and passes the call on.
#define TEMPER_LIST(...) __VA_ARGS__
#define TEMPER_IO(Result, name, parameters, arguments, checks) \
  TEMPER_WRAP(Result, name, TEMPER_LIST parameters) {          \
    constexpr Name kSelf = Name::name;                         \
    checks;                                                    \
    return call<Result>(kSelf, TEMPER_LIST arguments);         \
  }

#define TEMPER_VECTOR_IO(name, direction, more_parameters, more_arguments)                         \
  TEMPER_IO(ssize_t, name, (int file, const iovec* vector, int count TEMPER_LIST more_parameters), \
            (file, vector, count TEMPER_LIST more_arguments),                                      \
            check_vector(kSelf, vector, static_cast<size_t>(count), Direction::direction))

}  // namespace temper::copies
