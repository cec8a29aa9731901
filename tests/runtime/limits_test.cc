// At a limit: NULL and ENOMEM, nothing leaked, and full recovery for every size.
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <new>

#include "blocks.h"
#include "sandbox.h"

namespace suite {
namespace {

constexpr size_t kRoom = 48 * MiB;

// A data limit counts private writable mappings, touched or not, as strict overcommit does.
// Each test starts a new process: what earlier tests left in quarantine would add to the room.
class Limit : public testing::TestWithParam<int> {
 protected:
  void SetUp() override { SKIP_UNDER_QEMU_USER("ignores memory limits"); }

  static size_t used() { return status_bytes(GetParam() == RLIMIT_AS ? "VmSize" : "VmData"); }
  static void leave_room(size_t bytes) { set_limit(GetParam(), used() + bytes); }

  // How much of this size fits; the heap is left as empty as it was.
  static size_t capacity_for(size_t size) {
    Chain chain;
    errno = 0;
    const size_t bytes = chain.grow(size);
    const int error = errno;
    chain.release();
    EXPECT_EQ(error, ENOMEM) << size;
    return bytes;
  }

  // What fits in `room` once slots are rounded up and guards and metadata have had their share.
  static size_t fair_share(size_t size, size_t room) {
    const size_t page = number("target.page_size");
    const size_t slot = slot_for(size);
    if (slot == 0) return room * size / (size + size / 4 + 10 * page) * 2 / 3;
    const size_t slab = std::max(slot, number("heap.slab_size"));
    return room * size / slot * slab / (slab + page) * 2 / 3;
  }

  static std::vector<size_t> sizes() {
    return {200, 1001, capacity_of(slot_sizes().back()), 2 * MiB, 400};
  }
};

TEST_P(Limit, SetLaterEachSizeInTurnGetsTheWholeRoom) {
  in_fresh_process([] {
    use_every_size();
    leave_room(kRoom);
    for (const size_t size : sizes())
      EXPECT_GE(capacity_for(size), fair_share(size, kRoom)) << size;
    free(allocate(kRoom / 2));
  });
}

TEST_P(Limit, SetBeforeStartLeavesMostOfItToTheProgram) {
  constexpr size_t kLimit = 96 * MiB;
  in_fresh_process([] { set_limit(GetParam(), kLimit); },
                   [] {
                     use_every_size();
                     for (const size_t size : {size_t{1001}, 2 * MiB}) {
                       EXPECT_GE(capacity_for(size), fair_share(size, kLimit / 2)) << size;
                     }
                     on_another_thread(use_every_size);
                   });
}

TEST_P(Limit, HittingItAgainAndAgainLosesNothing) {
  in_fresh_process([] {
    leave_room(kRoom / 4);
    for (const size_t size : sizes()) capacity_for(size);
    const size_t first = capacity_for(1001);
    for (int round = 0; round < 2; round++) {
      for (const size_t size : sizes()) capacity_for(size);
    }
    EXPECT_GE(capacity_for(1001), first * 9 / 10);
  });
}

TEST_P(Limit, QuarantinesAreGivenUpBeforeARequestFails) {
  in_fresh_process([] {
    leave_room(kRoom);
    for (int round = 0; round < 40; round++) {
      void* block = malloc(kRoom * 2 / 3);
      ASSERT_NE(block, nullptr) << "round " << round;
      free(block);
      for (int i = 0; i < 20; i++) free(allocate(kRoom / 24));
    }
  });
}

TEST_P(Limit, WhatWasFreedLeavesRoomForTheProgramsOwnMappings) {
  in_fresh_process([] {
    for (const size_t size : {size_t{1001}, MiB}) {
      in_child([=] {
        leave_room(kRoom);
        capacity_for(size);
        constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS;
        EXPECT_NE(mmap(nullptr, kRoom / 4, PROT_READ | PROT_WRITE, kFlags, -1, 0), MAP_FAILED)
            << size;
      });
    }
  });
}

TEST_P(Limit, WhatAnotherThreadFreedCountsToo) {
  in_fresh_process([] {
    on_another_thread([] {});  // leaves a stack for the next thread to reuse
    leave_room(kRoom);
    on_another_thread([] { capacity_for(1001); });
    EXPECT_GE(capacity_for(400), fair_share(400, kRoom));
  });
}

TEST_P(Limit, AFewSurvivorsDoNotPinTheRoomTheirClassTook) {
  in_fresh_process([] {
    leave_room(kRoom);
    Chain survivors;
    Chain rest;
    while (rest.grow(1001, 2 * MiB) > 0) survivors.grow(1001, 1);
    rest.release();
    EXPECT_GE(capacity_for(400), fair_share(400, kRoom) * 3 / 4);
  });
}

TEST_P(Limit, EveryEntryPointFailsCleanlyAtItAndLiveBlocksAreUntouched) {
  in_fresh_process([] {
    const std::vector<size_t> requests = all_requests();
    std::vector<char*> kept;
    for (const size_t size : requests) kept.push_back(filled(size));
    leave_room(kRoom / 8);
    const size_t before = live_bytes();
    {
      Chain chain;
      for (const size_t size : {MiB, size_t{1001}}) chain.grow(size);
      void* block = nullptr;
      EXPECT_EQ(calloc(1, 8 * MiB), nullptr);
      EXPECT_EQ(calloc(1, 1001), nullptr);
      EXPECT_EQ(aligned_alloc(8 * MiB, 8 * MiB), nullptr);
      EXPECT_EQ(posix_memalign(&block, 64, 8 * MiB), ENOMEM);
      EXPECT_EQ(operator new(8 * MiB, std::nothrow), nullptr);
      for (char* small : kept) EXPECT_EQ(realloc(small, 16 * MiB), nullptr);
    }
    EXPECT_EQ(live_bytes(), before);
    for (size_t i = 0; i < kept.size(); i++) EXPECT_TRUE(holds_only(kept[i], requests[i], kFill));
    free_all(kept);
    use_every_size();
  });
}

TEST_P(Limit, AReallocThatShrinksNeverFails) {
  in_fresh_process([] {
    constexpr size_t kSmaller = 700;
    const std::vector<char*> blocks = {filled(3000), filled(2 * MiB)};
    leave_room(kRoom / 8);
    Chain chain;
    for (char* block : blocks) {
      chain.grow(kSmaller);
      block = static_cast<char*>(realloc(block, kSmaller));
      ASSERT_TRUE(block != nullptr && holds_only(block, kSmaller, kFill));
      free_sized(block, kSmaller);
    }
  });
}

TEST_P(Limit, ANewHandlerThatFreesMemoryLetsNewSucceed) {
  in_fresh_process([] {
    static Chain ballast;
    leave_room(kRoom);
    ballast.grow(1001);
    std::set_new_handler([] { ballast.release(), std::set_new_handler(nullptr); });
    operator delete(operator new(kRoom / 2));
    EXPECT_EQ(std::get_new_handler(), nullptr);
  });
}

TEST_P(Limit, ALargeBlockGrowsWithoutRoomForASecondCopy) {
  in_fresh_process([] {
    leave_room(kRoom);
    char* block = filled(2 * MiB);
    for (size_t size = 3 * MiB; size <= kRoom * 2 / 3; size += MiB) {
      block = static_cast<char*>(realloc(block, size));
      ASSERT_NE(block, nullptr) << size;
    }
    EXPECT_TRUE(holds_only(block, 2 * MiB, kFill));
  });
}

INSTANTIATE_TEST_SUITE_P(Memory, Limit, testing::Values(RLIMIT_AS, RLIMIT_DATA),
                         [](const auto& test) {
                           return test.param == RLIMIT_AS ? "AddressSpace" : "Data";
                         });

TEST(Overcommit, AStartingProcessChargesLittleToAStrictKernel) {
  SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  in_fresh_process([] { EXPECT_LT(status_bytes("VmData"), 32 * MiB); });
}

TEST(Overcommit, AKernelThatRefusesAllNewMemoryGetsEnomemNotACrash) {
  SKIP_WITHOUT_SECCOMP();
  in_child([] {
    const std::vector<char*> kept = filled_blocks(4000, 1001);
    char* large = filled(2 * MiB);
    for (const int call : {SYS_mmap, SYS_mprotect, SYS_mremap}) refuse(call, ENOMEM);
    for (const size_t size : {size_t{200}, size_t{3000}, 2 * MiB}) {
      Chain chain;
      EXPECT_LT(chain.grow(size, GiB), GiB);
      EXPECT_EQ(errno, ENOMEM);
    }
    for (size_t i = 0; i < kept.size(); i += 2) free(kept[i]);
    free(large);
    EXPECT_GT(Chain().grow(1001, MiB), 0U);
  });
}

TEST(AddressSpace, ThirtyNineBitsAreEnough) {
  SKIP_UNDER_QEMU_USER("shares its address space with the program");
  in_child([] {
    occupy_address_space_above(uintptr_t{1} << 39);
    for (const size_t size : {size_t{200}, capacity_of(slot_sizes().back()), 2 * MiB}) {
      EXPECT_GE(Chain().grow(size, 32 * MiB), 32 * MiB) << size;
    }
    on_another_thread(use_every_size);
  });
}

TEST(AddressSpace, AProgramsOwnMappingsAmongTheSlabsAreNeverOverwritten) {
  SKIP_UNDER_QEMU_USER("7.2 does not honour MAP_FIXED_NOREPLACE");
  in_child([] {
    char* block = allocate(1001);
    char* start = block - address_of(block) % page_size();
    std::vector<char*> mine;
    for (size_t offset = 0; offset < 16 * MiB; offset += 50 * page_size()) {
      void* page = mmap(start + offset, page_size(), PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
      if (page != MAP_FAILED) mine.push_back(static_cast<char*>(memset(page, 1, page_size())));
    }
    free_all(filled_blocks(16 * MiB / 1001, 1001));
    malloc_trim(0);
    for (char* page : mine) ASSERT_TRUE(readable(page) && holds_only(page, page_size(), 1));
  });
}

TEST(AddressSpace, OneClassMayTakeMoreThanAnEvenShare) {
  SKIP_UNDER_QEMU_USER("keeps the pages that the test discards");
  in_child([] {
    const size_t slot = slot_sizes().back();
    const size_t share = number("heap.address_space") / slot_sizes().size() / number("heap.arenas");
    const size_t count = std::min(share / slot * 5 / 4, scaled(60000));
    for (size_t i = 0; i < count; i++) {
      char* block = static_cast<char*>(malloc(capacity_of(slot)));
      ASSERT_NE(block, nullptr) << "after " << i * slot / MiB << " MiB";
      // The blocks are never freed, so their pages can go.
      madvise(block - address_of(block) % page_size(), slot, MADV_DONTNEED);
    }
  });
}

// Aborts a child after `workload`, and gives the size of its core file: in all, and on disk.
std::pair<size_t, size_t> core_dump_after(const Action& workload) {
  std::string folder = testing::TempDir() + "temper-core-XXXXXX";
  EXPECT_NE(mkdtemp(folder.data()), nullptr);
  run_child([&] {
    ASSERT_EQ(chdir(folder.c_str()), 0);
    set_limit(RLIMIT_CORE, GiB);
    workload();
    abort();
  });
  struct stat core{};
  for (const auto& file : std::filesystem::directory_iterator(folder)) {
    stat(file.path().c_str(), &core);
  }
  std::filesystem::remove_all(folder);
  return {core.st_size, core.st_blocks * 512};
}

TEST(CoreDump, StaysNearTheSizeOfTheLiveHeap) {
  SKIP_UNDER_QEMU_USER("writes core files of its own");
  std::string pattern;
  std::getline(std::ifstream("/proc/sys/kernel/core_pattern"), pattern);
  rlimit limit{};
  getrlimit(RLIMIT_CORE, &limit);
  if (pattern.empty() || pattern.find_first_of("|/@") != std::string::npos ||
      limit.rlim_max < GiB) {
    GTEST_SKIP() << "this system does not write core files to the working folder";
  }
  const auto [size, on_disk] = core_dump_after([] {
    filled_blocks(4 * MiB / 1000, 1000);
    filled(4 * MiB);
    for (int i = 0; i < 50; i++) free(filled(2 * MiB));
    malloc_trim(0);
  });
  const auto [idle_size, idle_on_disk] = core_dump_after([] {});
  EXPECT_GT(on_disk, 8 * MiB) << "the live heap is missing";
  EXPECT_LT(on_disk, idle_on_disk + 16 * MiB);
  // A pipe to a crash collector carries the holes as zeros.
  EXPECT_LT(size, idle_size + 32 * MiB);
}

}  // namespace
}  // namespace suite
