// All the wrappers of this plan. With TEMPER_EXPORTS_COPIES each has its function's own symbol.
#pragma once

#ifdef TEMPER_EXPORTS_COPIES
#define TEMPER_WRAP(Result, name, ...)                         \
  TEMPER_EXPORT Result checked_##name(__VA_ARGS__) asm(#name); \
  Result checked_##name(__VA_ARGS__)
#else
#define TEMPER_WRAP(Result, name, ...) static Result checked_##name(__VA_ARGS__)
#endif

#include "api/copies/input.h"
#include "api/copies/memory.h"
#include "api/copies/printing.h"
#include "api/copies/strings.h"

#ifdef TEMPER_CHECKED_READS
#include "api/copies/output.h"
#include "api/copies/scans.h"
#include "api/copies/searches.h"
#define TEMPER_WRAPPED(X) TEMPER_WRITERS(X) TEMPER_READERS(X)
#else
#define TEMPER_WRAPPED(X) TEMPER_WRITERS(X)
#endif
