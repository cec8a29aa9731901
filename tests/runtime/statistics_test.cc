// Every way of asking about the heap tells the truth.
#include <malloc.h>

#include <array>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <sstream>

#include "blocks.h"

namespace suite {
namespace {

size_t number_after(const std::string& text, const std::string& label) {
  const size_t at = text.rfind(label);
  EXPECT_NE(at, std::string::npos) << label << " is missing from:\n" << text;
  return at == std::string::npos ? 0
                                 : std::stoull(text.substr(text.find_first_of("0123456789", at)));
}

TEST(Statistics, CountEverySmallBlockAtOnce) {
  for (const size_t size : small_requests()) {
    std::vector<char*> blocks(std::min<size_t>(1000, 4 * MiB / size));
    const struct temper_stats before = statistics();
    for (char*& block : blocks) block = allocate(size);
    const struct temper_stats during = statistics();
    free_all(blocks);
    const struct temper_stats after = statistics();
    EXPECT_EQ(during.small_blocks - before.small_blocks, blocks.size()) << size;
    EXPECT_EQ(during.small_in_use - before.small_in_use, blocks.size() * slot_for(size)) << size;
    EXPECT_GE(during.small_mapped, during.small_in_use + during.small_cached) << size;
    EXPECT_EQ(during.large_blocks, before.large_blocks) << size;
    EXPECT_EQ(after.small_blocks, before.small_blocks) << size;
    EXPECT_EQ(after.small_in_use, before.small_in_use) << size;
  }
}

TEST(Statistics, FollowALargeBlockThroughRealloc) {
  const std::vector<size_t> sizes = {2 * MiB, 2 * MiB + 100, 30 * MiB, 3 * MiB};
  const struct temper_stats before = statistics();
  void* block = nullptr;
  for (const size_t size : sizes) {
    block = realloc(block, size);
    const struct temper_stats now = statistics();
    EXPECT_EQ(now.large_blocks, before.large_blocks + 1);
    EXPECT_GE(now.large_in_use - before.large_in_use, size);
    EXPECT_LE(now.large_in_use - before.large_in_use, size + 2 * number("target.page_size"));
  }
  free(block);
  const struct temper_stats after = statistics();
  EXPECT_EQ(after.large_blocks, before.large_blocks);
  EXPECT_EQ(after.large_in_use, before.large_in_use);
  EXPECT_LE(after.large_quarantined, number("hardening.large_quarantine_bytes"));
  if (number("hardening.large_quarantine_length") == 0) return;
  if (number("hardening.large_quarantine_bytes") < 8 * MiB) return;
  EXPECT_GE(after.large_quarantined, 3 * MiB);
}

TEST(Statistics, IncludeWhatOtherThreadsDid) {
  on_another_thread([] {});  // the C library keeps a block with each cached stack
  std::vector<char*> blocks(2000);
  const size_t before = statistics().small_blocks;
  on_another_thread([&] {
    for (char*& block : blocks) block = allocate(100);
  });
  EXPECT_EQ(statistics().small_blocks, before + blocks.size());
  on_another_thread([&] { free_all(blocks); });
  EXPECT_EQ(statistics().small_blocks, before);
}

TEST(Statistics, AccountForTheMemoryThatTheKernelSees) {
  SKIP_UNDER_QEMU_USER("reports its own memory, not the program's");
  in_fresh_process([] {
    const auto claimed = [] {
      const struct temper_stats now = statistics();
      return double(now.small_mapped + now.large_in_use + now.metadata);
    };
    const double claimed_before = claimed();
    const size_t resident_before = resident_bytes();
    for (int i = 0; i < 20000; i++) filled(capacity_of(slot_for(1000)));
    for (int i = 0; i < 10; i++) filled(2 * MiB);
    const auto growth = double(resident_growth(resident_before));
    EXPECT_NEAR(claimed() - claimed_before, growth, growth / 10);
    EXPECT_GT(statistics().metadata, 20000U);
  });
}

TEST(Statistics, FillNoMoreThanTheCallersStructure) {
  std::array<char, 2 * sizeof(struct temper_stats)> bytes{};
  for (const size_t size : {size_t{0}, 2 * sizeof(size_t), bytes.size()}) {
    bytes.fill(kFill);
    temper_stats(reinterpret_cast<struct temper_stats*>(bytes.data()), size);
    EXPECT_TRUE(holds_only(bytes.data() + size, bytes.size() - size, kFill)) << size;
    EXPECT_EQ(holds_only(bytes.data(), 8, kFill), size == 0);
  }
}

TEST(Mallinfo, AgreesWithTheStatistics) {
  const std::vector<char*> blocks = {filled(100), filled(2 * MiB), filled(3 * MiB)};
  const struct temper_stats stats = statistics();
  const struct mallinfo2 info = mallinfo2();
  EXPECT_EQ(info.uordblks, stats.small_in_use);
  EXPECT_EQ(info.arena, stats.small_mapped);
  EXPECT_EQ(info.arena, info.uordblks + info.fordblks);
  EXPECT_EQ(info.hblks, stats.large_blocks);
  EXPECT_EQ(info.hblkhd, stats.large_in_use);
  free_all(blocks);
}

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

TEST(Mallinfo, TheOldFormAgreesAndSaturates) {
  const struct mallinfo2 wide = mallinfo2();
  const struct mallinfo narrow = mallinfo();
  EXPECT_EQ(size_t(narrow.uordblks), wide.uordblks);
  EXPECT_EQ(size_t(narrow.arena), wide.arena);
  void* huge = malloc(2 * GiB);
  if (huge == nullptr) GTEST_SKIP() << "this machine will not promise 2 GiB";
  EXPECT_EQ(mallinfo().hblkhd, INT_MAX);
  free(huge);
}

TEST(MallocInfo, WritesTheLargeBlocksAsGlibcDoesToAStreamThatAllocates) {
  char* block = filled(3 * MiB);
  char* text = nullptr;
  size_t length = 0;
  FILE* stream = open_memstream(&text, &length);
  const struct temper_stats stats = statistics();
  EXPECT_EQ(malloc_info(0, stream), 0);
  fclose(stream);
  const std::string xml(text, length);
  EXPECT_TRUE(xml.starts_with("<malloc version=") && xml.ends_with("</malloc>\n")) << xml;
  const std::string large = "<total type=\"mmap\" count=\"" + std::to_string(stats.large_blocks) +
                            "\" size=\"" + std::to_string(stats.large_in_use) + "\"/>";
  EXPECT_NE(xml.find(large), std::string::npos) << xml;
  free_all({text, block});
}

TEST(MallocInfo, RefusesOptions) {
  errno = 0;
  EXPECT_EQ(malloc_info(1, stdout), -1);
  EXPECT_EQ(errno, EINVAL);
}

TEST(MallocStats, PrintsTheBytesInUse) {
  const std::string output = in_child([] {
    filled(5 * MiB);
    const size_t live = live_bytes();
    malloc_stats();
    printf("expected %zu", live);
  });
  EXPECT_EQ(number_after(output, "in use bytes"), number_after(output, "expected"));
}

TEST(MallocTrim, SaysWhetherItReleasedMemory) {
  in_child([] {
    free_all(filled_blocks(500, 1000));
    const struct temper_stats before = statistics();
    const int released = malloc_trim(0);
    const struct temper_stats after = statistics();
    EXPECT_EQ(malloc_trim(0), 0);
    EXPECT_TRUE(released == 1 || before.small_retained + before.large_retained == 0);
    EXPECT_EQ(after.small_retained + after.large_retained, 0U);
  });
}

TEST(Mallopt, ClaimsNoChangeToWhatIsFixedAtBuildTime) {
  for (const int parameter : {M_MMAP_THRESHOLD, M_ARENA_MAX, M_CHECK_ACTION, M_PERTURB, 12345}) {
    EXPECT_EQ(mallopt(parameter, 1), 0) << parameter;
  }
}

TEST(Identity, TheLibraryCarriesTheConfigItWasBuiltFrom) {
  const char* path = getenv("TEMPER_TEST_CONFIG");
  if (path == nullptr) GTEST_SKIP() << "TEMPER_TEST_CONFIG names no resolved config";
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  EXPECT_EQ(temper_config(), "# Temper " + std::string(temper_version()) + "\n" + text.str());
}

}  // namespace
}  // namespace suite
