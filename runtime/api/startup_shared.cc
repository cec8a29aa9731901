// Stands in for the toolchain's start files in the shared library. This is all that was used of
// them.
//
// Their flag for "already finished" costs every process two page faults. And the linker marks an
// ARM64 library for branch target identification only if every object in it is marked, which
// Debian 12's start files are not.

extern "C" {
[[gnu::visibility("hidden")]] void* __dso_handle = static_cast<void*>(&__dso_handle);
}
