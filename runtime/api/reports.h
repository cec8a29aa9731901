// What a report says of the process's heap, after a misuse or a fault.
#pragma once

#include "api/instance.h"
#include "os/fault.h"

// A heap with a symbol prefix takes no name from the C library, so it could not hide a handler.
#define TEMPER_HANDLES_FAULTS (TEMPER_EXPLAINS_FAULTS && TEMPER_REPLACES_MALLOC)

namespace temper {

inline constexpr bool kTakesTurnsToReport = Plan::detailed_reports || TEMPER_HANDLES_FAULTS;

// Once, from the constructor.
void prepare_reports(char* const* environment);

// Reports a fault that the heap caused, and no other.
void explain(const Fault& fault);

// Puts Temper's handler in the place of SIGSEGV's default action, if that is in force and programs
// can be kept from seeing the difference.
void watch_faults();

}  // namespace temper
