// Programs that lock their memory, and those that want no page faults.
#include <linux/capability.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "blocks.h"
#include "probes.h"
#include "sandbox.h"

namespace suite {
namespace {

class Locking : public testing::Test {
 protected:
  void SetUp() override {
    SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
    if (!may_lock(GiB)) GTEST_SKIP() << "this process may not lock 1 GiB";
  }

  // Root loses its exemption.
  static void limit_locking_to(size_t bytes) {
    __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    __user_cap_data_struct none[2] = {};
    ASSERT_EQ(syscall(SYS_capset, &header, none), 0);
    set_limit(RLIMIT_MEMLOCK, bytes);
  }

  static bool all_resident(const char* block, size_t size) {
    for (size_t at = 0; at < size; at += page_size()) {
      if (!is_resident(block + at)) return false;
    }
    return true;
  }
};

TEST_F(Locking, BlocksThatAreFreedLockedGiveBackTheirShareOfTheLimit) {
  in_child([] {
    limit_locking_to(2 * MiB);
    for (int round = 0; round < 50; round++) {
      char* block = filled(MiB);
      ASSERT_EQ(mlock(block, MiB), 0) << round;
      free(block);
    }
  });
}

TEST_F(Locking, WithNewMappingsLockedTheHeapLeavesRoomUnderTheLimit) {
  in_fresh_process([] {
    limit_locking_to(8 * MiB);
    ASSERT_EQ(mlockall(MCL_FUTURE), 0);
    for (int round = 0; round < 300; round++) {
      free(filled(300 * KiB));
      void* own = mmap(nullptr, MiB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      ASSERT_NE(own, MAP_FAILED) << round;
      munmap(own, MiB);
    }
  });
}

TEST_F(Locking, AFailureToLockAllSparesTheQuarantine) {
  SKIP_IF_ZERO("hardening.large_quarantine_length");
  in_fresh_process([] {
    allocate(64 * MiB);
    free(filled(300 * KiB));
    limit_locking_to(8 * MiB);
    ASSERT_EQ(mlockall(MCL_CURRENT), -1);
    EXPECT_GT(statistics().large_quarantined, 0U);
  });
}

TEST_F(Locking, ARequestThatFailsFaultsNothingIn) {
  in_fresh_process([] {
    ASSERT_EQ(mlockall(MCL_FUTURE), 0);
    set_limit(RLIMIT_DATA, status_bytes("VmData") + 256 * MiB);
    const size_t peak = status_bytes("VmHWM");
    ASSERT_EQ(malloc(400 * MiB), nullptr);
    ASSERT_EQ(realloc(filled(MiB), 400 * MiB), nullptr);
    EXPECT_LT(status_bytes("VmHWM"), peak + 16 * MiB);
  });
}

TEST_F(Locking, AFreeUnlocksNoOtherBlock) {
  in_fresh_process([] {
    for (int round = 0; round < 4; round++) free(filled(MiB));
    std::vector<char*> blocks = filled_blocks(8, MiB);
    ASSERT_EQ(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
    while (!blocks.empty()) {
      for (char* block : blocks) ASSERT_NE(flags_of(block).find(" lo"), std::string::npos);
      std::swap(blocks[blocks.size() / 2], blocks.back());
      free(blocks.back());
      blocks.pop_back();
    }
  });
}

TEST_F(Locking, AllMakesEveryBlockResidentWhetherGuardsAreMarkersOrNot) {
  for (const bool markers : {false, true}) {
    if (markers && !can_spend_mapping_budget()) continue;
    in_child([=] {
      if (markers) spend_mapping_budget();
      const size_t small = capacity_of(slot_sizes().back());
      std::vector<char*> blocks(20);
      for (char*& block : blocks) block = allocate(small);
      char* large = allocate(8 * MiB);
      ASSERT_EQ(mlockall(MCL_CURRENT), 0);
      EXPECT_TRUE(all_resident(large, 8 * MiB));
      for (char* block : blocks) EXPECT_TRUE(all_resident(block, small));
    });
  }
}

TEST_F(Locking, AWarmedUpLoopTakesNoFaultAndKeepsItsDefences) {
  if (number("heap.retain_max") < 32 * MiB) GTEST_SKIP() << "heap.retain_max is too small";
  in_fresh_process([] {
    for (const bool locked : {false, true}) {
      in_child([=] {
        ASSERT_TRUE(!locked || mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
        ASSERT_EQ(mallopt(M_TRIM_THRESHOLD, -1) + mallopt(M_MMAP_MAX, 0), 2);
        free(filled(16 * MiB));
        // Long enough for every quarantine to fill, and for each slot to have had its turn.
        const size_t warm_up = 500 + 2 * number("hardening.large_quarantine_length");
        size_t before = 0;
        for (size_t round = 0; round < warm_up + 100; round++) {
          if (round == warm_up) before = page_faults();
          char* blocks[] = {filled(1000), filled(5000), filled(300 * KiB + round % 50 * 4 * KiB),
                            filled(round % 7 == 0 ? MiB : 280 * KiB)};
          for (char* block : blocks) free(block);
        }
        EXPECT_EQ(page_faults(), before) << (locked ? "locked" : "not locked");

        char* block = static_cast<char*>(calloc(1, 290 * KiB));
        EXPECT_TRUE(holds_only(block, 290 * KiB, 0));
        if (enabled("hardening.large_guards")) expect_guarded_large_block(block);
        free(opaque(block));
        EXPECT_FALSE(readable(block));
      });
    }
  });
}

}  // namespace
}  // namespace suite
