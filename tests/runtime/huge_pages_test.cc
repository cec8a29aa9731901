// Which memory may get huge pages. The mappings' flags say so, whatever the system's policy is.
#include <sys/mman.h>

#include <fstream>
#include <string>

#include "blocks.h"

namespace suite {
namespace {

size_t bytes_barred_from_huge_pages() {
  size_t total = 0;
  size_t size = 0;
  std::ifstream smaps("/proc/self/smaps");
  for (std::string line; std::getline(smaps, line);) {
    if (line.starts_with("Size:")) size = std::stoul(line.substr(line.find(':') + 1)) * KiB;
    if (line.starts_with("VmFlags:") && line.find(" nh") != std::string::npos) total += size;
  }
  return total;
}

bool kernel_bars_stacks() {
  const size_t before = bytes_barred_from_huge_pages();
  const size_t size = GiB;
  void* stack = mmap(nullptr, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
  EXPECT_NE(stack, MAP_FAILED);
  const bool barred = bytes_barred_from_huge_pages() >= before + size;
  munmap(stack, size);
  return barred;
}

TEST(HugePages, AreNotSpentOnTheHeapsOwnState) {
  SKIP_UNDER_QEMU_USER("reports its own memory, not the program's");
  if (!kernel_bars_stacks()) GTEST_SKIP() << "this kernel gives MAP_STACK no meaning";
  in_fresh_process([] {
    filled_blocks(500000, 16);
    const size_t metadata = statistics().metadata;
    EXPECT_GE(bytes_barred_from_huge_pages(), metadata);
  });
}

TEST(HugePages, AreLeftToTheSystemForALargeBlock) {
  SKIP_UNDER_QEMU_USER("reports its own memory, not the program's");
  const size_t size = 256 * MiB;
  const size_t before = bytes_barred_from_huge_pages();
  char* block = allocate(size);
  EXPECT_LT(bytes_barred_from_huge_pages(), before + size / 2);
  free(block);
}

}  // namespace
}  // namespace suite
