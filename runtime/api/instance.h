// The process's one heap, and how entry points are named.
#pragma once

#include "heap/heap.h"
#include "os/linux.h"
#include "plan.h"

#define TEMPER_EXPORT [[gnu::visibility("default")]]

// Declares a private name for this library's definition of an exported symbol.
#define TEMPER_OWN(declaration, symbol) [[gnu::alias(TEMPER_TEXT(symbol))]] static declaration
#define TEMPER_TEXT(symbol) #symbol
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmissing-attributes"  // those names are only ever compared
#endif

namespace temper {

using ProcessHeap = Heap<Plan, Linux>;

[[gnu::visibility("hidden")]] extern constinit ProcessHeap heap;

// Initial-exec: the other models call into the loader, which allocates.
[[gnu::visibility("hidden"), gnu::tls_model("initial-exec")]]
extern constinit thread_local ProcessHeap::OneThread this_thread;

// Whether the program's malloc and free are this library's, and not replacements of its own.
bool owns_malloc();

// The definition that the linker chose, which may be the program's. The compiler would otherwise
// assume this library's, or its own idea of what a function of that name does.
template <class Function>
Function* as_linked(Function* function) {
  asm("" : "+r"(function));
  return function;
}

}  // namespace temper
