// The process's one heap, and how entry points are named.
#pragma once

#include "heap/heap.h"
#include "os/libc.h"
#include "os/stack.h"
#include "plan.h"

#define TEMPER_EXPORT [[gnu::visibility("default")]]

// A build with a symbol prefix is a heap beside the C library's, and takes none of its names.
#define TEMPER_TRUE_WITHOUT_PREFIX 1
#if TEMPER_SYMBOL(TEMPER_TRUE_WITHOUT_PREFIX)
#define TEMPER_REPLACES_MALLOC 1
#else
#define TEMPER_REPLACES_MALLOC 0
#endif

// musl has no other names for malloc and no RTLD_DEEPBIND.
#if TEMPER_REPLACES_MALLOC && !defined(TEMPER_MUSL)
#define TEMPER_REPLACES_GLIBC 1
#else
#define TEMPER_REPLACES_GLIBC 0
#endif

// Declares a private name for this library's definition of an exported symbol.
#define TEMPER_OWN(declaration, symbol) [[gnu::alias(TEMPER_TEXT(symbol))]] static declaration
#define TEMPER_TEXT(symbol) #symbol
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmissing-attributes"  // those names are only ever compared
#endif

namespace temper {

// What a heap may ask of the process beyond the OS layer.
struct Process : Linux {
  using Lifeline = temper::Lifeline;

  // In each thread's first small request, with no lock held.
  static void thread_arrives();

  // Goes on from the first line to what the heap knows of the block, and to the stack.
  [[noreturn]] static void report(Misuse misuse, const Transfer* refused = nullptr);

  TEMPER_INLINE static void capture_stack(Stack& stack) { temper::capture_stack(stack); }

#if TEMPER_REPLACES_GLIBC
  // The loader's code, for as long as libc_names.cc waits for its first call.
  struct Awaited {
    Gauge<uintptr_t> start, bytes;
  };
  [[gnu::visibility("hidden")]] static constinit Awaited awaited;
  TEMPER_RARE static void loader_allocates();

  // Inlined into calloc, so the return address is its caller's.
  TEMPER_INLINE static void before_calloc() {
    const uintptr_t caller = as_address(__builtin_return_address(0));
    if (caller - awaited.start.get() < awaited.bytes.get()) [[unlikely]] {
      loader_allocates();
    }
  }
#endif

#ifndef TEMPER_MUSL
  // While a fork holds every lock and lets other threads use the heap; see fork_loan.h.
  static bool is_lent();
  static bool borrow();
  static void end_loan();
  static void wait(Atomic<uint32_t>& word, uint32_t value);
#endif
};

using ProcessHeap = Heap<Plan, Process>;

// Compiled once each: the first two for speed in malloc.cc, the others for size in instance.cc.
extern template struct Dispatch<Plan, Process>;
extern template struct SlowPaths<Plan, Process>;
extern template struct LargePaths<Plan, Process>;
extern template struct State<Plan, Process>;

[[gnu::visibility("hidden")]] extern constinit ProcessHeap heap;

// Initial-exec: the other models call into the loader, which allocates.
[[gnu::visibility("hidden"), gnu::tls_model("initial-exec")]]
extern constinit thread_local ProcessHeap::OneThread this_thread;

// Ties the heap to fork, to the end of threads and to the C library's names, once. Another library
// may start first, so whatever depends on that calls this and does not wait for the constructor.
void start();

// Whether the program's malloc and free are this library's, and not replacements of its own.
bool owns_malloc();

bool is_own_malloc(const void* function);

// The definition that the linker chose, which may be the program's. The compiler would otherwise
// assume this library's, or its own idea of what a function of that name does.
template <class Function>
Function* as_linked(Function* function) {
  asm("" : "+r"(function));
  return function;
}

}  // namespace temper
