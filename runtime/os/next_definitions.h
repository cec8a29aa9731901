// The functions that a wrapper passes its calls on to. glibc only.
#pragma once

#include <cstdint>
#include <span>

#include "base/atomic.h"
#include "os/loaded_object.h"

namespace temper {

// It holds no pointer, so a table of them needs no relocation.
struct SymbolName {
  template <size_t kLength>
  constexpr SymbolName(const char (&name)[kLength]) : hash(gnu_hash(name)) {
    static_assert(kLength <= sizeof text);
    for (size_t i = 0; i + 1 < kLength; i++) text[i] = name[i];
  }

  char text[24] = {};
  uint32_t hash;
};

// Gives each entry that is still null the object's default definition of its name, if it has one.
void find_definitions(const LoadedObject& object, std::span<const SymbolName> names,
                      Atomic<void*>* found);

// The same from each object after this one, up to the C library, which it returns. This works even
// before the loader has relocated this library, as when another's IFUNC resolver calls strlen.
LoadedObject find_next_definitions(std::span<const SymbolName> names, Atomic<void*>* found);

}  // namespace temper
