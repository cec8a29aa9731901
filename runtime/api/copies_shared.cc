// The shared library's wrappers, which the loader finds before the C library's functions.
#define TEMPER_CHECKED_COPIES 1  // as the build says, for a tool that reads this file alone
#include "api/copies.h"

#define TEMPER_EXPORTS_COPIES
#include "api/copies/wrappers.h"

// ISO C leaves these names to programs, and a library may have a variable `index` or a `send` of
// its own. So only a caller that was linked with glibc's gets the wrapper; see versions.map.
#ifdef __x86_64__
#define TEMPER_FIRST_GLIBC "GLIBC_2.2.5"
#else
#define TEMPER_FIRST_GLIBC "GLIBC_2.17"
#endif
#define TEMPER_AS_GLIBCS(names) \
  asm(".irp name, " names "; .symver \\name, \\name\\()@" TEMPER_FIRST_GLIBC ", remove; .endr")
TEMPER_AS_GLIBCS("bcopy, bzero, read, pread, readv, recv, recvfrom, recvmsg");
TEMPER_AS_GLIBCS("getcwd, readlink, gethostname");
#ifdef TEMPER_CHECKED_READS
TEMPER_AS_GLIBCS("bcmp, index, rindex, write, pwrite, writev, send, sendto, sendmsg");
#endif

namespace temper {
namespace copies {
namespace {

// It takes no lock, since a signal handler may interrupt it and call it again. It may run before
// the library is relocated, when ARM64 cannot reach the stack's canary.
[[gnu::noinline]] __attribute__((no_stack_protector)) void find_all() {
  static constinit Atomic<bool> found;
  if (found.load<kAcquire>()) return;
  constexpr size_t kWrapped = index_of(Name::libc_strnlen);
  Atomic<void*>* const next = definitions.thawed().next;
  const LoadedObject libc = find_next_definitions({&kNames[0], kWrapped}, next);
  if (!libc) return;
  find_definitions(libc, {&kNames[kWrapped], std::size(kNames) - kWrapped}, next + kWrapped);
  let_memcpy_overlap(libc);
  found.store<kRelease>(true);
}

// A program in `libc_malloc_for` needs the definitions too, though its heap never starts.
[[gnu::constructor(101)]] void construct() {
  find_all();
  if constexpr (Plan::freeze_tables) definitions.freeze<Linux>();
}

}  // namespace

void* find_definition(Name name) {
  find_all();
  if (void* found = known_definition(name)) return found;
  constexpr static char kText[] =
      "temper: cannot find the C library's functions; if an IFUNC resolver calls one, mount "
      "/proc\n";
  Linux::write_error(kText, sizeof kText - 1);
  __builtin_trap();
}

}  // namespace copies

// So no other thread can be finding them when they are frozen.
void take_copy_names(SymbolEditor& /*libc*/) { copies::find_all(); }

}  // namespace temper

using temper::copies::call;
using temper::copies::Name;

void* temper_unchecked_memcpy(void* to, const void* from, size_t bytes) {
  return call<void*>(Name::memcpy, to, from, bytes);
}

void* temper_unchecked_memmove(void* to, const void* from, size_t bytes) {
  return call<void*>(Name::memmove, to, from, bytes);
}

void* temper_unchecked_memset(void* to, int value, size_t bytes) {
  return call<void*>(Name::memset, to, value, bytes);
}
