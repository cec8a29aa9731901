// Checked copies: wrappers of the C library's functions that move or scan bytes.
//
// The shared library exports them (copies_shared.cc). The archive cannot, since a static link would
// then leave out the functions that they wrap, so it puts them in place at start
// (copies_static.cc). The build compiles neither where nothing is checked, and otherwise defines
// TEMPER_CHECKED_COPIES.
#pragma once

#include <cstddef>

#include "os/symbol_editor.h"

namespace temper {

#ifdef TEMPER_CHECKED_COPIES
// Only take_libc_names() calls it, before there is a second thread.
void take_copy_names(SymbolEditor& libc);
#else
inline void take_copy_names(SymbolEditor& /*libc*/) {}
#endif

}  // namespace temper

// What os/own_copies.h leads to.
extern "C" {
void* temper_unchecked_memcpy(void* to, const void* from, size_t bytes);
void* temper_unchecked_memmove(void* to, const void* from, size_t bytes);
void* temper_unchecked_memset(void* to, int value, size_t bytes);
}
