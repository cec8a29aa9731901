// The kind of program that shells start by the thousand: libc alone, and a handful of blocks.
//
// usage: trivial [resident | provider]
// "resident" prints its resident bytes, and "provider" the file that its malloc comes from.
#include <dlfcn.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "gauges.h"

int main(int argc, char** argv) {
  constexpr std::array<size_t, 4> kSizes{12, 120, 1024, 4096};
  std::array<void*, kSizes.size()> blocks{};
  for (size_t i = 0; i < blocks.size(); ++i) {
    blocks[i] = std::malloc(kSizes[i]);
    if (blocks[i] == nullptr) std::abort();
    std::memset(blocks[i], 1, kSizes[i]);
  }

  const char* question = argc > 1 ? argv[1] : "";
  if (std::strcmp(question, "resident") == 0) std::printf("%ld\n", bench::resident_bytes());
  if (std::strcmp(question, "provider") == 0) {
    Dl_info provider{};
    if (dladdr(dlsym(RTLD_DEFAULT, "malloc"), &provider) == 0) std::abort();
    std::puts(provider.dli_fname);
  }
  for (void* block : blocks) std::free(block);
}
