// The C entry points, used correctly.
#include <gnu/libc-version.h>
#include <malloc.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <set>

#include "blocks.h"

namespace suite {
namespace {

constexpr std::array<size_t, 7> kImpossibleSizes = {
    SIZE_MAX,           SIZE_MAX - 8,    SIZE_MAX - 64 * KiB,
    SIZE_MAX - 4 * MiB, PTRDIFF_MAX + 0, size_t{PTRDIFF_MAX} + 1,
    size_t{1} << 58};

void write_pattern(char* block, size_t size) {
  for (size_t i = 0; i < size; i += 61) block[i] = static_cast<char>(i % 251 + 1);
  block[size - 1] = static_cast<char>((size - 1) % 251 + 1);
}

bool holds_pattern(const char* block, size_t size) {
  for (size_t i = 0; i < size; i += 61) {
    if (block[i] != static_cast<char>(i % 251 + 1)) return false;
  }
  return true;
}

void expect_out_of_memory(const std::function<void*()>& call) {
  errno = 0;
  EXPECT_EQ(call(), nullptr);
  EXPECT_EQ(errno, ENOMEM);
}

void expect_aligned_block(void* block, size_t alignment, size_t size) {
  ASSERT_NE(block, nullptr) << size << " bytes at " << alignment;
  EXPECT_EQ(address_of(block) % alignment, 0U) << size << " bytes at " << alignment;
  ASSERT_GE(malloc_usable_size(block), size);
  if (size > 0) static_cast<char*>(block)[0] = static_cast<char*>(block)[size - 1] = kFill;
  free(block);
}

TEST(Malloc, BlocksAroundEveryClassBoundaryAreAlignedAndDisjoint) {
  std::vector<std::pair<char*, size_t>> blocks;
  for (const size_t slot : slot_sizes()) {
    for (const size_t size : {slot - 9, slot - 8, slot - 7, slot - 1, slot, slot + 1}) {
      blocks.emplace_back(filled(size, static_cast<char>(size)), size);
    }
  }
  std::sort(blocks.begin(), blocks.end());
  const char* previous_end = nullptr;
  for (const auto& [block, size] : blocks) {
    EXPECT_EQ(address_of(block) % alignof(max_align_t), 0U);
    EXPECT_GE(address_of(block), address_of(previous_end));
    EXPECT_TRUE(holds_only(block, size, static_cast<char>(size))) << size;
    previous_end = block + malloc_usable_size(block);
    free(block);
  }
}

TEST(Malloc, EmptyRequestsGetDistinctBlocks) {
  std::set<void*> blocks;
  for (int round = 0; round < 100; round++) {
    blocks.insert({malloc(0), calloc(0, 9), calloc(9, 0), realloc(opaque<void*>(nullptr), 0),
                   aligned_alloc(64, 0), memalign(MiB, 0), valloc(0), pvalloc(0)});
  }
  EXPECT_EQ(blocks.size(), 800U);
  EXPECT_FALSE(blocks.contains(nullptr));
  for (void* block : blocks) free(block);
}

TEST(Malloc, ImpossibleSizesFailWithEnomemEverywhere) {
  for (const size_t size : kImpossibleSizes) {
    SCOPED_TRACE(size);
    expect_out_of_memory([=] { return malloc(size); });
    expect_out_of_memory([=] { return calloc(1, size); });
    expect_out_of_memory([=] { return realloc(nullptr, size); });
    expect_out_of_memory([=] { return aligned_alloc(4 * MiB, size); });
    expect_out_of_memory([=] { return memalign(32, size); });
    expect_out_of_memory([=] { return valloc(size); });
    expect_out_of_memory([=] { return pvalloc(size); });
    void* untouched = &untouched;
    EXPECT_EQ(posix_memalign(&untouched, 64, size), ENOMEM);
    EXPECT_EQ(untouched, &untouched);
  }
}

TEST(Calloc, ProductsThatWrapAroundFail) {
  const size_t wraps_to_16 = opaque(SIZE_MAX / 16 + 2);
  char* block = filled(10);
  expect_out_of_memory([=] { return calloc(wraps_to_16, 16); });
  expect_out_of_memory([=] { return calloc(16, wraps_to_16); });
  expect_out_of_memory([=] { return calloc(opaque(4 * GiB), 4 * GiB); });
  expect_out_of_memory([=] { return reallocarray(block, wraps_to_16, 16); });
  EXPECT_TRUE(holds_only(block, 10, kFill));
  free(block);
}

TEST(Calloc, RecycledMemoryIsZero) {
  for (const size_t size : all_requests()) {
    std::vector<char*> blocks(std::min<size_t>(300, 4 * MiB / size));
    for (int round = 0; round < 4; round++) {
      for (char*& block : blocks) {
        block = static_cast<char*>(calloc(size, 1));
        ASSERT_TRUE(block != nullptr && holds_only(block, size, 0)) << size;
        memset(block, kFill, size);
      }
      free_all(blocks);
    }
  }
}

TEST(Realloc, KeepsContentsBetweenAnyTwoSizes) {
  for (const size_t from : all_requests()) {
    for (const size_t to : all_requests()) {
      char* block = allocate(from);
      write_pattern(block, from);
      block = static_cast<char*>(realloc(block, to));
      ASSERT_NE(block, nullptr);
      EXPECT_TRUE(holds_pattern(block, std::min(from, to))) << from << " to " << to;
      ASSERT_GE(malloc_usable_size(block), to);
      memset(block, kFill, to);
      free_sized(block, to);
    }
  }
}

TEST(Realloc, KeepsContentsOfAlignedBlocks) {
  for (const size_t alignment : {64 * size_t{1}, 4 * KiB, 64 * KiB, 4 * MiB}) {
    for (const size_t to : all_requests()) {
      char* block = static_cast<char*>(memalign(alignment, 3000));
      write_pattern(block, 3000);
      block = static_cast<char*>(realloc(block, to));
      EXPECT_TRUE(holds_pattern(block, std::min<size_t>(3000, to))) << alignment << ", " << to;
      memset(block, kFill, to);
      free_sized(block, to);
    }
  }
}

TEST(Realloc, FailureLeavesTheBlockAsItWas) {
  for (const size_t size : all_requests()) {
    char* block = filled(size);
    for (const size_t impossible : kImpossibleSizes) {
      expect_out_of_memory([=] { return realloc(block, impossible); });
    }
    EXPECT_TRUE(holds_only(block, size, kFill));
    free_sized(block, size);
  }
}

TEST(Realloc, ToZeroFreesTheBlockAsGlibcDoes) {
  for (const size_t size : all_requests()) {
    char* block = filled(size);
    EXPECT_EQ(realloc(opaque(block), 0), nullptr);
    EXPECT_TRUE(is_freed(block));
  }
}

TEST(Realloc, GrowthInSmallStepsMovesLinearlyManyBytes) {
  expect_geometric_growth(scaled(32 * MiB));
}

TEST(Realloc, ReallocarrayMultiplies) {
  char* block = static_cast<char*>(reallocarray(filled(30), 700, 11));
  EXPECT_GE(malloc_usable_size(block), 7700U);
  EXPECT_TRUE(holds_only(block, 30, kFill));
  free(block);
}

TEST(Aligned, EveryPowerOfTwoIsHonoured) {
  for (size_t alignment = 1; alignment <= 256 * MiB; alignment *= 2) {
    for (const size_t size : {size_t{0}, size_t{1}, size_t{3000}, alignment, alignment + 1}) {
      expect_aligned_block(aligned_alloc(alignment, size), alignment, size);
      expect_aligned_block(memalign(alignment, size), alignment, size);
      if (alignment < sizeof(void*)) continue;
      void* block = nullptr;
      EXPECT_EQ(posix_memalign(&block, alignment, size), 0);
      expect_aligned_block(block, alignment, size);
    }
  }
}

TEST(Aligned, EverySlotOfASlabHonoursTheAlignment) {
  for (size_t alignment = 32; alignment <= 128 * KiB; alignment *= 2) {
    for (const size_t size : {size_t{1}, alignment + 1, 2 * alignment + 1}) {
      std::array<void*, 40> blocks{};
      for (void*& block : blocks) block = memalign(alignment, size);
      for (void* block : blocks) expect_aligned_block(block, alignment, size);
    }
  }
}

TEST(Aligned, BadAlignmentsAreRefused) {
  for (const size_t alignment : {size_t{0}, size_t{4}, size_t{24}, size_t{4097}, SIZE_MAX}) {
    void* untouched = &untouched;
    EXPECT_EQ(posix_memalign(&untouched, alignment, 8), EINVAL) << alignment;
    EXPECT_EQ(untouched, &untouched);
  }
  errno = 0;
  void* odd = aligned_alloc(opaque(24), 48);
  if (strverscmp(gnu_get_libc_version(), "2.38") < 0) {  // there it is memalign, which rounds up
    expect_aligned_block(odd, 32, 48);
  } else {
    EXPECT_EQ(odd, nullptr);
    EXPECT_EQ(errno, EINVAL);
  }
  expect_out_of_memory([] { return aligned_alloc(opaque(size_t{1} << 63), 1); });
  expect_out_of_memory([] { return memalign(opaque(size_t{1} << 62), size_t{1} << 62); });
}

TEST(Aligned, MemalignRoundsAnOddAlignmentUpAsGlibcDoes) {
  expect_aligned_block(memalign(opaque(0), 10), 16, 10);
  expect_aligned_block(memalign(opaque(48), 10), 64, 10);
  expect_aligned_block(memalign(opaque(5000), 10), 8192, 10);
  EXPECT_EQ(memalign(opaque(SIZE_MAX), 10), nullptr);
}

TEST(Aligned, VallocAndPvallocUseTheKernelsPage) {
  const size_t page = page_size();
  for (const size_t size : {size_t{1}, page, page + 1, 70 * page}) {
    expect_aligned_block(valloc(size), page, size);
    expect_aligned_block(pvalloc(size), page, (size + page - 1) / page * page);
  }
}

TEST(Free, AcceptsNullInEveryForm) {
  const size_t before = mallinfo2().uordblks;
  free(opaque<void*>(nullptr));
  free_sized(nullptr, 123);
  free_aligned_sized(nullptr, 64, 123);
  EXPECT_EQ(malloc_usable_size(nullptr), 0U);
  EXPECT_EQ(mallinfo2().uordblks, before);
}

TEST(Free, SizedFormsAcceptWhatWasRequested) {
  for (const size_t size : all_requests()) {
    void* block = malloc(size);
    free_sized(opaque(block), size);
    EXPECT_TRUE(is_freed(block));
    for (size_t alignment = 1; alignment <= MiB; alignment *= 4) {
      block = aligned_alloc(alignment, size);
      free_aligned_sized(opaque(block), alignment, size);
      EXPECT_TRUE(is_freed(block));
    }
  }
}

TEST(Errno, SurvivesEveryCallThatSucceeds) {
  for (const size_t size : all_requests()) {
    errno = EDOM;
    void* block = realloc(calloc(1, size), 2 * size);
    malloc_usable_size(block);
    free(block);
    free(aligned_alloc(4 * KiB, size));
    malloc_trim(0);
    EXPECT_EQ(errno, EDOM) << size;
  }
}

TEST(UsableSize, EveryUsableByteMayBeWrittenAndSurvivesRealloc) {
  for (size_t size = 0; size < 600 * KiB; size += 1 + size / 7) {
    char* block = allocate(size);
    const size_t usable = malloc_usable_size(block);
    ASSERT_GE(usable, size);
    memset(block, kFill, usable);
    block = static_cast<char*>(realloc(block, usable + 1));
    ASSERT_TRUE(holds_only(block, usable, kFill)) << size;
    free(block);
  }
}

TEST(UsableSize, IsTheRequestWithExactCanariesAndElseTheSmallestSlotThatFits) {
  const bool exact = canary_bytes() > 0 && enabled("hardening.exact_canaries");
  for (size_t size = 1; slot_for(size) != 0; size += size < 5000 ? 1 : 97) {
    char* block = allocate(size);
    ASSERT_EQ(malloc_usable_size(block), exact ? size : capacity_of(slot_for(size)));
    free(block);
  }
}

TEST(ObjectSize, CountsTheBytesLeftFromAnyAddressInASmallBlock) {
  for (const size_t size : small_requests()) {
    char* block = allocate(size);
    const size_t usable = malloc_usable_size(block);
    for (const size_t offset : {size_t{0}, size / 2, size - 1}) {
      EXPECT_EQ(malloc_object_size(block + offset), usable - offset) << size;
    }
    free(block);
  }
}

TEST(ObjectSize, NeverUnderstatesALargeBlockOrForeignMemory) {
  for (const size_t size : large_requests()) {
    char* block = allocate(size);
    EXPECT_EQ(malloc_object_size(block), malloc_usable_size(block));
    EXPECT_GE(malloc_object_size(block + size / 2), size - size / 2);
    free(block);
  }
  int local = 0;
  EXPECT_EQ(malloc_object_size(&local), SIZE_MAX);
}

}  // namespace
}  // namespace suite
