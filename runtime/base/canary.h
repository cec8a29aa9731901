// The eight bytes that follow a block.
#pragma once

#include "base/attributes.h"
#include "base/bytes.h"
#include "base/random_stream.h"

namespace temper {

template <class Plan>
class Canary {
 public:
  static constexpr size_t kBytes = Plan::canaries ? 8 : 0;

  void set_keys(const Seed& seed) {
    __builtin_memcpy(keys_, seed.words, sizeof keys_);
    keys_[1] |= 1;
  }

  // A secret canary depends on where it lies, so one that leaks cannot be copied to another block.
  // Each byte has its top bit set, so text or a terminating zero always changes it.
  [[nodiscard]] TEMPER_INLINE uint64_t value_at(uintptr_t address) const {
    if constexpr (!Plan::secret_canaries) return 0xa5c3e187b4d2f096;
    return hash(address) | 0x8080808080808080;
  }

  [[nodiscard]] TEMPER_INLINE uint64_t hash(uintptr_t address) const {
    uint64_t low = address ^ keys_[0], high = 0;
#ifdef __x86_64__  // for a 128-bit product, GCC saves two registers that it never uses
    asm("mulq %2" : "+a"(low), "=d"(high) : "rm"(keys_[1]) : "cc");
#else
    high = static_cast<uint64_t>(static_cast<unsigned __int128>(low) * keys_[1] >> 64);
    low *= keys_[1];
#endif
    return high ^ low;
  }

  // A large block may have room for fewer than eight bytes before its guard.
  TEMPER_INLINE void write(uintptr_t address, size_t bytes = kBytes) const {
    const uint64_t value = value_at(address);
    __builtin_memcpy(as_pointer(address), &value, bytes);
  }

  [[nodiscard]] TEMPER_INLINE bool intact(uintptr_t address, size_t bytes = kBytes) const {
    const uint64_t value = value_at(address);
    uint64_t found = value;
    __builtin_memcpy(&found, as_pointer(address), bytes);
    return found == value;
  }

  TEMPER_INLINE static void erase(uintptr_t address, size_t bytes = kBytes) {
    __builtin_memset(as_pointer(address), 0, bytes);
  }

  [[nodiscard]] static bool is_erased(uintptr_t address, size_t bytes) {
    uint64_t found = 0;
    __builtin_memcpy(&found, as_pointer(address), bytes);
    return found == 0;
  }

 private:
  friend struct temper::Inspector;

  uint64_t keys_[2] = {};
};

}  // namespace temper
