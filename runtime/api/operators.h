// What operator new needs from the C++ library. The shared library looks it up when it is needed,
// so that C programs never load it; the static one links to it.
#pragma once

#include <cstddef>
#include <new>

namespace temper {

std::new_handler current_new_handler();

[[noreturn]] void throw_bad_alloc();

// The nothrow forms: each calls the throwing form that the program links to, and catches.
void* new_or_null(size_t size, bool array);
void* new_or_null(size_t size, std::align_val_t alignment, bool array);

}  // namespace temper
