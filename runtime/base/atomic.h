// Every word that threads share without a lock. Each access names its memory order.
#pragma once

#include "base/attributes.h"

namespace temper {

enum Order : int {
  kRelaxed = __ATOMIC_RELAXED,
  kAcquire = __ATOMIC_ACQUIRE,
  kRelease = __ATOMIC_RELEASE,
};

template <class T>
class Atomic {
 public:
  template <Order kOrder>
  [[nodiscard]] TEMPER_INLINE T load() const {
    return __atomic_load_n(&value_, kOrder);
  }

  template <Order kOrder>
  TEMPER_INLINE void store(T value) {
    __atomic_store_n(&value_, value, kOrder);
  }

  template <Order kOrder>
  TEMPER_INLINE T exchange(T value) {
    return __atomic_exchange_n(&value_, value, kOrder);
  }

  template <Order kOrder>
  TEMPER_INLINE bool replace(T expected, T value) {
    return __atomic_compare_exchange_n(&value_, &expected, value, false, kOrder, kRelaxed);
  }

  // For counters, which order nothing. Both return the new value.
  TEMPER_INLINE T add(T amount) { return __atomic_add_fetch(&value_, amount, kRelaxed); }
  TEMPER_INLINE T subtract(T amount) { return __atomic_sub_fetch(&value_, amount, kRelaxed); }

 private:
  T value_{};
};

// A number with one writer at a time, which other threads may read for a rough figure.
template <class T>
class Gauge {
 public:
  [[nodiscard]] TEMPER_INLINE T get() const { return value_.template load<kRelaxed>(); }
  TEMPER_INLINE void set(T value) { value_.template store<kRelaxed>(value); }

 private:
  Atomic<T> value_;
};

// A field that one writer at a time uses as a plain one, and that others read with no lock.
template <class T>
class Published {
 public:
  Published() = default;
  Published(const Published&) = delete;
  Published& operator=(const Published&) = delete;

  TEMPER_INLINE Published& operator=(T value) {
    value_.template store<kRelease>(value);
    return *this;
  }

  TEMPER_INLINE operator T() const { return value_.template load<kAcquire>(); }
  TEMPER_INLINE T operator->() const { return *this; }
  [[nodiscard]] TEMPER_INLINE T peek() const { return value_.template load<kRelaxed>(); }

 private:
  Atomic<T> value_;
};

}  // namespace temper
