// When a thread's next sample is due. The hot path does not count, but each take from a cache uses
// a byte of its random stream. So the slow path reads off how far the stream has come, and cuts it
// short to run dry at the very call that is due: no pattern in a program decides which call that
// is.
#pragma once

#include "base/arithmetic.h"

namespace temper {

template <class Plan, bool = Plan::sample_interval != 0>
class Countdown {
 public:
  // Counts a call on the slow path, and those that went by it. `below(bound)` is a random number.
  template <class Stream, class Below>
  bool is_due(const Stream& stream, Below below) {
    if (left_ == 0) return restart(below), false;
    const size_t passed = kBytesPerBlock + min(excess(stream.position(), seen_), kMostUnseen);
    if (passed >= left_) return restart(below), true;
    left_ -= passed;
    return false;
  }

  // For the end of each call on the slow path, given the stream of the thread's own cache.
  template <class Stream>
  void aim(Stream& stream) {
    stream.run_dry_after(excess(left_, kBytesPerBlock));
    seen_ = stream.position();
  }

  // For the child of a fork, which must not sample the same calls as its parent.
  void forget() { left_ = 0; }

  // Of the block that is being asked for, where that is more than malloc's. Handing it down as an
  // argument would cost the hot path a register.
  void set_alignment(size_t alignment) { alignment_ = alignment; }
  [[nodiscard]] size_t alignment() const { return alignment_; }

 private:
  // A free into a shuffled quarantine draws four more.
  static constexpr size_t kBytesPerBlock = Plan::classes[0].shuffle != 0 ? 5 : 1;
  // A cache that another thread left is far along a stream that says nothing of this one's calls.
  static constexpr size_t kMostUnseen = size_t{1} << 14;

  template <class Below>
  void restart(Below below) {
    left_ = kBytesPerBlock * (1 + below(2 * Plan::sample_interval - 1));
  }

  size_t left_ = 0;  // in bytes of the stream; 0 before the first draw
  uint64_t seen_ = 0;
  size_t alignment_ = 0;
};

template <class Plan>
class Countdown<Plan, false> {
 public:
  static void forget() {}
  static void set_alignment(size_t /*alignment*/) {}
};

}  // namespace temper
