// The OS layer on the simulated machine. Any call that can fail does so when the environment says.
// A call that would harm a real process, such as unmapping what is not the heap's, is refuted.
#pragma once

#include "sim/machine.h"
#include "sim/verdict.h"

namespace temper::sim {

// Its numbers are the environment's. Each use writes to it, so a race on a stream is seen.
class Random {
 public:
  void seed(const Seed& /*seed*/) { left_ = machine.draw_cost == 0 ? 3 : 0; }
  [[nodiscard]] bool ready() const { return left_ != 0; }

  void make_ready() {
    if (!ready()) left_ = 3;
  }

  void rewind() { left_ = 3; }

  // Only the slow path's own calls bring a sample nearer.
  [[nodiscard]] static uint64_t position() { return 0; }
  static void run_dry_after(size_t /*bytes*/) {}

  size_t pick(size_t bound) { return draw(bound); }

  size_t draw(size_t bound) {
    require(ready(), "a random stream is ready when it is drawn from");
    left_ -= machine.draw_cost;
    return bound == 1 ? 0 : machine.environment->draw(bound);
  }

  Seed split() {
    left_ = 3;
    return {{0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344}};
  }

 private:
  uint8_t left_ = 0;
};

// A CPU without memory tags: the host could not follow a tagged pointer.
struct NoTags {
  static bool enable() { return false; }
  static uintptr_t as_tagged(uintptr_t address) { return address; }
  static void paint(Range /*range*/) {}
};

struct Clock {
  static void start() {}
  static uint64_t milliseconds() { return machine.milliseconds; }
};

struct SimulatedOs {
  using Clock = sim::Clock;
  using Random = sim::Random;
  using Tags = NoTags;

  static size_t page_size() { return kPage; }
  static uintptr_t address_limit() { return kAddressLimit; }
  static uintptr_t map(size_t bytes, Access access);
  static Placed map_at(Range range, Access access);
  static bool replace(Range range, Access access);
  static bool unmap(Range range);
  static bool protect(Range range, Access access);
  static bool open(Range range, Access access) { return protect(range, access); }
  static bool make_read_only(Range range);
  static bool discard(Range range);
  static bool populate(Range range);
  static void touch(uintptr_t address);
  static bool mark(Range range);
  static bool unmark(Range range);
  static bool traps(Range range);
  static bool readable(Range range);
  static bool writable(Range range);
  static bool is_one_mapping(Range range);
  static bool is_anonymous(Range page);
  static uintptr_t enlarge(Range range, size_t bytes);
  static bool move(Range range, uintptr_t to);
  static uintptr_t detach(Range range);

  static constexpr int kSpins = 1;
  static void pause() {}
  static void wait(Atomic<uint32_t>& word, uint32_t value);
  static void wake_one(Atomic<uint32_t>& word);
  static bool single_threaded();
  static bool forking() { return false; }
  static bool watch_thread();

  static void prepare(size_t /*planned_page_size*/) {}
  static Seed entropy() { return {{1}}; }
  static bool has_wide_vectors() { return false; }
  static bool is_zero(Range range);
  static void wipe(Range range);
  static void out_of_memory();
  static void report(Misuse misuse);  // returns, so that the heap can be examined afterwards
};

static_assert(OsLayer<SimulatedOs>);

}  // namespace temper::sim
