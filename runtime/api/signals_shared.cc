// glibc's other name for sigaction. The archive leaves it alone: a static program has no other way
// to the C library's function.
#include "api/signals.h"

#if TEMPER_HANDLES_FAULTS && !defined(TEMPER_MUSL)

extern "C" TEMPER_EXPORT int __sigaction(int number, const struct sigaction* action,
                                         struct sigaction* former) noexcept {
  return temper::set_action(number, action, former);
}

#endif
