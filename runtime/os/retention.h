// How much free memory may stay resident.
//
// Faulting a page in costs far more than wiping it, so some is kept. The allowance follows the live
// heap, and grows when memory that was returned is needed again. Only much of that lets it raise
// the peak, and then by little. What lies idle through a whole period goes back, down to a floor
// that the program may raise.
// These figures steer a policy: under races they may be a little off, and nothing else depends on
// them.
#pragma once

#include "base/arithmetic.h"
#include "base/atomic.h"

namespace temper {

template <class Plan>
class Retention {
 public:
  static constexpr bool kOn = Plan::retain_max != 0;

  void gained(size_t bytes) {
    if constexpr (kOn) {
      const size_t active = excess(resident_.add(bytes), retained());
      if (active > peak_.get()) peak_.set(active);
    }
  }

  void lost(size_t bytes) {
    if constexpr (kOn) resident_.subtract(bytes);
  }

  // Resident memory fell idle, or stopped being so.
  void retain(size_t bytes) {
    if constexpr (kOn) retained_.add(bytes);
  }

  void reuse(size_t bytes) {
    if constexpr (kOn) {
      const size_t left = retained_.subtract(bytes);
      if (left < unused_.get()) unused_.set(left);
    }
  }

  void gained_idle(size_t bytes) {
    retain(bytes);
    gained(bytes);
  }

  void lost_idle(size_t bytes) {
    lost(bytes);
    reuse(bytes);
  }

  // Memory that was returned had to be faulted in again. What this teaches outlasts the live heap,
  // so it may claim only half of the most.
  void regret(size_t bytes) {
    if constexpr (kOn) {
      learned_.set(min(learned_.get() + bytes, Plan::retain_max / 2));
      slack_.set(min(slack_.get() + bytes / kRegretPerSlack, Plan::retain_max));
    }
  }

  void unlearn() {
    learned_.set(0);
    slack_.set(0);
    peak_.set(0);
  }

  // The config's most stays the limit, so no call of the program's can switch sealing off.
  void keep_at_least(size_t bytes) {
    asked_.set(excess(min(bytes, Plan::retain_max), Plan::retain_min));
  }

  // Returns how much may stay, in view of the time; the caller returns the rest. Memory that falls
  // idle is found unused at the end of the next period at the latest.
  size_t age(uint64_t now) {
    const bool slept = now >= looked_.get() + kPeriod;
    if (now > looked_.get()) looked_.set(now);
    if (Plan::retain_seconds == 0 || now < period_start_.get() + kPeriod) return SIZE_MAX;
    period_start_.set(now);
    const size_t stale = slept ? retained() : unused_.get();
    const size_t staying = max(floor(), excess(retained(), stale));
    learned_.set(excess(learned_.get(), stale));
    slack_.set(excess(slack_.get(), stale));
    unused_.set(retained());
    return staying;
  }

  [[nodiscard]] size_t retained() const { return retained_.template load<kRelaxed>(); }
  [[nodiscard]] bool above_floor() const { return retained() > floor(); }
  [[nodiscard]] bool over() const { return above_floor() && over(retained(), 0); }

  // Whether memory that is in use would pass the allowance even if nothing else were retained.
  [[nodiscard]] bool over_if_idle(size_t bytes) const { return over(bytes, bytes); }

 private:
  friend struct temper::Inspector;

  static constexpr uint64_t kPeriod = Plan::retain_seconds * 1000 / 2;

  // A byte above the peak saves faulting one in on each swing of the heap. That is worth it to a
  // program that swings often, and not to one that has a few phases.
  static constexpr size_t kRegretPerSlack = 16;

  [[nodiscard]] size_t floor() const { return Plan::retain_min + asked_.get(); }

  [[nodiscard]] bool over(size_t idle, size_t leaving) const {
    const size_t active = excess(resident_.template load<kRelaxed>(), retained() + leaving);
    const size_t peak = peak_.get();
    const size_t ceiling = peak + min(slack_.get(), peak / 8);
    const size_t wanted = min(active + learned_.get(), excess(ceiling, active));
    return idle > min(floor() + wanted, Plan::retain_max);
  }

  Atomic<size_t> resident_;  // in use or retained
  Atomic<size_t> retained_;
  Gauge<size_t> peak_;  // of what is in use
  Gauge<size_t> learned_;
  Gauge<size_t> slack_;   // by how much resident memory may pass the peak
  Gauge<size_t> asked_;   // for, beyond the config's least
  Gauge<size_t> unused_;  // the least that was retained at any time in this period
  Gauge<uint64_t> period_start_;
  Gauge<uint64_t> looked_;  // at the clock, last
};

}  // namespace temper
