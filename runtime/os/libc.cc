#include "os/libc.h"

#include <pthread.h>

#include "base/bytes.h"
#include "os/syscall.h"

#ifndef TEMPER_MUSL
#include <gnu/libc-version.h>
#endif

namespace temper {

constexpr uint32_t kOwnerDied = 1 << 30;
constexpr uintptr_t kWaitPrivate = 128;

#ifdef TEMPER_MUSL

constexpr size_t kLockWord = 1;

// The type is set directly, since musl's pthread_mutexattr_setrobust makes a system call.
void Lifeline::hold() {
  constexpr uint32_t kRobust = 4;
  *this = {};
  words_[0] = kRobust;
  pthread_mutex_trylock(reinterpret_cast<pthread_mutex_t*>(words_));
}

bool is_glibc_before(unsigned /*minor*/) { return false; }

#else

constexpr size_t kLockWord = 0;

void Lifeline::hold() {
  static_assert(sizeof(pthread_mutex_t) <= sizeof words_);
  auto* mutex = reinterpret_cast<pthread_mutex_t*>(words_);
  *this = {};
  pthread_mutexattr_t robust;
  pthread_mutexattr_init(&robust);
  pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
  if (pthread_mutex_init(mutex, &robust) == 0) pthread_mutex_trylock(mutex);
}

bool is_glibc_before(unsigned minor) {
  const char* text = gnu_get_libc_version();
  if (text[0] != '2' || text[1] != '.') return false;
  unsigned running = 0;
  for (text += 2; *text >= '0' && *text <= '9'; text++) running = 10 * running + (*text - '0');
  return running < minor;
}

#endif

bool Lifeline::is_cut() const {
  return (__atomic_load_n(&words_[kLockWord], __ATOMIC_ACQUIRE) & kOwnerDied) != 0;
}

void wait_at_most(Atomic<uint32_t>& word, uint32_t value, unsigned milliseconds) {
  const timespec limit = {0, milliseconds * 1'000'000L};
  system_call(SYS_futex, as_address(&word), kWaitPrivate, value, as_address(&limit));
}

bool acquire_within(Mutex<Linux>& mutex, unsigned milliseconds) {
  Atomic<uint32_t> never_woken;
  while (!mutex.try_acquire()) {
    if (milliseconds-- == 0) return false;
    wait_at_most(never_woken, 0, 1);
  }
  return true;
}

}  // namespace temper
