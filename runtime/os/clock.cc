#include "os/clock.h"

#include <sys/auxv.h>

#include <ctime>

#include "base/bytes.h"
#include "os/loaded_object.h"

namespace temper {

void CoarseClock::start() {
#ifdef __x86_64__
  constexpr char kName[] = "__vdso_clock_gettime";
#else
  constexpr char kName[] = "__kernel_clock_gettime";
#endif
  const uintptr_t base = getauxval(AT_SYSINFO_EHDR);
  if (base == 0) return;
  const auto* header = static_cast<const Elf64_Ehdr*>(as_pointer(base));
  const auto* segments = static_cast<const Elf64_Phdr*>(as_pointer(base + header->e_phoff));
  for (const Elf64_Phdr* segment = segments; segment != segments + header->e_phnum; segment++) {
    // Old kernels link it at a fixed address, which is not where it lies.
    if (segment->p_type != PT_DYNAMIC || segment->p_vaddr != segment->p_offset) continue;
    const auto* dynamic = static_cast<const Elf64_Dyn*>(as_pointer(base + segment->p_vaddr));
    read_ = LoadedObject(base, dynamic).find(kName);
  }
}

uint64_t CoarseClock::milliseconds() const {
  using Read = int (*)(clockid_t, timespec*);
  timespec now{};
  if (read_ != nullptr) reinterpret_cast<Read>(read_)(CLOCK_MONOTONIC_COARSE, &now);
  return static_cast<uint64_t>(now.tv_sec) * 1000 + static_cast<uint64_t>(now.tv_nsec) / 1000000;
}

}  // namespace temper
