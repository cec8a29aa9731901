// Compiler attributes, under names that say what they are for.
#pragma once

#define TEMPER_INLINE [[gnu::always_inline]] inline
#define TEMPER_SLOW [[gnu::noinline]]
#define TEMPER_RARE [[gnu::noinline, gnu::cold]]

// Clang's thread-safety analysis reads these; GCC has none.
#ifdef __clang__
#define TEMPER_LOCKING(...) __attribute__((__VA_ARGS__))
#else
#define TEMPER_LOCKING(...)
#endif

namespace temper {

// Defined by the proofs alone, which read private state to compare it with the specification.
struct Inspector;

}  // namespace temper
