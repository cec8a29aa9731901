// Changing references that the loader has bound already. glibc only.
#pragma once

#include "os/next_definitions.h"

namespace temper {

// In every other loaded object, points each reference that is bound to the library's definition of
// a name at that name's target. One on a page that cannot be made writable stays as it is.
// Requires that there is no other thread.
void rebind(const LoadedObject& library, std::span<const SymbolName> names, void* const* targets);

}  // namespace temper
