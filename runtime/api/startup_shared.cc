// Stands in for the toolchain's start files in the ARM64 shared library.
//
// The linker marks a library for branch target identification only if every object in it is marked,
// and Debian 12's start files are not. This is all that was used of them.
#ifdef __aarch64__

extern "C" {
[[gnu::visibility("hidden")]] void* __dso_handle = &__dso_handle;
}

#endif
