// The program or library that holds an address of code. Nothing here allocates or locks.
#pragma once

#include "os/peek.h"

namespace temper {

struct LinkMap;

class Module {
 public:
  // None for generated code. Before glibc 2.35 the loader's list cannot be read while a thread may
  // be in dlclose, so there a process with threads also gets none for a plugin.
  static Module around(uintptr_t pc, Peek& peek);

  explicit operator bool() const { return end_ != 0; }
  [[nodiscard]] bool holds(uintptr_t pc) const { return pc >= start_ && pc < end_; }

  // Tells this module from one that was loaded in the same place earlier.
  [[nodiscard]] uintptr_t identity() const { return (end_ << 20) + unwind_index_; }

  // Where its .eh_frame_hdr is, or 0.
  [[nodiscard]] uintptr_t unwind_index() const { return unwind_index_; }

  // What the loader added to the addresses in its file.
  [[nodiscard]] uintptr_t base(Peek& peek) const;

  // The address of its name, which a program may have overwritten.
  [[nodiscard]] uintptr_t name(Peek& peek) const;

  [[nodiscard]] Range build_id(Peek& peek) const;

 private:
  static Module from_headers(const LinkMap* map, Peek& peek);
  static Module from_list(uintptr_t pc, Peek& peek);

  const LinkMap* map_ = nullptr;  // null for the program
  uintptr_t start_ = 0;
  uintptr_t end_ = 0;
  uintptr_t unwind_index_ = 0;
};

}  // namespace temper
