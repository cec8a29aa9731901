// sigaction, as programs see it. signals.cc says how it differs from the C library's.
#pragma once

#include <cerrno>
#include <csignal>

#include "api/reports.h"

namespace temper {

using Handler = void (*)(int);
using SetHandler = Handler(int, Handler);
using SetAction = int(int, const struct sigaction*, struct sigaction*);

SetAction set_action;

// This library's definition of sigaction, whichever the linker chose.
SetAction* own_sigaction();

}  // namespace temper
