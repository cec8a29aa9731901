// The emulated machine is the one that was asked for, and the heap makes full use of it.
#include <dlfcn.h>
#include <malloc.h>
#include <sys/mman.h>

#include <bit>
#include <cerrno>
#include <cstdlib>
#include <fstream>

#include "blocks.h"

namespace suite {
namespace {

// The test runner says which kernel it booted.
class Kernel : public testing::Test {
 protected:
  void SetUp() override { SKIP_UNDER_QEMU_USER("has no kernel of its own"); }

  static size_t booted(const char* variable) {
    const char* value = getenv(variable);
    return value == nullptr ? 0 : std::stoull(value);
  }
};

TEST_F(Kernel, HasThePageSizeUnderTest) { EXPECT_EQ(page_size(), booted("TEMPER_TEST_PAGE_SIZE")); }

TEST_F(Kernel, ProtectsNothingSmallerThanAPage) {
  void* page = mmap(nullptr, page_size(), PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ASSERT_NE(page, MAP_FAILED);
  EXPECT_EQ(mprotect(static_cast<char*>(page) + (page_size() / 2), 1, PROT_NONE), -1);
  EXPECT_EQ(errno, EINVAL);
  munmap(page, page_size());
}

TEST_F(Kernel, HasTheAddressWidthUnderTest) {
  const char on_the_stack = 0;
  EXPECT_EQ(std::bit_width(address_of(&on_the_stack)), booted("TEMPER_TEST_ADDRESS_BITS"));
}

// Hints past the top of the address space are ignored, which would pack the segments together.
TEST_F(Kernel, SegmentsAreScatteredWithinItsAddressWidth) {
  SKIP_UNLESS_SET("hardening.random_segments");
  if (slot_sizes().size() < 16) GTEST_SKIP() << "too few classes to see a spread";
  uintptr_t lowest = UINTPTR_MAX;
  uintptr_t highest = 0;
  for (const size_t slot : slot_sizes()) {
    char* block = filled(capacity_of(slot));
    lowest = std::min(lowest, address_of(block));
    highest = std::max(highest, address_of(block));
    free(block);
  }
  EXPECT_GT(highest - lowest, std::min(number("hardening.segment_spread"), GiB) / 4);
}

// The loader asks for it only if the library is marked. Every other test then runs under it.
TEST_F(Kernel, EnforcesBranchTargetsInTheLibrary) {
  const auto code = reinterpret_cast<uintptr_t>(dlsym(RTLD_DEFAULT, "temper_version"));
  std::ifstream maps("/proc/self/smaps");
  bool inside = false;
  std::string flags;
  for (std::string line; std::getline(maps, line);) {
    char* rest = nullptr;
    const uintptr_t start = strtoull(line.c_str(), &rest, 16);
    if (*rest == '-') inside = start <= code && code < strtoull(rest + 1, nullptr, 16);
    if (inside && line.starts_with("VmFlags:")) flags = line;
  }
  EXPECT_NE(flags.find(" bt"), std::string::npos) << flags;
}

// The library may have been built for larger pages than these.
TEST_F(Kernel, PageAlignedBlocksAreAlignedForBothPageSizes) {
  for (const size_t alignment : {page_size(), number("target.page_size")}) {
    for (const size_t size : all_requests()) {
      void* skew = mmap(nullptr, page_size(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      void* block = memalign(alignment, size);
      ASSERT_NE(block, nullptr);
      EXPECT_EQ(address_of(block) % alignment, 0U) << size;
      free(block);
      munmap(skew, page_size());
    }
  }
}

}  // namespace
}  // namespace suite
