// Compiler attributes, under names that say what they are for.
#pragma once

#define TEMPER_INLINE [[gnu::always_inline]] inline
#define TEMPER_SLOW [[gnu::noinline]]
#define TEMPER_APART [[gnu::noinline]]  // hot, but one copy is enough
#ifdef __clang__
#define TEMPER_RARE [[gnu::noinline, gnu::cold]]
#else  // GCC calls a function that it knows never returns, and so gives its hot caller a frame
#define TEMPER_RARE [[gnu::noipa, gnu::cold]]
#endif

// For a small variable that every process uses as it starts. Among the zeroed ones it would cost
// page faults; this puts it in the page of data that the loader has dirtied anyway.
#define TEMPER_EARLY [[gnu::section(".data.temper_early")]]

// Clang's thread-safety analysis reads these; GCC has none.
#ifdef __clang__
#define TEMPER_LOCKING(...) __attribute__((__VA_ARGS__))
#else
#define TEMPER_LOCKING(...)
#endif

namespace temper {

// Reads private state: in the proofs to compare it with the specification, and in the library to
// tell a debugger where it lies.
struct Inspector;

}  // namespace temper
