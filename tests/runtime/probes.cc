#include "probes.h"

#include <malloc.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <numeric>

#include "blocks.h"

namespace suite {

size_t most_bytes_between_guards(size_t size) {
  // A slab may exceed the configured aim, to hold one slot or to waste less.
  const size_t slot = slot_for(size), page = number("target.page_size");
  size_t slab = 2 * std::max(number("heap.slab_size"), slot);
  // On large pages that can take it as far as a length with no waste at all.
  if (page > 4 * KiB && slot > page / 64) slab = std::max(slab, std::lcm(slot, page));
  return number("hardening.guard_interval") * (slab + page);
}

void expect_guarded_slabs() {
  for (const size_t size : small_requests()) {
    if (size < 100) continue;  // the same slabs, in many more calls
    const size_t reach = most_bytes_between_guards(size);
    std::vector<char*> blocks(2 * reach / size + 2);
    for (char*& block : blocks) block = allocate(size);
    for (size_t i = 0; i < blocks.size(); i += blocks.size() / 5 + 1) {
      const size_t span =
          readable_below(blocks[i], reach + 1) + readable_above(blocks[i] + 1, reach + 1);
      EXPECT_LE(span, reach) << "no guard near a block of " << size;
    }
    free_all(blocks);
  }
}

void expect_guarded_large_block(char* block) {
  const size_t size = malloc_usable_size(block);
  const size_t page = number("target.page_size");
  EXPECT_LT(readable_below(block, page), page) << size;
  EXPECT_LT(readable_above(block + size, page + 8), page + 8) << size;
  // A hole would fault too, but another mapping could land in it.
  char* after = block + size + readable_above(block + size, page + 8);
  for (char* guard : {block - readable_below(block, page) - page_size(), after}) {
    EXPECT_EQ(msync(guard, page_size(), MS_ASYNC), 0) << size;
  }
}

void expect_guards() {
  if (number("hardening.guard_interval") > 0) expect_guarded_slabs();
  for (const size_t size : large_requests()) {
    char* block = filled(size);
    if (enabled("hardening.large_guards")) expect_guarded_large_block(block);
    free(opaque(block));
    EXPECT_FALSE(readable(block)) << "a freed block of " << size;
  }
}

// An emulator takes too long. And each block's canary costs a page: gigabytes in all, at 64 KiB.
bool can_spend_mapping_budget() {
  const size_t budget = number("heap.mapping_budget");
  return scaled(budget) == budget && 3 * budget < size_t(sysconf(_SC_PHYS_PAGES));
}

void spend_mapping_budget() {
  // Where guards are sparse or off, blocks that are aligned leave holes instead.
  const size_t size = large_requests().front() / page_size() * page_size() + page_size();
  while (statistics().guard_mappings < number("heap.mapping_budget") / 16 * 11) {
    for (int i = 0; i < 64; i++)
      ASSERT_NE(memalign(16 * number("target.page_size"), size), nullptr);
  }
}

void expect_children_to_place_blocks_differently(size_t size) {
  using Addresses = std::array<char*, 64>;
  in_child([=] {
    for (int i = 0; i < 300; i++) free(allocate(size));
    auto* seen = static_cast<Addresses*>(mmap(
        nullptr, 3 * sizeof(Addresses), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
    ASSERT_NE(seen, MAP_FAILED);
    for (int child = 0; child < 2; child++) {
      if (fork() == 0) {
        for (char*& block : seen[child]) block = allocate(size);
        _exit(0);
      }
      int status = -1;
      wait(&status);
      ASSERT_EQ(status, 0);
    }
    for (char*& block : seen[2]) block = allocate(size);
    EXPECT_TRUE(seen[0] != seen[1]) << "two children drew the same stream";
    EXPECT_TRUE(seen[0] != seen[2] && seen[1] != seen[2]) << "a child drew its parent's stream";
  });
}

}  // namespace suite
