// Defences that concern a block's bytes: wiping, the check before reuse, and canaries.
#include <malloc.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <set>

#include "blocks.h"

namespace suite {
namespace {

// Room for so many blocks that any freed slot of the class gets its turn.
std::vector<char*> room_to_churn(size_t size) {
  const size_t held = number("hardening.slot_quarantine_length") * 2 + number("cache.length");
  // Other slabs that are partly free may come first, and a slab is at least a page.
  const size_t ahead = std::max<size_t>(4000, 4 * number("target.page_size") / slot_for(size));
  return std::vector<char*>(std::min(4 * held + ahead, 8 * MiB / slot_for(size) + 8));
}

// Allocates and frees them, and nothing else; `seen` gets each block.
template <class Seen>
void churn(std::vector<char*>& blocks, size_t size, Seen seen) {
  for (int round = 0; round < 20; round++) {
    for (char*& block : blocks) seen(block = static_cast<char*>(malloc(size)));
    free_all(blocks);
  }
}

// A block whose slab stays in use after the block is freed, where a slab has several slots.
char* block_among_neighbours(size_t size) {
  std::vector<char*> blocks = filled_blocks(std::min<size_t>(600, MiB / size + 2), size);
  std::sort(blocks.begin(), blocks.end());
  return blocks[blocks.size() / 2];
}

uint64_t word_after(const char* block) {
  return word_at(opaque(block) + malloc_usable_size(const_cast<char*>(block)));
}

TEST(Wipe, AFreedBlockHoldsNoDataOrCannotBeRead) {
  SKIP_UNLESS_SET("hardening.wipe_on_free");
  in_child([] {
    std::vector<size_t> sizes = all_requests();
    for (const size_t slot : slot_sizes()) sizes.push_back(capacity_of(slot));
    for (size_t size = 1; size < 300; size++) sizes.push_back(size);
    for (const size_t size : sizes) {
      char* block = filled(size);
      free(opaque(block));
      EXPECT_TRUE(!readable(block) || holds_only(block, size, 0)) << size;
    }
  });
}

TEST(Wipe, ReallocLeavesNoDataBehind) {
  SKIP_UNLESS_SET("hardening.wipe_on_free");
  for (const size_t size : all_requests()) {
    char* block = filled(size);
    char* moved = static_cast<char*>(realloc(opaque(block), 8 * size + 100));
    EXPECT_TRUE(moved == block || !readable(block) || holds_only(block, size, 0)) << size;
    free(moved);
  }
}

TEST(Wipe, BytesThatReallocDroppedNeverComeBack) {
  SKIP_UNLESS_SET("hardening.wipe_on_free");
  for (const size_t size : all_requests()) {
    const size_t kept = size - size / 16;
    char* block = static_cast<char*>(realloc(filled(size), kept));
    const size_t usable = std::min(size, malloc_usable_size(block));
    free(opaque(block));
    EXPECT_TRUE(!readable(block) || holds_only(block, usable, 0)) << size;
    if (slot_for(size) == 0) continue;
    std::vector<char*> next(std::min<size_t>(300, MiB / size));
    for (char*& fresh : next) EXPECT_TRUE(holds_only(fresh = allocate(size), size, 0)) << size;
    free_all(next);
  }
}

TEST(Wipe, NewBlocksAreZeroWhateverSizeTheSlotServedBefore) {
  SKIP_UNLESS_SET("hardening.wipe_on_free");
  for (const size_t request : all_requests()) {
    std::vector<char*> blocks(std::min<size_t>(400, 4 * MiB / request));
    for (size_t round = 0; round < 6; round++) {
      for (size_t i = 0; i < blocks.size(); i++) {
        const size_t size = request - (i * 7 + round) % (request / 8 + 1);
        blocks[i] = allocate(size);
        ASSERT_TRUE(holds_only(blocks[i], malloc_usable_size(blocks[i]), 0)) << size;
        memset(blocks[i], kFill, malloc_usable_size(blocks[i]));
      }
      free_all(blocks);
    }
  }
}

TEST(StrayWrite, PastTheCanaryOfALongSlotShowsBeforeTheSlotIsReused) {
  SKIP_UNLESS_SET("hardening.wipe_on_free");
  SKIP_UNLESS_SET("hardening.check_on_allocate");
  SKIP_UNLESS_SET("hardening.exact_canaries");
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  for (const size_t size : {size_t{520}, size_t{900}, size_t{1100}}) {
    const size_t slot = slot_for(size);
    if (slot < size + 32 || 2 * slot > number("heap.slab_size")) continue;
    in_child([=] {
      char* block = block_among_neighbours(size);
      const Action stray = [=] {
        std::vector<char*> room = room_to_churn(size);
        opaque(block)[slot - 1] = 1;
        free(opaque(block));
        churn(room, size, [](char* /*fresh*/) {});
      };
      expect_abort(stray, report("write after free", block, home_of(size)));
    });
  }
}

TEST(WriteAfterFree, ShowsBeforeTheSlotIsReused) {
  SKIP_UNLESS_SET("hardening.wipe_on_free");
  SKIP_UNLESS_SET("hardening.check_on_allocate");
  for (const size_t size : small_requests()) {
    for (const size_t offset : {size_t{0}, size / 2, size - 1}) {
      SCOPED_TRACE(std::to_string(offset) + " of " + std::to_string(size));
      in_child([=] {
        char* block = block_among_neighbours(size);
        const Outcome outcome = run_child([=] {
          std::vector<char*> room = room_to_churn(size);
          free(opaque(block));
          block[offset] = 1;
          churn(room, size, [=](char* fresh) {
            if (fresh == nullptr && !aborts_on_misuse()) _exit(0);
            if (fresh == nullptr || !holds_only(fresh, size, 0)) _exit(1);
          });
          _exit(2);
        });
        // A slot that fills its slab is sealed or purged with it, which disposes of the write.
        const bool alone = 2 * slot_for(size) > number("heap.slab_size");
        if (alone && outcome.killed_by(SIGSEGV)) return;
        if (!aborts_on_misuse()) {
          EXPECT_TRUE(outcome.succeeded()) << "malloc never gave NULL: status " << outcome.status;
          return;
        }
        EXPECT_TRUE(outcome.killed_by(SIGABRT)) << "wait status " << outcome.status;
        EXPECT_EQ(outcome.first_line(), report("write after free", block, home_of(size)));
      });
    }
  }
}

// Any free slot of a slab that is in use can be written to, whatever became of it before.
TEST(WriteAfterFree, NeverReachesANewBlockThoughItsSlotWasPurgedOrNeverUsed) {
  SKIP_UNLESS_SET("hardening.wipe_on_free");
  SKIP_UNLESS_SET("hardening.check_on_allocate");
  for (const size_t size : {size_t{1000}, 5 * KiB - 8, 20 * KiB - 8}) {
    const size_t slot = slot_for(size);
    if (slot == 0 || 3 * slot > number("heap.slab_size")) continue;
    for (const bool purged : {false, true}) {
      const Outcome outcome = run_child([=] {
        // More than the quarantine holds, of slabs that may grow until their tail is short.
        size_t slab = number("heap.slab_size");
        while (slab % slot > slab / 64) slab += number("target.page_size");
        const size_t held = number("hardening.quarantine_length") * slab;
        std::vector<char*> old(purged ? (16 * MiB + held) / slot : 0), live;
        live.reserve(64 * MiB / slot);
        for (char*& block : old) block = filled(size);
        free_all(old);
        malloc_trim(0);
        char* stale = nullptr;
        while (live.size() < live.capacity()) {
          char* block = live.emplace_back(static_cast<char*>(calloc(1, size)));
          if (block == nullptr || block == stale)
            _exit(block == nullptr || block[size / 2] == 0 ? 0 : 1);
          char* next = block + slot;
          if (stale != nullptr || live.size() < 2 * MiB / slot || malloc_object_size(next) != 0)
            continue;
          const bool known =
              purged ? std::ranges::count(old, next) != 0 : readable(next + slot - 1);
          if (known && readable(next) && std::ranges::count(live, block - slot) == 0) {
            (stale = next)[size / 2] = 1;
          }
        }
        _exit(2);
      });
      if (!aborts_on_misuse() || (!purged && outcome.succeeded())) {
        EXPECT_TRUE(outcome.succeeded()) << size << ": wait status " << outcome.status;
      } else {
        EXPECT_TRUE(outcome.output.starts_with("temper: write after free"))
            << size << " " << outcome.status;
      }
    }
  }
}

TEST(WriteAfterFree, ToALargeBlockFaults) {
  SKIP_IF_ZERO("hardening.large_quarantine_length");
  for (const size_t size : large_requests()) {
    for (const size_t offset : {size_t{0}, size - 1}) {
      const Outcome outcome = run_child([=] {
        char* block = filled(size);
        free(opaque(block));
        filled(size);
        block[offset] = 1;
      });
      EXPECT_TRUE(outcome.killed_by(SIGSEGV)) << size << ": wait status " << outcome.status;
    }
  }
}

// The paper's allocator keeps a block whose canary is broken; it does not report it.
void expect_overflow_noticed(char* block, size_t size, const Action& release) {
  if (aborts_on_misuse()) return expect_abort(release, report("overflow", block, home_of(size)));
  in_child([&] {
    release();
    EXPECT_GE(malloc_object_size(block), size) << "the damaged block was recycled";
  });
}

TEST(Canary, EachOfItsBytesIsCheckedInEveryClass) {
  SKIP_UNLESS_SET("hardening.canaries");
  size_t byte = 0;
  for (const size_t slot : slot_sizes()) {
    const size_t size = capacity_of(slot) - byte % 7;
    char* block = filled(size);
    char* damaged = block + malloc_usable_size(block) + byte++ % 8;
    expect_overflow_noticed(block, size, [=] { *damaged ^= 0x10, free(block); });
    free(block);
  }
}

TEST(Canary, IsCheckedByReallocAndSizedFreeToo) {
  SKIP_UNLESS_SET("hardening.canaries");
  constexpr size_t kSize = 101;
  char* block = filled(kSize);
  char* damaged = block + malloc_usable_size(block);
  expect_overflow_noticed(block, kSize, [=] { *damaged ^= 1, free_sized(block, kSize); });
  for (const size_t to : {kSize - 1, kSize + 1, 10 * kSize, MiB}) {
    expect_overflow_noticed(block, kSize, [=] { *damaged ^= 1, free(realloc(block, to)); });
  }
  free(block);
}

TEST(Canary, CatchesOneByteAfterTheRequestedSize) {
  SKIP_UNLESS_SET("hardening.canaries");
  SKIP_UNLESS_SET("hardening.exact_canaries");
  for (size_t size = 0; size <= 40; size++) {
    char* block = filled(size);
    expect_overflow_noticed(block, size, [=] { opaque(block)[size] ^= 'x', free(block); });
    free(block);
  }
}

TEST(Canary, FollowsTheSizeThroughRealloc) {
  SKIP_UNLESS_SET("hardening.canaries");
  SKIP_UNLESS_SET("hardening.exact_canaries");
  char* block = filled(900);
  for (const size_t size : {901, 899, 920, 890}) {
    block = static_cast<char*>(memset(realloc(block, size), kFill, size));
    expect_overflow_noticed(block, size, [=] { block[size] ^= 'x', free(block); });
  }
  free(block);
}

TEST(Canary, OfALargeBlockCatchesOneByteTooManyUnlessAGuardDoes) {
  SKIP_UNLESS_SET("hardening.canaries");
  SKIP_UNLESS_SET("hardening.exact_canaries");
  SKIP_UNLESS_SET("hardening.large_guards");
  for (const size_t size : {2 * MiB - 9, 2 * MiB - 1, 2 * MiB, 2 * MiB + 1}) {
    char* block = allocate(size);
    if (readable(block + size)) {
      expect_overflow_noticed(block, size, [=] { block[size] ^= 'x', free(block); });
    }
    free(block);
  }
}

TEST(Canary, DiffersBetweenProcessesOnlyIfSecret) {
  SKIP_UNLESS_SET("hardening.canaries");
  SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  const auto sample = [] {
    const std::string output =
        in_fresh_process([] { printf("canary %zx\n", size_t{word_after(allocate(24))}); });
    return output.substr(output.find("canary"));
  };
  const std::set<std::string> canaries = {sample(), sample(), sample()};
  EXPECT_EQ(canaries.size(), enabled("hardening.secret_canaries") ? 3U : 1U);
}

TEST(Canary, ASecretOneIsNotLeftInsideAGrownBlock) {
  SKIP_UNLESS_SET("hardening.canaries");
  SKIP_UNLESS_SET("hardening.secret_canaries");
  for (const size_t size : {size_t{900}, 2 * MiB + 100}) {
    for (const size_t growth : {size_t{20}, size_t{3000}, 4 * MiB}) {
      char* block = filled(size);
      const size_t usable = malloc_usable_size(block);
      if (!readable(block + usable)) {
        free(block);
        continue;
      }
      const uint64_t canary = word_after(block);
      block = static_cast<char*>(realloc(block, usable + growth));
      EXPECT_TRUE(canary == 0 || word_at(block + usable) != canary) << size << "+" << growth;
      free(block);
    }
  }
}

}  // namespace
}  // namespace suite
