// Old kernels, system call filters and locked memory.
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>

#include "blocks.h"
#include "probes.h"
#include "sandbox.h"

namespace suite {
namespace {

// Sends slabs and large blocks through their whole life several times; `use` sees each new block.
void expect_clean_blocks_and_steady_errno(const std::function<void(char*, size_t)>& use = nullptr) {
  for (const size_t size : all_requests()) {
    std::vector<char*> blocks(std::min<size_t>(2000, 2 * MiB / size + 1));
    for (int round = 0; round < 3; round++) {
      for (char*& block : blocks) {
        errno = EDOM;
        block = static_cast<char*>(calloc(1, size));
        ASSERT_EQ(errno, EDOM) << "calloc of " << size;
        ASSERT_TRUE(block != nullptr && holds_only(block, size, 0)) << size;
        memset(block, kFill, size);
        if (use) use(block, size);
      }
      errno = EDOM;
      blocks[0] = static_cast<char*>(realloc(blocks[0], 2 * size));
      ASSERT_TRUE(blocks[0] != nullptr && holds_only(blocks[0], size, kFill)) << size;
      memset(blocks[0], kFill, 2 * size);
      blocks[0] = static_cast<char*>(realloc(blocks[0], size));
      free_all(blocks);
      if (round > 0) malloc_trim(0);
      ASSERT_EQ(errno, EDOM) << "realloc, free or trim of " << size;
    }
  }
}

void expect_a_sound_heap() {
  expect_clean_blocks_and_steady_errno();
  expect_guards();
}

TEST(RefusedMadvise, FromTheStart) {
  SKIP_WITHOUT_SECCOMP();
  in_fresh_process([] { refuse(SYS_madvise, EINVAL); }, expect_a_sound_heap);
}

TEST(RefusedMadvise, AfterSlabsWereSealedWithIt) {
  SKIP_WITHOUT_SECCOMP();
  for (const int error : {EINVAL, EPERM}) {
    in_child([=] {
      expect_clean_blocks_and_steady_errno();
      refuse(SYS_madvise, error);
      expect_a_sound_heap();
    });
  }
}

TEST(RefusedMadvise, OnlyForGuardRegions) {
  SKIP_WITHOUT_SECCOMP();
  in_fresh_process(refuse_guard_regions, expect_a_sound_heap);
}

TEST(RefusedMadvise, MemoryStillReturnsAfterAPeak) {
  SKIP_WITHOUT_SECCOMP();
  in_child([] {
    refuse(SYS_madvise, EINVAL);
    const size_t before = resident_bytes();
    free_all(filled_blocks(32 * MiB / 1000, 1000));
    malloc_trim(0);
    EXPECT_LT(resident_growth(before), 8 * MiB);
  });
}

TEST(RefusedMremap, LargeBlocksAreCopiedInstead) {
  SKIP_WITHOUT_SECCOMP();
  in_child([] {
    use_every_size();
    refuse(SYS_mremap, EPERM);
    expect_a_sound_heap();
  });
}

TEST(RefusedMremap, GrowthInSmallStepsStillCopiesLinearlyManyBytes) {
  SKIP_WITHOUT_SECCOMP();
  in_child([] {
    refuse(SYS_mremap, EPERM);
    expect_geometric_growth(8 * MiB);
  });
}

TEST(RefusedMmapFlags, ThePlainOnesAreEnough) {
  SKIP_WITHOUT_SECCOMP();
  const auto filter = [] { refuse_mmap_flags_beyond(MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED); };
  in_child([&] {
    filter();
    const size_t metadata = statistics().metadata;
    while (statistics().metadata < metadata + 3 * MiB) filled_blocks(50000, 8);
    expect_a_sound_heap();
  });
}

TEST(RefusedMprotect, PagesAreMappedAfreshInstead) {
  SKIP_WITHOUT_SECCOMP();
  in_child([] {
    expect_clean_blocks_and_steady_errno();
    refuse(SYS_mprotect, EPERM);
    expect_a_sound_heap();
    expect_geometric_growth(8 * MiB);
  });
}

TEST(RefusedGetrandom, TheHeapStillStarts) {
  SKIP_WITHOUT_SECCOMP();
  in_fresh_process([] { refuse(SYS_getrandom, ENOSYS); }, expect_a_sound_heap);
}

TEST(LockedMemory, BlocksFreedWhileLockedComeBackClean) {
  if (!may_lock(4 * MiB)) GTEST_SKIP() << "this process may not lock 4 MiB";
  in_child([] {
    expect_clean_blocks_and_steady_errno([](char* block, size_t size) { mlock(block, size); });
    expect_guards();
  });
}

TEST(LockedMemory, ALargeBlockThatIsLockedInPartCanBeResizedAndRecycled) {
  if (!may_lock(4 * MiB)) GTEST_SKIP() << "this process may not lock 4 MiB";
  in_child([] {
    for (int round = 0; round < 3; round++) {
      for (const size_t to : {size_t{100}, 300 * KiB, 1200 * KiB, 2 * MiB, 5 * MiB}) {
        char* block = static_cast<char*>(calloc(1, 2 * MiB));
        ASSERT_TRUE(holds_only(block, 2 * MiB, 0));
        memset(block, kFill, 2 * MiB);
        ASSERT_EQ(mlock(block + 1536 * KiB, 1), 0);
        block = static_cast<char*>(realloc(block, to));
        ASSERT_TRUE(block != nullptr && holds_only(block, std::min(to, 2 * MiB), kFill)) << to;
        free(memset(block, 1, to));
      }
    }
  });
}

TEST(LockedMemory, LockingEverythingKeepsTheHeapSound) {
  if (!may_lock(GiB)) GTEST_SKIP() << "this process may not lock 1 GiB";
  in_child([] {
    expect_clean_blocks_and_steady_errno();
    ASSERT_EQ(mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT), 0);
    expect_a_sound_heap();
    on_another_thread(use_every_size);
  });
}

TEST(LockedMemory, LockingEverythingAtOnceFaultsInLittle) {
  SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  if (!may_lock(GiB)) GTEST_SKIP() << "this process may not lock 1 GiB";
  in_fresh_process([] {
    ASSERT_EQ(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
    use_every_size();
    EXPECT_LT(resident_bytes(), 48 * MiB);
    expect_guards();
  });
}

TEST(SystemCalls, SixAreEnoughAfterStartUp) {
  SKIP_WITHOUT_SECCOMP();
  const auto confined_work = [] {
    allow_only(
        {SYS_mmap, SYS_munmap, SYS_mprotect, SYS_mremap, SYS_madvise, SYS_futex, SYS_exit_group});
    expect_clean_blocks_and_steady_errno();
    for (size_t i = 0; i < scaled(10000); i++) free(allocate(i % 700));  // drains random streams
    free(aligned_alloc(4 * MiB, 1));
    free(pvalloc(1));
    EXPECT_EQ(malloc(opaque(size_t{1} << 46)), nullptr);
    EXPECT_GT(mallinfo2().uordblks, 0U);
    _exit(testing::Test::HasFailure() ? 1 : 0);
  };
  in_child(confined_work);
  in_child([&] { on_another_thread(confined_work); });
  in_child([&] { refuse(SYS_madvise, EINVAL), confined_work(); });
}

TEST(SystemCalls, AReportNeedsOnlyWriteAndWhatAbortUses) {
  SKIP_WITHOUT_SECCOMP();
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  char* block = allocate(100);
  expect_abort(
      [=] {
        allow_only({SYS_mmap, SYS_munmap, SYS_mprotect, SYS_mremap, SYS_madvise, SYS_futex,
                    SYS_write, SYS_rt_sigprocmask, SYS_getpid, SYS_gettid, SYS_tgkill});
        free(opaque(block + 16));
      },
      report("invalid free", block + 16, home_of(100)));
  free(block);
}

TEST(SystemCalls, AFaultNeedsOnlyWriteAndTheSignalMask) {
  SKIP_WITHOUT_SECCOMP();
  const Outcome outcome = run_child([] {
    char* block = allocate(64 * MiB);
    char* guard = block + 64 * MiB;
    if (readable(guard)) guard = nullptr;
    allow_only({SYS_futex, SYS_write, SYS_rt_sigprocmask});
    *static_cast<volatile char*>(opaque(guard)) = 1;
  });
  EXPECT_TRUE(outcome.killed_by(SIGSEGV)) << "wait status " << outcome.status;
}

TEST(RefusedSigaction, TheHeapStillStarts) {
  SKIP_WITHOUT_SECCOMP();
  in_fresh_process([] { refuse(SYS_rt_sigaction, EPERM); }, expect_a_sound_heap);
}

TEST(SystemCalls, AForkedChildGetsItsOwnStreamWithoutGetrandom) {
  SKIP_WITHOUT_SECCOMP();
  if (number("hardening.random_slots") < 2) GTEST_SKIP() << "hardening.random_slots is off";
  in_child([] {
    forbid(SYS_getrandom);
    expect_children_to_place_blocks_differently(24);
  });
}

}  // namespace
}  // namespace suite
