// How to get from a frame to its caller's, as a module's .eh_frame tells it. Only the stack
// pointer, the frame pointer and the return address are followed, which is enough for compiled
// code.
#pragma once

#include "os/peek.h"

namespace temper {

// The CFA, in DWARF's term, is the stack pointer that the caller had.
struct FrameRule {
  enum Base : uint8_t {
    kUnknown,  // no table covers the code, or the table uses other registers
    kOutermost,
    kSignal,  // the kernel's frame, with the registers of the code that it interrupted
    kStackPointer,
    kFramePointer,
  };
  enum Saved : uint8_t { kUnchanged, kLost, kFromCfa, kFromFramePointer };

  int32_t cfa_offset = 0;
  int32_t return_offset = 0;
  int32_t frame_offset = 0;
  Base base = kUnknown;
  Saved return_address = kUnchanged;
  Saved frame_pointer = kUnchanged;
  // Code that realigns its stack keeps the CFA in memory: it is what is stored there, plus this.
  int8_t stored_plus = kNotStored;

  static constexpr int8_t kNotStored = -1;
};

// `index` is the .eh_frame_hdr of the module that holds the instruction at `pc`.
FrameRule read_frame_rule(uintptr_t index, uintptr_t pc, Peek& peek);

}  // namespace temper
