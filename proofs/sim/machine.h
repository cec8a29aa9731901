// A simulated kernel with tiny pages. Its memory is real, at a fixed low address, so that the
// runtime's pointers work; what is mapped, and how, is only in its page table.
#pragma once

#include <cstddef>
#include <cstdint>

#include "os/os.h"

namespace temper::sim {

inline constexpr size_t kPage = 64;
inline constexpr uintptr_t kAddressLimit = 1 << 20;
inline constexpr uintptr_t kLowest = kAddressLimit / 16;  // where segments start

// All that can be refused. kPlace is a map_at that finds another mapping in its way.
enum class Call : uint8_t {
  kMap,
  kPlace,
  kReplace,
  kUnmap,
  kProtect,
  kDiscard,
  kPopulate,
  kMark,
  kUnmark,
  kTraps,
  kRemap,
  kWatch,
};

const char* name_of(Call call);

// Decides what is not the runtime's to decide. Each checker has its own.
class Environment {
 public:
  virtual ~Environment() = default;

  virtual size_t draw(size_t bound) = 0;
  virtual bool refuses(Call call, Range range) = 0;
  virtual void reported(Misuse misuse) = 0;
  virtual void renewed(Range /*range*/) {}  // the kernel has dropped these pages
  virtual void wait(const uint32_t* word, uint32_t value);
  virtual void wake_one(const uint32_t* /*word*/) {}
};

// kFake is qemu-user, which accepts MADV_GUARD_INSTALL and installs nothing.
enum class Markers : uint8_t { kReal, kAbsent, kFake };

struct Page {
  enum Protection : uint8_t { kUnmapped, kNoAccess, kReadOnly, kWritable };

  // What a program has done to it, beyond protection and markers.
  enum Flavour : uint8_t { kPlain, kLocked, kAdvised, kFile };

  Protection protection : 2;
  bool marked : 1;
  bool stuck : 1;  // the kernel has refused to unmap it during this operation
  Flavour flavour : 2;

  [[nodiscard]] bool traps() const { return marked || protection < kReadOnly; }
};

struct Machine {
  Environment* environment = nullptr;
  size_t pages = 0;  // a multiple of 64
  Markers markers = Markers::kReal;
  bool single_threaded = false;
  bool all_locked = false;  // new mappings are, as after mlockall
  uint64_t milliseconds = 0;
  uint8_t draw_cost = 0;  // with 0, a random stream never runs out

  size_t refusals = 0;  // calls that failed, by choice or for want of room
  size_t out_of_memory = 0;

  // Unmaps everything. The page table follows the memory, and then comes room for the program.
  void boot(size_t program_bytes);
  [[nodiscard]] Range memory() const { return {kLowest, pages * kPage}; }
  [[nodiscard]] uintptr_t program_at() const { return memory().end() + pages; }
  [[nodiscard]] Page& page(uintptr_t address) const {
    return reinterpret_cast<Page*>(memory().end())[(address - kLowest) / kPage];
  }

  [[nodiscard]] bool holds(Range range) const {
    return range.start >= kLowest && range.start <= range.end() && range.end() <= memory().end();
  }

  // Whether the range is in memory, and `test` holds of each page that it reaches.
  template <class Test>
  [[nodiscard]] bool all(Range range, Test test) const {
    if (range.bytes == 0) return true;
    if (!holds(range)) return false;
    for (uintptr_t at = round_down(range.start, kPage); at < range.end(); at += kPage) {
      if (!test(page(at))) return false;
    }
    return true;
  }

  [[nodiscard]] bool is_free(Range range) const;
  [[nodiscard]] bool is_writable(Range range) const;
  [[nodiscard]] bool traps(Range range) const;

  // Refutes an access that would fault. Addresses outside the machine are the host's to judge.
  void require_access(Range range, bool is_write) const;

  [[nodiscard]] Page::Flavour fresh_flavour() const {
    return all_locked ? Page::kLocked : Page::kPlain;
  }

  // Gives the range fresh pages.
  void renew(Range range, Page::Protection protection) const;

  // Has AddressSanitizer, where it is in use, refuse what the page table refuses.
  void mirror(Range range) const;
};

extern Machine machine;

// An access by code that is not instrumented, put through the same checks as the runtime's.
void access(Range range, bool is_write);

// Requires accessible memory. No checker sees this read.
bool holds_zeros(Range range);

}  // namespace temper::sim
