// Threads: futex waits, the fork flag, and notice of a thread's end.
#include <pthread.h>

#include "base/bytes.h"
#include "os/linux.h"
#include "os/syscall.h"

namespace temper {
namespace {

constexpr uintptr_t kWaitPrivate = 128, kWakePrivate = 129;

[[gnu::tls_model("initial-exec")]] constinit thread_local bool is_forking = false;

TEMPER_EARLY constinit pthread_key_t exit_key = 0;
TEMPER_EARLY constinit Atomic<bool> has_exit_key;

}  // namespace

void Linux::pause() {
#ifdef __x86_64__
  __builtin_ia32_pause();
#else
  asm volatile("isb");
#endif
}

void Linux::wait(Atomic<uint32_t>& word, uint32_t value) {
  system_call(SYS_futex, as_address(&word), kWaitPrivate, value);
}

void Linux::wake_one(Atomic<uint32_t>& word) {
  system_call(SYS_futex, as_address(&word), kWakePrivate, 1);
}

bool Linux::forking() { return is_forking; }

void Linux::set_forking(bool forking) { is_forking = forking; }

void Linux::call_at_thread_exit(void (*handler)(void*)) {
  has_exit_key.store<kRelease>(pthread_key_create(&exit_key, handler) == 0);
}

bool Linux::watch_thread() {
  return has_exit_key.load<kAcquire>() && pthread_setspecific(exit_key, &exit_key) == 0;
}

}  // namespace temper
