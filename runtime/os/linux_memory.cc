// Pages: mmap, munmap, mprotect, mremap and madvise.
#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include <cerrno>
#include <span>

#include "os/linux.h"
#include "os/syscall.h"

namespace temper {
namespace {

// Older headers lack these.
constexpr int kPopulateRead = 22, kPopulateWrite = 23, kGuardInstall = 102, kGuardRemove = 103;
constexpr int kWipeOnFork = 18, kKeepOnFork = 19;
constexpr int kRemapDontUnmap = 4;
constexpr int kProtectTags = 0x20;

uintptr_t protection(Access access) {
  if (access == Access::kNone) return PROT_NONE;
  return PROT_READ | PROT_WRITE | (access == Access::kTagged ? kProtectTags : 0);
}

uintptr_t address_or_zero(long result) { return result < 0 ? 0 : static_cast<uintptr_t>(result); }

// Without MAP_NORESERVE, so that the kernel refuses what it would refuse glibc.
// From Linux 6.7, MAP_STACK rules out huge pages, though a sandbox may refuse the flag.
// MADV_NOHUGEPAGE would on older kernels too, but users' seccomp filters may kill on advice that
// the manual does not list.
uintptr_t map_anonymous(Range range, Access access, int flags) {
  if (access == Access::kSparse) {
    if (const uintptr_t start = map_anonymous(range, Access::kData, flags | MAP_STACK))
      return start;
  }
  return address_or_zero(system_call(SYS_mmap, range.start, range.bytes, protection(access),
                                     MAP_PRIVATE | MAP_ANONYMOUS | flags, ~uintptr_t{0}));
}

long advise(Range range, int advice) {
  return system_call(SYS_madvise, range.start, range.bytes, advice);
}

uintptr_t remap(Range range, size_t bytes, int flags, uintptr_t to = 0) {
  return address_or_zero(
      system_call(SYS_mremap, range.start, range.bytes, bytes, MREMAP_MAYMOVE | flags, to));
}

// A futex wait reads its word, and every kernel and sandbox has it. This one cannot sleep.
bool can_read(uintptr_t address) {
  constexpr uintptr_t kWaitPrivate = 128, kUnlikelyValue = 0x1d2c3b4a;
  const uint64_t no_time[2] = {};
  return system_call(SYS_futex, address, kWaitPrivate, kUnlikelyValue,
                     reinterpret_cast<uintptr_t>(no_time)) != -EFAULT;
}

// A line of the list is "start-end access offset device inode name". False when unsure.
TEMPER_RARE bool is_listed_with_a_file(uintptr_t address) {
  const long list = system_call(SYS_openat, static_cast<uintptr_t>(AT_FDCWD),
                                as_address("/proc/self/maps"), O_RDONLY | O_CLOEXEC);
  if (list < 0) return false;
  enum { kStart, kEnd, kInode = 5, kName };
  uintptr_t fields[kName] = {};
  size_t field = 0;
  bool found = false;
  char text[256] = {};
  for (long got = 0; (got = system_call(SYS_read, list, as_address(text), sizeof text)) > 0;) {
    for (const char c : std::span(text, static_cast<size_t>(got))) {
      if (c == '\n') {
        found |= fields[kStart] <= address && address < fields[kEnd] && fields[kInode] != 0;
        for (uintptr_t& value : fields) value = 0;
        field = 0;
      } else if (c == ' ' || (c == '-' && field == kStart)) {
        field++;
      } else if (field < kName) {
        fields[field] =
            fields[field] * 16 + static_cast<uintptr_t>(c < 'a' ? c - '0' : c - 'a' + 10);
      }
    }
  }
  system_call(SYS_close, list);
  return found;
}

}  // namespace

size_t Linux::page_size() { return getauxval(AT_PAGESZ); }

// The first stack lies at the top of the address space, and AT_RANDOM points into it.
uintptr_t Linux::address_limit() {
  const uintptr_t on_stack = max<uintptr_t>(getauxval(AT_RANDOM), uintptr_t{1} << 35);
  return min(2 * floor_power_of_two(on_stack), uintptr_t{1} << 47);
}

uintptr_t Linux::map(size_t bytes, Access access) { return map_anonymous({0, bytes}, access, 0); }

// A plain hint, because old kernels and emulators do not honour MAP_FIXED_NOREPLACE.
Placed Linux::map_at(Range range, Access access) {
  const uintptr_t start = map_anonymous(range, access, 0);
  if (start == 0) return Placed::kNoMemory;
  if (start == range.start) return Placed::kYes;
  unmap({start, range.bytes});
  return Placed::kOccupied;
}

bool Linux::replace(Range range, Access access) {
  return map_anonymous(range, access, MAP_FIXED) != 0;
}

bool Linux::unmap(Range range) { return system_call(SYS_munmap, range.start, range.bytes) == 0; }

bool Linux::protect(Range range, Access access) {
  return system_call(SYS_mprotect, range.start, range.bytes, protection(access)) == 0;
}

// A sandbox may let no mapping gain write access. Where memory is out, replacing is no way round:
// before Linux 6.12 the attempt would leave a hole.
bool Linux::open(Range range, Access access) {
  const long result = system_call(SYS_mprotect, range.start, range.bytes, protection(access));
  return result == 0 || (result != -ENOMEM && replace(range, access));
}

bool Linux::make_read_only(Range range) {
  return system_call(SYS_mprotect, range.start, range.bytes, PROT_READ) == 0;
}

bool Linux::discard(Range range) { return advise(range, MADV_DONTNEED) == 0; }

bool Linux::populate(Range range) { return advise(range, kPopulateWrite) == 0; }

void Linux::prefer_huge_pages(Range range) { advise(range, MADV_HUGEPAGE); }

// A read would map the shared zero page, and the first write would fault again.
void Linux::touch(uintptr_t address) {
  uint64_t zero = 0;
  asm("" : "+r"(zero));  // or the compiler would make this a read
  __atomic_fetch_or(reinterpret_cast<uint64_t*>(address), zero, __ATOMIC_RELAXED);
}

bool Linux::mark(Range range) { return advise(range, kGuardInstall) == 0; }

bool Linux::unmark(Range range) { return advise(range, kGuardRemove) == 0; }

bool Linux::traps(Range range) { return advise(range, kPopulateRead) == -EFAULT; }

bool Linux::readable(Range range) {
  const size_t page = page_size();
  if (range.bytes > page && advise(range, kPopulateRead) == 0) return true;
  for (uintptr_t at = range.start; at < range.end(); at += page) {
    if (!can_read(at)) return false;
  }
  return true;
}

// Where the kernel will not populate even this stack, readable pages are taken to be writable.
bool Linux::writable(Range range) {
  const Range stack = {round_down(reinterpret_cast<uintptr_t>(&range), page_size()), page_size()};
  return populate(range) || (!populate(stack) && readable(range));
}

// Asked to lengthen a range where it lies, the kernel first makes sure that it is one mapping.
bool Linux::is_one_mapping(Range range) {
  const size_t page = page_size();
  const long result = system_call(SYS_mremap, range.start, range.bytes, range.bytes + page);
  if (result >= 0) unmap({range.end(), page});
  return result >= 0 || result == -ENOMEM || result == -EAGAIN;
}

// Only private anonymous memory takes this advice. qemu-user takes it even for this library's code,
// but it lists mappings truly.
bool Linux::is_anonymous(Range page) {
  const long result = advise(page, kWipeOnFork);
  if (result != 0) return result != -EINVAL;
  advise(page, kKeepOnFork);
  const Range code = {round_down(reinterpret_cast<uintptr_t>(&advise), page.bytes), page.bytes};
  if (advise(code, kWipeOnFork) != 0) return true;
  advise(code, kKeepOnFork);
  return !is_listed_with_a_file(page.start);
}

uintptr_t Linux::enlarge(Range range, size_t bytes) { return remap(range, bytes, 0); }

bool Linux::move(Range range, uintptr_t to) {
  return remap(range, range.bytes, MREMAP_FIXED, to) == to;
}

// qemu-user names the new address itself, and from Linux 6.17 such a move takes several mappings.
uintptr_t Linux::detach(Range range) {
  return is_one_mapping(range) ? remap(range, range.bytes, kRemapDontUnmap) : 0;
}

}  // namespace temper
