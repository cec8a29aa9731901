// Every function that is wrapped, and the definitions that the wrappers pass their calls on to.
#pragma once

#include "api/instance.h"
#include "os/next_definitions.h"

// clang-format off
#define TEMPER_WRITERS(X)                                                                         \
  X(memcpy) X(memmove) X(mempcpy) X(__mempcpy) X(memset) X(memccpy) X(bcopy) X(bzero)             \
  X(explicit_bzero) X(wmemcpy) X(wmemmove) X(wmempcpy) X(wmemset)                                 \
  X(__memcpy_chk) X(__memmove_chk) X(__mempcpy_chk) X(__memset_chk) X(__explicit_bzero_chk)       \
  X(__wmemcpy_chk) X(__wmemmove_chk) X(__wmempcpy_chk) X(__wmemset_chk)                           \
  X(strcpy) X(stpcpy) X(strncpy) X(stpncpy) X(strcat) X(strncat) X(strxfrm)                       \
  X(wcscpy) X(wcpcpy) X(wcsncpy) X(wcpncpy) X(wcscat) X(wcsncat) X(wcsxfrm)                       \
  X(__strcpy_chk) X(__stpcpy_chk) X(__strncpy_chk) X(__stpncpy_chk) X(__strcat_chk)               \
  X(__strncat_chk) X(__wcscpy_chk) X(__wcpcpy_chk) X(__wcsncpy_chk) X(__wcpncpy_chk)              \
  X(__wcscat_chk) X(__wcsncat_chk)                                                                \
  X(sprintf) X(vsprintf) X(snprintf) X(vsnprintf) X(swprintf) X(vswprintf)                        \
  X(__sprintf_chk) X(__vsprintf_chk) X(__snprintf_chk) X(__vsnprintf_chk) X(__swprintf_chk)       \
  X(__vswprintf_chk)                                                                              \
  X(read) X(pread) X(pread64) X(recv) X(recvfrom) X(fread) X(fread_unlocked) X(fgets)             \
  X(fgets_unlocked) X(fgetws) X(fgetws_unlocked) X(getcwd) X(readlink) X(readlinkat)              \
  X(getrandom) X(getentropy) X(getdents64) X(gethostname)                                         \
  X(__read_chk) X(__pread_chk) X(__pread64_chk) X(__recv_chk) X(__recvfrom_chk) X(__fread_chk)    \
  X(__fread_unlocked_chk) X(__fgets_chk) X(__fgets_unlocked_chk) X(__fgetws_chk)                  \
  X(__fgetws_unlocked_chk) X(__getcwd_chk) X(__readlink_chk) X(__readlinkat_chk)                  \
  X(__gethostname_chk)                                                                            \
  X(readv) X(preadv) X(preadv64) X(preadv2) X(preadv64v2) X(recvmsg) X(recvmmsg)

// These write to nothing of the caller's, so they are left alone unless reads are checked.
#define TEMPER_READERS(X)                                                                         \
  X(strlen) X(strnlen) X(wcslen) X(wcsnlen) X(strdup) X(strndup) X(wcsdup)                        \
  X(memcmp) X(bcmp) X(wmemcmp) X(strcmp) X(strncmp) X(strcasecmp) X(strncasecmp) X(wcscmp)        \
  X(wcsncmp) X(memchr) X(wmemchr) X(memrchr) X(memmem) X(strchr) X(strchrnul) X(strrchr)          \
  X(wcschr) X(wcsrchr) X(strstr) X(wcsstr) X(strpbrk) X(strspn) X(strcspn)                        \
  X(wcspbrk) X(wcsspn) X(wcscspn) X(wcschrnul) X(wcscasecmp) X(wcsncasecmp) X(strcasestr)         \
  X(strcoll) X(wcscoll) X(rawmemchr) X(index) X(rindex) X(strsep) X(__strdup) X(__strndup)        \
  X(write) X(pwrite) X(pwrite64) X(send) X(sendto) X(fwrite) X(fwrite_unlocked)                   \
  X(writev) X(pwritev) X(pwritev64) X(pwritev2) X(pwritev64v2) X(sendmsg) X(sendmmsg)

// Wrappers call these in place of what the program asked for, so they take libc's own: another
// library's may be built on the very function that is being wrapped.
#define TEMPER_STAND_INS(X) X(strnlen) X(wcsnlen) X(vsnprintf)
// clang-format on

namespace temper::copies {

#define TEMPER_ENUMERATOR(name) name,
#define TEMPER_LIBC_ENUMERATOR(name) libc_##name,
enum class Name : uint8_t {
  TEMPER_WRITERS(TEMPER_ENUMERATOR) TEMPER_READERS(TEMPER_ENUMERATOR)
      TEMPER_STAND_INS(TEMPER_LIBC_ENUMERATOR)
};

#define TEMPER_SYMBOL_NAME(name) #name,
inline constexpr SymbolName kNames[] = {TEMPER_WRITERS(TEMPER_SYMBOL_NAME) TEMPER_READERS(
    TEMPER_SYMBOL_NAME) TEMPER_STAND_INS(TEMPER_SYMBOL_NAME)};

constexpr size_t index_of(Name name) { return static_cast<size_t>(name); }

struct Definitions {
  Atomic<void*> next[std::size(kNames)];
};

inline constinit Frozen<Definitions, Plan::freeze_tables ? Plan::page_size : 64> definitions;

// Null until the definitions are found.
TEMPER_INLINE void* known_definition(Name name) {
  return definitions->next[index_of(name)].load<kRelaxed>();
}

// Finds them all, for a call that comes before any constructor.
TEMPER_RARE void* find_definition(Name name);

template <class Result, class... Arguments>
TEMPER_INLINE Result call(void* function, Arguments... arguments) {
  return reinterpret_cast<Result (*)(Arguments...)>(function)(arguments...);
}

template <class Result, class... Arguments>
TEMPER_INLINE Result call(Name name, Arguments... arguments) {
  void* function = known_definition(name);
  if (function == nullptr) [[unlikely]] {
    function = find_definition(name);
  }
  return call<Result>(function, arguments...);
}

// Callers of x86-64's first memcpy count on memmove, and a wrapper cannot tell who they are.
// glibc runs the same code for both there.
inline void let_memcpy_overlap([[maybe_unused]] const LoadedObject& libc) {
#ifdef __x86_64__
  if (known_definition(Name::memcpy) != libc.find("memcpy", 0)) return;
  definitions.thawed().next[index_of(Name::memcpy)].store<kRelaxed>(libc.find("memmove", 0));
#endif
}

}  // namespace temper::copies
