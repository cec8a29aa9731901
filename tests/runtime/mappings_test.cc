// The heap as /proc/self/maps shows it: readable where it says so, and within its budget.
#include <fcntl.h>
#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "blocks.h"
#include "probes.h"
#include "sandbox.h"

namespace suite {
namespace {

// As a debugger or a checkpointer reads it.
TEST(Mappings, AnOrdinaryHeapCanBeReadWhereverItIsSaidToBeReadable) {
  SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  in_fresh_process([] {
    const size_t slab = std::max(number("heap.slab_size"), number("target.page_size"));
    const size_t bytes = scaled(std::min(100 * MiB, number("heap.mapping_budget") / 8 * slab));
    filled_blocks(bytes / 1000, 1000);
    free_all(filled_blocks(bytes / 8 / 2000, 2000));
    for (int i = 0; i < 20; i++) use_every_size(), opaque(realloc(filled(MiB), 2 * MiB + 1));
    malloc_trim(0);
    // Read without allocating, or the list would name blocks that are gone by its end.
    static char text[8 * MiB];
    const int maps = open("/proc/self/maps", O_RDONLY);
    for (ssize_t at = 0, got = 0; (got = read(maps, text + at, sizeof text - at - 1)) > 0;)
      at += got;
    size_t seen = 0;
    for (char* line = strtok(text, "\n"); line != nullptr; line = strtok(nullptr, "\n")) {
      const uintptr_t begin = strtoul(line, &line, 16), end = strtoul(line + 1, &line, 16);
      if (strncmp(line, " rw", 3) != 0) continue;
      for (uintptr_t at = begin; at < end; at += page_size(), seen += page_size()) {
        ASSERT_TRUE(readable(reinterpret_cast<void*>(at))) << std::hex << at;
      }
    }
    EXPECT_GT(seen, bytes);
  });
}

class MappingBudget : public testing::Test {
 protected:
  void SetUp() override {
    if (!can_spend_mapping_budget()) GTEST_SKIP() << "this machine is too slow or small";
  }

  // Allocates nothing: a slab made while the budget is spent would stay without its guard.
  static size_t count_mappings() {
    const int maps = open("/proc/self/maps", O_RDONLY);
    EXPECT_GE(maps, 0);
    char text[4096];
    size_t lines = 0;
    for (ssize_t length = 0; (length = read(maps, text, sizeof text)) > 0;) {
      lines += std::count(text, text + length, '\n');
    }
    close(maps);
    return lines;
  }

  static size_t budget() { return number("heap.mapping_budget"); }
};

TEST_F(MappingBudget, PastItGuardsAreThinnedAndTheStatisticsSaySo) {
  SKIP_WITHOUT_SECCOMP();
  SKIP_UNLESS_SET("hardening.large_guards");
  in_fresh_process(refuse_guard_regions, [] {
    const size_t before = mappings().size();
    EXPECT_EQ(statistics().guards_thinned, 0U);
    std::vector<char*> blocks(budget() + budget() / 4);
    for (char*& block : blocks) block = allocate(large_requests().front() + 7);
    EXPECT_GT(statistics().guards_thinned, 0U);
    EXPECT_LT(count_mappings(), before + budget() + budget() / 16 + 64);

    free_all(blocks);
    malloc_trim(0);
    const size_t thinned = statistics().guards_thinned;
    expect_guards();
    EXPECT_LE(statistics().guards_thinned, thinned) << "the budget was not refunded";
  });
}

TEST_F(MappingBudget, HolesBetweenLiveSlabsStayWithinIt) {
  SKIP_WITHOUT_SECCOMP();
  in_fresh_process(refuse_guard_regions, [] {
    const size_t most = mappings().size() + budget() + budget() / 8 + 64;
    std::vector<char*> blocks(budget() + budget() / 4);
    for (char*& block : blocks) block = allocate(capacity_of(slot_sizes().back()));
    EXPECT_LT(mappings().size(), most);
    for (size_t i = 0; i < blocks.size(); i += 2) free(blocks[i]);
    malloc_trim(0);
    EXPECT_LT(mappings().size(), most);
  });
}

TEST_F(MappingBudget, HolesBetweenLargeBlocksStayWithinItAndAreUsedAgain) {
  in_fresh_process([] {
    const size_t size = large_requests().front() / page_size() * page_size() + page_size();
    const size_t most = mappings().size() + budget() + 64, empty = mapped_bytes();
    std::vector<char*> blocks(5 * budget() / 2);
    for (char*& block : blocks) block = allocate(size);
    const size_t full = mapped_bytes();
    for (int round = 0; round < 2; round++) {
      for (size_t i = 0; i < blocks.size(); i += 2) free(blocks[i]);
      EXPECT_LT(count_mappings(), most);
      for (size_t i = 0; i < blocks.size(); i += 2) blocks[i] = allocate(size);
    }
    EXPECT_LT(mapped_bytes(), full + full / 4);
    free_all(blocks);
    malloc_trim(0);
    EXPECT_LT(mapped_bytes(), empty + statistics().large_quarantined + 64 * MiB);
  });
}

TEST_F(MappingBudget, HolesThatAForkedChildMakesStayWithinIt) {
  in_fresh_process([] {
    const size_t size = large_requests().front() / page_size() * page_size() + 3 * page_size() - 8;
    const size_t most = mappings().size() + budget() + 64;
    std::vector<char*> blocks(2 * budget());
    for (char*& block : blocks) block = allocate(size);
    in_child([&] {
      for (size_t i = 0; i < blocks.size(); i += 2) free(blocks[i]);
      EXPECT_LT(count_mappings(), most);
      for (size_t i = 0; i < blocks.size(); i += 2) blocks[i] = allocate(size);
      EXPECT_LT(count_mappings(), most);
      for (size_t i = 1; i < blocks.size(); i += 2) opaque(realloc(blocks[i], size - page_size()));
      EXPECT_LT(count_mappings(), most);
    });
  });
}

TEST_F(MappingBudget, TheWholeAddressSpaceOfSlabsFitsInWhatIsLeft) {
  if (!has_guard_markers()) GTEST_SKIP() << "this kernel has no guard markers";
  in_fresh_process([] {
    spend_mapping_budget();
    const size_t before = count_mappings(), thinned = statistics().guards_thinned;
    const size_t mapped = mapped_bytes();
    // Two classes take turns, so neither can simply follow the newest segment.
    while (mapped_bytes() < mapped + std::min(GiB, number("heap.address_space") / 16)) {
      for (int i = 0; i < 256; i++) allocate(capacity_of(*(slot_sizes().rbegin() + i % 2)));
    }
    const size_t share = number("heap.address_space") / (mapped_bytes() - mapped);
    EXPECT_LT((count_mappings() - before) * share, budget() / 4);
    EXPECT_EQ(statistics().guards_thinned, thinned);
    expect_guards();
  });
}

}  // namespace
}  // namespace suite
