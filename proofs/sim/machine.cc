#include "sim/machine.h"

#include <sys/mman.h>

#include <cstring>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

#include "base/bytes.h"
#include "sim/observer.h"
#include "sim/verdict.h"

namespace temper::sim {
namespace {

void poison([[maybe_unused]] Range range, [[maybe_unused]] bool poisoned) {
#ifdef __SANITIZE_ADDRESS__
  (poisoned ? __asan_poison_memory_region : __asan_unpoison_memory_region)(as_pointer(range.start),
                                                                           range.bytes);
#endif
}

}  // namespace

Machine machine;

const char* name_of(Call call) {
  constexpr const char* kNames[] = {"map",     "place",   "replace",  "unmap",
                                    "protect", "discard", "populate", "mark",
                                    "unmark",  "traps",   "remap",    "watch_thread"};
  return kNames[static_cast<size_t>(call)];
}

void Environment::wait(const uint32_t* /*word*/, uint32_t /*value*/) {
  refute("deadlock: the only thread waits for a lock");
}

void Machine::boot(size_t program_bytes) {
  static void* const host = mmap(as_pointer(kLowest), kAddressLimit, PROT_READ | PROT_WRITE,
                                 MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (as_address(host) != kLowest) give_up("this kernel will not map the simulated memory");
  const Range state = between(kLowest, program_at() + program_bytes);
  if (pages % 64 != 0 || state.bytes > kAddressLimit) give_up("that many pages do not fit");
  poison(state, false);
  std::memset(host, 0, state.bytes);
  poison(memory(), true);
}

bool Machine::is_free(Range range) const {
  return all(range, [](Page page) { return page.protection == Page::kUnmapped; });
}

bool Machine::is_writable(Range range) const {
  return all(range, [](Page page) { return page.protection == Page::kWritable && !page.marked; });
}

bool Machine::traps(Range range) const {
  return all(range, [](Page page) { return page.traps(); });
}

void Machine::require_access(Range range, bool is_write) const {
  if (range.start >= kLowest + kAddressLimit) return;
  if (is_write && is_writable(range)) {
    require(all(range, [](Page page) { return page.flavour != Page::kFile; }),
            "nothing is written to a file that the program has mapped");
  }
  if (is_write ? is_writable(range) : all(range, [](Page page) { return !page.traps(); })) return;
  refute(text("a %s of %zu bytes at %#zx faults", is_write ? "write" : "read", range.bytes,
              range.start));
}

void Machine::renew(Range range, Page::Protection protection) const {
  poison(range, false);
  std::memset(as_pointer(range.start), 0, range.bytes);
  for (uintptr_t at = range.start; at < range.end(); at += kPage) {
    page(at) = {protection, false, false,
                protection == Page::kUnmapped ? Page::kPlain : fresh_flavour()};
  }
  mirror(range);
  environment->renewed(range);
}

void Machine::mirror(Range range) const {
  for (uintptr_t at = range.start; at < range.end(); at += kPage) {
    poison({at, kPage}, page(at).traps());
  }
}

void access(Range range, bool is_write) {
  if (range.bytes == 0) return;
  machine.require_access(range, is_write);
  if (observer != nullptr) observer->plain({range.start, range.bytes, nullptr}, is_write);
}

bool holds_zeros(Range range) {
  const auto* bytes = static_cast<const char*>(as_pointer(range.start));
  return range.bytes == 0 || (bytes[0] == 0 && std::memcmp(bytes, bytes + 1, range.bytes - 1) == 0);
}

}  // namespace temper::sim
