// Stands in for the toolchain's start files in the ARM64 shared library.
//
// The linker marks a library for branch target identification only if every object in it is marked,
// and Debian 12's start files and libc_nonshared.a are not. These two are all that was used of
// them.
#ifdef __aarch64__

extern "C" {

[[gnu::visibility("hidden")]] void* __dso_handle = &__dso_handle;

#ifndef TEMPER_MUSL
using ForkHandler = void (*)();
[[gnu::visibility("default")]] int __register_atfork(ForkHandler, ForkHandler, ForkHandler, void*);

[[gnu::visibility("hidden")]] int pthread_atfork(ForkHandler before, ForkHandler in_parent,
                                                 ForkHandler in_child) {
  return __register_atfork(before, in_parent, in_child, __dso_handle);
}
#endif

}  // extern "C"

#endif
