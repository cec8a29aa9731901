// How much free memory may stay resident.
//
// Faulting a page in costs far more than wiping it, so some is kept. The allowance follows the live
// heap, grows when memory that was returned is needed again, and does little to raise the peak.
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
    if constexpr (kOn) retained_.subtract(bytes);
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
    if constexpr (kOn) learned_.set(min(learned_.get() + bytes, Plan::retain_max / 2));
  }

  void unlearn() {
    learned_.set(0);
    peak_.set(0);
  }

  [[nodiscard]] bool over() const { return retained() > Plan::retain_min && over(retained(), 0); }

  // Whether memory that is in use would pass the allowance even if nothing else were retained.
  [[nodiscard]] bool over_if_idle(size_t bytes) const { return over(bytes, bytes); }

 private:
  friend struct temper::Inspector;

  [[nodiscard]] size_t retained() const { return retained_.template load<kRelaxed>(); }

  [[nodiscard]] bool over(size_t idle, size_t leaving) const {
    const size_t active = excess(resident_.template load<kRelaxed>(), retained() + leaving);
    const size_t peak = peak_.get();
    const size_t wanted = min(active + learned_.get(), excess(peak + peak / 8, active));
    return idle > min(Plan::retain_min + wanted, Plan::retain_max);
  }

  Atomic<size_t> resident_;  // in use or retained
  Atomic<size_t> retained_;
  Gauge<size_t> peak_;  // of what is in use
  Gauge<size_t> learned_;
};

}  // namespace temper
