// What Clang calls from code compiled with -finstrument-functions. A checker that finds nothing
// ends by listing the functions that it called, for the ledger.
#include <array>
#include <cstdint>
#include <cstdio>

namespace {

// By address, in a program that is linked at a fixed, low one.
std::array<bool, size_t{8} << 20> called;

[[gnu::destructor]] void list_functions() {
  std::printf("functions called:");
  for (uintptr_t i = 0; i < called.size(); i++) {
    if (called[i]) std::printf(" %lx", i);
  }
}

}  // namespace

extern "C" {

void __cyg_profile_func_enter(void* function, void* /*caller*/) {
  const uintptr_t index = reinterpret_cast<uintptr_t>(function);
  if (index < called.size()) called[index] = true;
}

void __cyg_profile_func_exit(void* /*function*/, void* /*caller*/) {}
}
