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

// The calls on messages, of which one is watched. The case's bits say whether it sends, and whether
// it takes a list of them.
PROOF message_wrapper(size_t which) {
  static const mmsghdr* messages;
  static size_t count, bytes_due;
  static bool control_was_checked;
  const bool is_list = (which & 2) != 0;
  const auto given_count = static_cast<unsigned>(is_list ? any_bits("messages", 32) : 1);
  is_writer = (which & 1) == 0, is_readable = any_bool("the list can be read");
  count = min<size_t>(given_count, UIO_MAXIOV), watched = any_below("message", UIO_MAXIOV);
  bytes_due = is_list ? count * sizeof(mmsghdr) : sizeof(msghdr);
  messages = &any_object<mmsghdr>("the list", is_readable ? bytes_due : 0);
  const Side unchecked("nothing");
  to = from = &unchecked, answer = proof_any("the C library's answer");
  replace("copies::known_definition", own_definition);
  replace(
      "copies::can_read_list", +[](Name, const void* list, size_t bytes) {
        proof_require(list == messages && bytes == bytes_due, "all of a list is asked about");
        return is_readable;
      });
  static constexpr auto is_watched = [](Direction direction) {
    proof_require((direction == Direction::kWrite) == is_writer,
                  "it is checked for what the call does");
    return watched < count;
  };
  replace(
      "copies::check_vector", +[](Name, const iovec* list, size_t length, Direction direction) {
        was_checked |= is_watched(direction) && list == messages[watched].msg_hdr.msg_iov &&
                       length == messages[watched].msg_hdr.msg_iovlen;
      });
  replace(
      "copies::check", +[](Name, const void* start, size_t bytes, Direction direction) {
        control_was_checked |= is_watched(direction) &&
                               start == messages[watched].msg_hdr.msg_control &&
                               bytes == messages[watched].msg_hdr.msg_controllen;
      });
  proof_loop("copies::check_messages", 0, [](bool given) {
    const mmsghdr*& next_message = in_memory<const mmsghdr*>("__begin2");
    if (given) next_message = messages + proof_any("messages done", UIO_MAXIOV);
    const size_t done = as_address(next_message) - as_address(messages);
    holds(given, done % sizeof(mmsghdr) == 0 && done <= bytes_due, "it keeps to the list");
    holds(given, (was_checked && control_was_checked) || watched * sizeof(mmsghdr) >= done,
          "it misses no message");
  });
  const int file = static_cast<int>(any_bits("file", 32)),
            flags = static_cast<int>(any_bits("flags", 32));
  const size_t list = as_address(messages);
  if (!is_list)
    require_wrapper<size_t>(is_writer ? Name::recvmsg : Name::sendmsg, 0, 0, file, list, flags);
  if (which == 2)
    require_wrapper<int>(Name::recvmmsg, 0, 0, file, list, given_count, flags, proof_any("time"));
  if (which == 3) require_wrapper<int>(Name::sendmmsg, 0, 0, file, list, given_count, flags);
  const bool is_on = is_writer ? Plan::checked_writes : Plan::checked_reads;
  proof_require(
      (was_checked && control_was_checked) || !is_on || !is_readable || watched >= count,
      "the buffers and the control data of each message that the kernel would take are checked");
}

}  // namespace temper
