// The process: start-up, entropy, errno, and the report that ends it.
#include <sys/auxv.h>

#include <cerrno>
#include <cstdlib>

#include "base/bytes.h"
#include "os/line.h"
#include "os/linux.h"
#include "os/syscall.h"

namespace temper {
namespace {

const char* name_of(Mistake mistake) {
  switch (mistake) {
    case Mistake::kDoubleFree:
      return "double free";
    case Mistake::kInvalidFree:
      return "invalid free";
    case Mistake::kUseAfterFree:
      return "use after free";
    case Mistake::kInvalidUse:
      return "invalid use";
    case Mistake::kOverflow:
      return "overflow";
    case Mistake::kWriteAfterFree:
      return "write after free";
    case Mistake::kWrongSize:
      return "wrong-size free";
    case Mistake::kMismatch:
      return "mismatched free";
    case Mistake::kWriteOutside:
      return "out-of-bounds write";
    case Mistake::kReadOutside:
      return "out-of-bounds read";
    case Mistake::kReadAfterFree:
      return "read after free";
    case Mistake::kNone:
      break;
  }
  return "misuse";
}

[[noreturn]] void die(const Line& line) {
  Linux::write_error(line.text(), line.length());
  abort();
}

}  // namespace

void Linux::prepare(size_t planned_page_size) {
  if (page_size() > planned_page_size) {
    Line line;
    line << "temper: this library was built for " << planned_page_size
         << "-byte pages, but the kernel's are " << page_size()
         << " bytes; rebuild with target.page_size = " << page_size() << "\n";
    die(line);
  }
  choose_vectors();
}

Seed Linux::entropy() {
  constexpr uintptr_t kNonBlocking = 1;
  Seed seed{};
  if (system_call(SYS_getrandom, as_address(&seed), sizeof seed, kNonBlocking) == sizeof seed) {
    return seed;
  }
  // Early in boot, or in a sandbox. The kernel gives every program 16 random bytes; libc's own
  // secrets come from them too, so they only ever serve as a key.
  const uintptr_t given = getauxval(AT_RANDOM);
  // Forks that load the library later have the same bytes and addresses, but not the same id.
  const auto id = static_cast<uintptr_t>(system_call(SYS_getpid, 0));
  const uintptr_t placed[] = {given ^ id << 40, reinterpret_cast<uintptr_t>(&name_of)};
  if (given != 0) __builtin_memcpy(seed.words, as_pointer(given), 16);
  __builtin_memcpy(seed.words + 4, placed, sizeof placed);
  return seed;
}

void Linux::out_of_memory() { errno = ENOMEM; }

void Linux::write_error(const char* text, size_t length) {
  while (length > 0) {
    const long written = system_call(SYS_write, 2, as_address(text), length);
    if (written == -EINTR) continue;
    if (written <= 0) return;
    text += written;
    length -= static_cast<size_t>(written);
  }
}

Line& Line::operator<<(Misuse misuse) {
  (*this << "temper: " << name_of(misuse.mistake) << " of ").hex(misuse.address);
  if (misuse.home == Misuse::kForeign) return *this << " (not from this allocator)";
  if (misuse.home == Misuse::kLarge) return *this << " (large block)";
  return *this << " (" << size_t{misuse.home} << "-byte class)";
}

void Linux::report(Misuse misuse, const Transfer* /*refused*/) {
  Line line;
  die(line << misuse << "\n");
}

}  // namespace temper
