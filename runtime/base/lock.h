// A futex lock, and a lock that owns its data. All-zero memory is an unlocked lock.
#pragma once

#include <cstdint>

#include "base/atomic.h"

namespace temper {

// A host may let other threads into the heap, one at a time, while fork() holds every lock.
template <class Os>
concept Lends = requires { Os::borrow(); };

template <class Os>
class TEMPER_LOCKING(capability("mutex")) Mutex {
 public:
  // While fork() holds every lock, other fork handlers on that thread may still allocate. For them,
  // and for a thread that borrows the heap, nothing is taken, and this returns false.
  TEMPER_INLINE bool acquire() { return try_acquire() || acquire_slow(); }

  // With one thread, only its own signal handlers look at the word, and they leave it as it was.
  TEMPER_INLINE bool try_acquire() {
    if (!Os::single_threaded()) return word_.template replace<kAcquire>(kFree, kHeld);
    if (held()) return false;
    word_.template store<kRelaxed>(kHeld);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    return true;
  }

  TEMPER_INLINE void release() {
    if (Os::single_threaded()) return word_.template store<kRelease>(kFree);
    if (word_.template exchange<kRelease>(kFree) == kWaitedFor) [[unlikely]] {
      Os::wake_one(word_);
    }
  }

  [[nodiscard]] bool held() const { return word_.template load<kRelaxed>() != kFree; }

 private:
  friend struct temper::Inspector;
  static constexpr uint32_t kFree = 0, kHeld = 1, kWaitedFor = 2;

  TEMPER_SLOW bool acquire_slow() {
    if (Os::forking()) return false;
    for (int spins = Os::kSpins; spins > 0; spins--) {
      Os::pause();
      if (word_.template load<kRelaxed>() != kFree) continue;
      if (try_acquire()) return true;
    }
    while (word_.template exchange<kAcquire>(kWaitedFor) != kFree) {
      if constexpr (Lends<Os>) {
        if (Os::borrow()) return false;
      }
      Os::wait(word_, kWaitedFor);
    }
    return true;
  }

  Atomic<uint32_t> word_;
};

template <class Os>
class TEMPER_LOCKING(scoped_lockable) Hold {
 public:
  TEMPER_INLINE explicit Hold(Mutex<Os>& mutex) TEMPER_LOCKING(acquire_capability(mutex))
      : mutex_(mutex), taken_(mutex.acquire()) {}
  Hold(const Hold&) = delete;
  Hold& operator=(const Hold&) = delete;
  TEMPER_INLINE ~Hold() TEMPER_LOCKING(release_capability()) {
    if (taken_) [[likely]] {
      mutex_.release();
    } else if constexpr (Lends<Os>) {
      Os::end_loan();
    }
  }

 private:
  Mutex<Os>& mutex_;
  bool taken_;
};

template <class T, class Os>
class Locked {
 public:
  // The only way to the data.
  template <class Action>
  TEMPER_INLINE auto with_lock(Action action) {
    const Hold<Os> hold(mutex_);
    return action(data_);
  }

  // The same, if the lock is free. Says whether it was.
  template <class Action>
  TEMPER_LOCKING(no_thread_safety_analysis)
  bool try_with_lock(Action action) {
    if (!mutex_.try_acquire()) return false;
    action(data_);
    mutex_.release();
    return true;
  }

  // For fork(), which holds every lock across the call.
  Mutex<Os>& mutex() { return mutex_; }

 private:
  friend struct temper::Inspector;

  Mutex<Os> mutex_;
  T data_ TEMPER_LOCKING(guarded_by(mutex_)){};
};

}  // namespace temper
