// The calls that led here, found from .eh_frame, or by frame pointers where that says nothing.
// It allocates nothing, takes no lock, keeps errno, and calls the kernel for `futex` alone. A
// damaged stack ends the walk early.
#pragma once

#include "base/located.h"

namespace temper {

// A frame that a signal interrupted has its address plus one, so that the byte before each address
// belongs to the instruction of interest. The shared library leaves its own frames out. Code from
// the archive cannot tell them from the program's.
void capture_stack(Stack& stack);

// The same for the code that a signal interrupted, given the handler's third argument.
void capture_stack(Stack& stack, const void* context);

// Defined in the shared library alone.
[[gnu::weak, gnu::visibility("hidden")]] extern const bool kIsModuleOfItsOwn;

}  // namespace temper
