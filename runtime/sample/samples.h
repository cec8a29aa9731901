// The samples' part of the heap's state. In a plan without them it is empty, and does nothing.
#pragma once

#include <type_traits>

#include "base/lock.h"
#include "sample/large_histories.h"
#include "sample/pool.h"

namespace temper {

template <class Plan, class Os>
class Samples {
 public:
  using Pool = SamplePool<Plan, Os>;

  static constexpr bool kOn = Plan::sample_interval != 0;
  static constexpr bool kEveryBlock = Plan::sample_interval == 1;

  // Without samples, the result is its type's zero.
  template <class Action>
  auto with_lock(Action action) {
    if constexpr (kOn) {
      return pool_.with_lock(action);
    } else {
      return std::invoke_result_t<Action, Pool&>();
    }
  }

  size_t idle_bytes() {
    return with_lock([](const Pool& pool) { return pool.idle_bytes(); });
  }

  // Requires a plan that has samples.
  Locked<Pool, Os>& pool() { return pool_; }

  template <class Action>
  void each_mutex(Action action) {
    if constexpr (kOn) action(pool_.mutex());
  }

 private:
  friend struct temper::Inspector;
  struct NoPool {};
  struct NoHistories {};

  [[no_unique_address]] std::conditional_t<kOn, Locked<Pool, Os>, NoPool> pool_;

 public:
  // It changes under the pool's lock.
  [[no_unique_address]] std::conditional_t<kEveryBlock, LargeHistories<Plan, Os>, NoHistories>
      large;
};

}  // namespace temper
