// One heap by every route. Coming first in the search order serves ordinary references, but a
// plugin opened with RTLD_DEEPBIND, and dlsym with a handle or RTLD_NEXT, read the C library's own
// symbol table. So where this library stands in for glibc's malloc, that table leads here too.
#pragma once

#include "api/instance.h"

// Weak, because a program that links the archive may have a function of that name.
#define TEMPER_ALSO_NAMED(function, name) \
  [[gnu::weak, gnu::alias(#function)]] TEMPER_EXPORT decltype(function) name

namespace temper {

// Whether a block that the C++ library's own operator new got from malloc would be refused by this
// library's operator delete, or the other way round.
inline constexpr bool kTellsNewFromMalloc =
    Plan::kind_mismatch || Plan::sized_free == SizedFree::kExact;

// Only start() calls it. With `may_wait`, the table is left alone until something could read it.
void take_libc_names(bool may_wait);

// Does the same for the operators in the C++ libraries loaded so far, where the plan needs it.
// False if a plugin is bound to those already, so that new must stay interchangeable with malloc.
bool take_cxx_names();

}  // namespace temper
