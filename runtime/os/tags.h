// ARM64 memory tags: four bits in a pointer that must match four bits kept for each 16 bytes.
#pragma once

#include "base/arithmetic.h"

#ifdef __aarch64__
#include <sys/auxv.h>

#include "os/syscall.h"
#endif

namespace temper {

#ifdef __aarch64__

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
    asm volatile(".arch armv8.5-a+memtag\nldg %0, [%0]" : "+r"(address) : : "memory");
    return address;
  }

  // Gives the memory the tag that `range.start` carries.
  static void paint(Range range) {
    uintptr_t at = range.start;
    for (; at + 32 <= range.end(); at += 32) {
      asm volatile(".arch armv8.5-a+memtag\nst2g %0, [%0]" : : "r"(at) : "memory");
    }
    if (at < range.end()) {
      asm volatile(".arch armv8.5-a+memtag\nstg %0, [%0]" : : "r"(at) : "memory");
    }
  }
};

#else

struct MemoryTags;  // the generator refuses memory_tagging for other CPUs

#endif

}  // namespace temper
