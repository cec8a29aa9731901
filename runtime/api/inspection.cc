// The look over the heap: when the program asks for it, and at exit.
#include "api/inspection.h"

#include <cstdio>

#include "api/instance.h"

extern "C" int __cxa_atexit(void (*function)(void*), void* argument, void* library);

namespace temper {

constexpr bool looks_at_exit = Plan::exit_check != ExitCheck::kOff && Plan::abort_on_misuse &&
                               (Plan::canaries || Plan::check_on_allocate);

namespace {

[[maybe_unused]] void nap() {
  Atomic<uint32_t> never_woken;
  wait_at_most(never_woken, 0, 1);
}

// As exit was about to. glibc's fflush(NULL) would wait for a thread that is reading a stream.
[[maybe_unused]] void flush_streams() {
#ifdef TEMPER_MUSL
  fflush(nullptr);
#else
  fcloseall();
#endif
}

// A template, so that a plan without the look has no destructor either.
template <bool kOn>
struct AtExit {
  static void look(void* /*unused*/)
    requires kOn
  {
    constexpr bool kWhole = Plan::exit_check == ExitCheck::kWhole;
    const Damage damage = heap.look(this_thread, {kWhole, false, kWhole ? nap : nullptr});
    if (!damage.first) return;
    flush_streams();
    Process::report(damage.first);
  }

  // glibc runs a handler that is registered now after every library's destructors. musl would not
  // run it at all.
  [[gnu::destructor(101)]] static void destruct()
    requires kOn
  {
#ifndef TEMPER_MUSL
    if (__cxa_atexit(look, nullptr, nullptr) == 0) return;
#endif
    look(nullptr);
  }
};

template struct AtExit<looks_at_exit>;

}  // namespace
}  // namespace temper

extern "C" TEMPER_EXPORT size_t TEMPER_SYMBOL(temper_check_heap)() noexcept {
  const temper::Damage damage = temper::heap.look(temper::this_thread, {});
  if (temper::Plan::abort_on_misuse && damage.first) temper::Process::report(damage.first);
  return damage.blocks;
}
