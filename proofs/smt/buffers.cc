// The wrappers of calls that take a list of buffers, of any length. One of them is watched.
#include <sys/socket.h>
#include <sys/uio.h>

#include "wrappers.h"

namespace temper {
namespace {

const iovec* parts;
size_t part_count, watched;
bool is_writer, was_checked, is_readable;

}  // namespace

// The writers come first, since a plan may leave the others alone.
PROOF vector_wrapper(size_t which) {
  part_count = any_bits("buffers", 32), watched = any_below("buffer", UIO_MAXIOV);
  parts = &any_object<iovec>("the list", part_count * sizeof(iovec));
  is_readable = any_bool("the list can be read");
  auto& message = any_object<msghdr>("message");
  message.msg_iov = const_cast<iovec*>(parts), message.msg_iovlen = part_count;
  const Side unchecked("nothing");
  to = from = &unchecked;
  answer = proof_any("the C library's answer");
  replace("copies::known_definition", own_definition);
  replace(
      "copies::can_read_list", +[](Name, const void* list, size_t bytes) {
        proof_require(bytes == (list == parts ? part_count * sizeof(iovec) : sizeof(msghdr)),
                      "all of a list is asked about");
        return is_readable;
      });
  replace(
      "copies::check", +[](Name, const void* start, size_t bytes, Direction direction) {
        proof_require(is_readable && (direction == Direction::kWrite) == is_writer,
                      "it is checked for what the call does");
        was_checked |= watched < part_count && start == parts[watched].iov_base &&
                       bytes == parts[watched].iov_len;
      });
  proof_loop("copies::check_vector", 0, [](bool given) {
    const iovec*& next_part = in_memory<const iovec*>("__begin2");
    if (given) next_part = parts + proof_any("buffers done", UIO_MAXIOV);
    const size_t done = as_address(next_part) - as_address(parts);
    holds(given, done % sizeof(iovec) == 0 && done <= part_count * sizeof(iovec),
          "it keeps to the list");
    holds(given, was_checked || watched * sizeof(iovec) >= done, "it misses no buffer");
  });

  const int file = static_cast<int>(any_bits("file", 32)),
            flags = static_cast<int>(any_bits("flags", 32));
  const int count = static_cast<int>(part_count);
  const size_t list = as_address(parts), at = proof_any("offset");
  size_t row = 0;
#define TEMPER_ROW(name, ...) \
  if (row++ == which) require_wrapper<size_t>(Name::name, 0, 0, file, __VA_ARGS__)
#define TEMPER_ROWS(verb, of_message)                 \
  TEMPER_ROW(verb##v, list, count);                   \
  TEMPER_ROW(p##verb##v, list, count, at);            \
  TEMPER_ROW(p##verb##v64, list, count, at);          \
  TEMPER_ROW(p##verb##v2, list, count, at, flags);    \
  TEMPER_ROW(p##verb##v64v2, list, count, at, flags); \
  TEMPER_ROW(of_message, as_address(&message), flags)
  is_writer = true;
  TEMPER_ROWS(read, recvmsg);
  if (calls == 0) is_writer = false;
  TEMPER_ROWS(write, sendmsg);
  const bool is_on = is_writer ? Plan::checked_writes : Plan::checked_reads;
  proof_require(calls == 1, "the case is a wrapper");
  proof_require(
      was_checked || !is_on || !is_readable || part_count > UIO_MAXIOV || watched >= part_count,
      "each buffer of a list that the kernel would take is checked");
}

}  // namespace temper
