// What a correct program may do to the pages of a large block before it frees or resizes it.
#pragma once

#include <array>

#include "sim/machine.h"

namespace temper::sim {

enum class Tampering : uint8_t {
  kNone,
  kLockLastPage,
  kAdviseAll,
  kMapFileOverAll,
  kMakeLastPageReadOnly,
  // These take some of its contents, so only a free may follow.
  kProtectLastPage,
  kMarkFirstPage,
};

inline constexpr auto kLastBeforeRealloc = static_cast<size_t>(Tampering::kMakeLastPageReadOnly);
inline constexpr auto kLastBeforeFree = static_cast<size_t>(Tampering::kMarkFirstPage);

const char* name_of(Tampering how);

class Tampered {
 public:
  // As the kernel does, it takes the last page whole.
  Tampered(Range block, Tampering how);

  // For a block that is still there, and has this many bytes now.
  void undo(size_t bytes, bool unchanged) const;

 private:
  Range block_;
  Tampering how_;
  std::array<char, kPage> past_the_end_{};
};

}  // namespace temper::sim
