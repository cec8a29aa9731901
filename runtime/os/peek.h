// Reads memory that may not be there: the kernel is asked about each page before it is touched.
#pragma once

#include "base/bytes.h"
#include "os/linux.h"

namespace temper {

// It remembers the last few answers, so it must not outlive one walk or one report.
class Peek {
 public:
  Peek() { pages_[0] = as_address(this) / kGranule; }

  template <class T>
  TEMPER_INLINE bool read(uintptr_t address, T& value) {
    if (!can_read(address) || !can_read(address + sizeof value - 1)) return false;
    __builtin_memcpy(&value, as_pointer(address), sizeof value);
    return true;
  }

  TEMPER_INLINE bool can_read(uintptr_t address) {
    const uintptr_t page = address / kGranule;
    return page != 0 && (pages_[0] == page || can_read_slow(page));
  }

 private:
  static constexpr size_t kGranule = 4096;  // no page is smaller

  TEMPER_SLOW bool can_read_slow(uintptr_t page) {
    const bool is_known = pages_[1] == page || pages_[2] == page;
    if (!is_known && !Linux::readable({page * kGranule, 1})) return false;
    if (pages_[1] != page) pages_[2] = pages_[1];
    pages_[1] = pages_[0];
    pages_[0] = page;
    return true;
  }

  uintptr_t pages_[3] = {};  // the latest first
};

}  // namespace temper
