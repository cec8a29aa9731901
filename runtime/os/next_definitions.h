// The functions that a wrapper passes its calls on to. glibc only.
#pragma once

#include <cstdint>
#include <span>

#include "base/atomic.h"
#include "os/loaded_object.h"

namespace temper {

// Gives each entry that is still null the object's default definition of its name, if it has one.
void find_definitions(const LoadedObject& object, std::span<const SymbolName> names,
                      Atomic<void*>* found);

// The same from each object after this one, up to the C library, which it returns. This works even
// before the loader has relocated this library, as when another's IFUNC resolver calls strlen.
LoadedObject find_next_definitions(std::span<const SymbolName> names, Atomic<void*>* found);

}  // namespace temper
