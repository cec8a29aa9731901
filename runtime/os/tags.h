// ARM64 memory tags: four bits in a pointer that must match four bits kept for each 16 bytes.
#pragma once

#include "base/arithmetic.h"

#ifdef __aarch64__
#include <sys/auxv.h>

#include "os/syscall.h"
#endif

namespace temper {

#ifdef __aarch64__

// The instructions are given by number: naming them takes a .arch directive, which would override
// the user's -march for the rest of the file.
struct MemoryTags {
  // Turns checks on for this thread and those it starts. False where there are no tags.
  static bool enable() {
    constexpr unsigned long kHasMte = 1UL << 18;
    constexpr uintptr_t kSetTaggedAddressControl = 55, kTaggedAddresses = 1, kSynchronous = 2;
    return (getauxval(AT_HWCAP2) & kHasMte) != 0 &&
           system_call(SYS_prctl, kSetTaggedAddressControl, kTaggedAddresses | kSynchronous) == 0;
  }

  // The address with the tag that its memory has.
  static uintptr_t as_tagged(uintptr_t address) {
    register uintptr_t x9 asm("x9") = address;
    asm volatile(".inst 0xd9600129" : "+r"(x9) : : "memory");  // ldg x9, [x9]
    return x9;
  }

  // Lets this thread pass over tags, or not. A signal handler starts with them checked.
  static void overlook(bool on) {
    if (on) {
      asm volatile(".inst 0xd503419f" : : : "memory");  // msr tco, #1
    } else {
      asm volatile(".inst 0xd503409f" : : : "memory");  // msr tco, #0
    }
  }

  // Gives the memory the tag that `range.start` carries.
  static void paint(Range range) {
    uintptr_t at = range.start;
    for (; at + 32 <= range.end(); at += 32) {
      register uintptr_t x9 asm("x9") = at;
      asm volatile(".inst 0xd9a00929" : : "r"(x9) : "memory");  // st2g x9, [x9]
    }
    if (at < range.end()) {
      register uintptr_t x9 asm("x9") = at;
      asm volatile(".inst 0xd9200929" : : "r"(x9) : "memory");  // stg x9, [x9]
    }
  }
};

#else

struct MemoryTags;  // the generator refuses memory_tagging for other CPUs

#endif

}  // namespace temper
