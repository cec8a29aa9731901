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
#define TEMPER_OPEN_WRITERS(X) \
  X(bcopy)                     \
  X(bzero)                     \
  X(read) X(pread) X(readv) X(recv) X(recvfrom) X(recvmsg) X(getcwd) X(readlink) X(gethostname)
#ifdef TEMPER_CHECKED_READS
#define TEMPER_OPEN_NAMES(X) \
  TEMPER_OPEN_WRITERS(X)     \
  X(bcmp) X(index) X(rindex) X(write) X(pwrite) X(writev) X(send) X(sendto) X(sendmsg)
#else
#define TEMPER_OPEN_NAMES(X) TEMPER_OPEN_WRITERS(X)
#endif
#define TEMPER_AS_GLIBCS(name) asm(".symver " #name ", " #name "@" TEMPER_FIRST_GLIBC ", remove");
TEMPER_OPEN_NAMES(TEMPER_AS_GLIBCS)

namespace temper {
namespace copies {
namespace {

// It takes no lock, since a signal handler may interrupt it and call it again. It may run before
// the library is relocated, when ARM64 cannot reach the stack's canary.
[[gnu::noinline]] __attribute__((no_stack_protector)) void find_all() {
  TEMPER_EARLY static constinit Atomic<bool> found;
  if (found.load<kAcquire>()) return;
  constexpr size_t kWrapped = index_of(Name::libc_strnlen);
  Atomic<void*>* const next = definitions.thawed().next;
  next[0].replace<kRelaxed>(nullptr, nullptr);  // a fresh page that is read first faults twice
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

// dlsym passes over a version that is not the default, so the C library's entries for the open
// names lead to the wrappers. Not where a wrapper calls another library's, which RTLD_NEXT would
// lead back.
void take_copy_names(SymbolEditor& editor) {
  using namespace copies;
  find_all();  // now, so that no other thread can be finding them when they are frozen
  const LoadedObject self = LoadedObject::self_before_libc(), libc = LoadedObject::libc();
#define TEMPER_NAME(name) Name::name,
  for (const Name name : {TEMPER_OPEN_NAMES(TEMPER_NAME)}) {
    const HashedName text = kNames[index_of(name)];
    const Elf64_Sym* const own = self.symbol(text);
    if (own == nullptr || known_definition(name) != libc.find(text)) continue;
    editor.redirect(text, as_pointer(self.base() + own->st_value));
  }
}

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
