// What the heap knows of an address. It finds that out with no lock, so a signal handler may ask.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/misuse.h"

namespace temper {

// Return addresses, the innermost first.
struct Stack {
  static constexpr size_t kMostFrames = 16;

  size_t depth = 0;
  uintptr_t frames[kMostFrames] = {};
};

struct History {
  Stack allocated;
  Stack freed;  // empty while the block is live
};

struct Located {
  enum What : uint8_t {
    kForeign,  // not the heap's, or not known to be
    kLive,     // in a live block's slot or pages, though perhaps past its end
    kFreed,    // the same of a block that was freed
    kUnused,   // in a slab, where no block has been
    kGuard,    // in a guard or a gap; the block is the nearest one there
  };

  What what = kForeign;
  uint32_t home = Misuse::kForeign;
  uintptr_t start = 0;  // of the block; 0 if there is none to name
  size_t size = 0;      // as requested, where that is known: a freed slot keeps no size
  size_t usable = 0;    // what the program may access from the start; 0 unless the block is live
  const History* history = nullptr;  // of a sampled block
};

}  // namespace temper
