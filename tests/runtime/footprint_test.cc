// Resident memory follows the live heap.
#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <barrier>
#include <cstdlib>
#include <cstring>
#include <thread>

#include "blocks.h"

namespace suite {
namespace {

// Each test starts a new process, since what the heap retains depends on what it has seen.
// It inherits a ban on huge pages, which are the kernel's choice: see huge_pages_test.cc.
class Footprint : public testing::Test {
 protected:
  void SetUp() override {
    SKIP_UNDER_QEMU_USER("reports its own memory, not the program's");
    ASSERT_EQ(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), 0);
  }

  void TearDown() override { prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0); }

  static size_t peak() { return scaled(128 * MiB); }

  static std::vector<char*> mixed_blocks(size_t bytes) {
    std::vector<char*> blocks(bytes / 1024);
    for (size_t i = 0; i < blocks.size(); i++) blocks[i] = filled(16 + i * 37 % 2016);
    return blocks;
  }

  // What may stay resident after a process's first peak; a heap that keeps regrowing retains more.
  // A quarantine that is left at random keeps stragglers from about ten times its length, in each
  // class of the mixed blocks.
  static size_t allowance() {
    const size_t classes = std::ranges::count_if(slot_sizes(), [](size_t s) { return s <= 2048; });
    const size_t stragglers = enabled("hardening.slot_quarantine_random")
                                  ? classes * 10 * number("hardening.slot_quarantine_bytes")
                                  : 0;
    return number("heap.retain_min") + 4 * MiB + peak() / 8 + stragglers;
  }
};

TEST_F(Footprint, ReturnsAfterAPeakFreedInOrder) {
  in_fresh_process([] {
    const size_t before = resident_bytes();
    const std::vector<char*> blocks = mixed_blocks(peak());
    EXPECT_GT(resident_growth(before), peak() * 9 / 10);
    EXPECT_LT(resident_growth(before), peak() * 3 / 2 + 4 * MiB);
    free_all(blocks);
    EXPECT_LT(resident_growth(before), allowance());
  });
}

// Each slot that a cache or a quarantine still holds can then pin a slab of its own, and the heap
// retains as much again as it has in use.
TEST_F(Footprint, ReturnsAfterAPeakFreedInRandomOrder) {
  in_fresh_process([] {
    constexpr size_t kSize = 1001;
    const size_t held = number("cache.bytes") + number("hardening.random_slots_bytes") +
                        2 * number("hardening.slot_quarantine_bytes");
    const size_t slab = std::max(number("heap.slab_size"), number("target.page_size"));
    const size_t pinned = held / slot_for(kSize) * slab;
    const size_t before = resident_bytes();
    std::vector<char*> blocks = filled_blocks(peak() / 2 / kSize, kSize);
    shuffle(blocks);
    free_all(blocks);
    EXPECT_LT(resident_growth(before), number("heap.retain_min") + 4 * MiB + 2 * pinned);
  });
}

TEST_F(Footprint, ReturnsAfterAPeakFreedByAnotherThread) {
  in_fresh_process([] {
    const size_t before = resident_bytes();
    const std::vector<char*> blocks = mixed_blocks(peak() / 2);
    on_another_thread([&] { free_all(blocks); });
    EXPECT_LT(resident_growth(before), allowance());
  });
}

TEST_F(Footprint, ReturnsAfterAPeakOfLargeBlocks) {
  in_fresh_process([] {
    const size_t before = resident_bytes();
    free_all(filled_blocks(peak() / (4 * MiB), 2 * MiB));
    EXPECT_LT(resident_growth(before), allowance());
  });
}

TEST_F(Footprint, RepeatedPeaksRetainNoMoreThanConfigured) {
  in_fresh_process([] {
    const size_t before = resident_bytes();
    const size_t most = number("heap.retain_max");
    for (int round = 0; round < 3; round++)
      free_all(filled_blocks(scaled(most + 24 * MiB) / 3000, 3000));
    EXPECT_LT(resident_growth(before), most + 6 * MiB);
    malloc_trim(0);
    EXPECT_LT(resident_growth(before), 6 * MiB);
  });
}

TEST_F(Footprint, IdleMemoryRaisesThePeakOnlyOfAHeapThatKeepsSwinging) {
  if (number("heap.retain_max") < 64 * MiB) GTEST_SKIP() << "heap.retain_max is too small";
  in_fresh_process([] {
    const std::vector<char*> lasting = filled_blocks(24 * MiB / 1000, 1000);
    const auto retained_at_a_peak_of = [](size_t size) {
      const std::vector<char*> blocks = filled_blocks(8 * MiB / size, size);
      const size_t retained = statistics().small_retained;
      free_all(blocks);
      return retained;
    };
    const size_t least = number("heap.retain_min") + MiB;
    retained_at_a_peak_of(2000);
    EXPECT_LT(retained_at_a_peak_of(3000), least);
    for (int swing = 0; swing < 10; swing++) retained_at_a_peak_of(swing % 2 == 0 ? 2000 : 3000);
    EXPECT_GT(retained_at_a_peak_of(2000), least);
    free_all(lasting);
  });
}

TEST_F(Footprint, WhatBurstsLeftGoesBackInTimeUnlessTheProgramAskedToKeepIt) {
  SKIP_IF_ZERO("heap.retain_seconds");
  if (number("heap.retain_max") < 64 * MiB) GTEST_SKIP() << "heap.retain_max is too small";
  in_fresh_process([] {
    const auto retained = [] { return statistics().small_retained + statistics().large_retained; };
    for (int burst = 0; burst < 3; burst++) {
      free_all(filled_blocks(8 * MiB / 3000, 3000));
      free_all(filled_blocks(8, MiB));
    }
    const size_t least = number("heap.retain_min");
    ASSERT_GT(retained(), least + 4 * MiB);
    const auto stay_quiet = [] {
      for (size_t tick = 0; tick < 10 * number("heap.retain_seconds") + 5; tick++) {
        usleep(100000);
        for (int i = 0; i < 300; i++) free(allocate(100));
      }
    };
    const pid_t keeper = fork();
    if (keeper == 0) mallopt(M_TRIM_THRESHOLD, -1);
    stay_quiet();
    if (keeper == 0) _exit(retained() > least + 4 * MiB ? 0 : 1);
    EXPECT_LE(retained(), least);
    int status = -1;
    waitpid(keeper, &status, 0);
    EXPECT_EQ(status, 0);
  });
}

TEST_F(Footprint, ShrinksWithRealloc) {
  in_fresh_process([] {
    for (const size_t to : {size_t{100}, 2 * MiB}) {
      in_child([=] {
        const size_t before = resident_bytes();
        char* block = static_cast<char*>(realloc(filled(32 * MiB), to));
        EXPECT_LT(resident_growth(before), to + number("heap.retain_min") + 2 * MiB);
        EXPECT_TRUE(holds_only(block, to, kFill));
      });
    }
  });
}

TEST_F(Footprint, SmallBlocksShrunkByReallocLeaveTheirBigSlots) {
  in_fresh_process([] {
    const size_t size = capacity_of(slot_sizes().back());
    const size_t before = resident_bytes();
    for (size_t bytes = 0; bytes < 32 * MiB; bytes += size)
      ASSERT_NE(realloc(filled(size), 20), nullptr);
    EXPECT_LT(resident_growth(before), 8 * MiB);
  });
}

TEST_F(Footprint, ASparseBlockStaysSparseThroughCallocReallocAndFree) {
  in_fresh_process([] {
    const size_t before = resident_bytes();
    const size_t size = 256 * MiB;
    const size_t allowed = 64 * page_size() + 2 * MiB;
    for (int round = 0; round < 3; round++) {
      char* block = static_cast<char*>(calloc(1, size));
      ASSERT_NE(block, nullptr);
      for (size_t offset = 0; offset < size; offset += size / 32) block[offset] = kFill;
      EXPECT_LT(resident_growth(before), allowed);
      block = static_cast<char*>(realloc(block, 2 * size));
      ASSERT_TRUE(block != nullptr && block[size / 2] == kFill);
      EXPECT_LT(resident_growth(before), allowed);
      free(block);
      EXPECT_LT(resident_growth(before), allowed);
    }
  });
}

TEST_F(Footprint, SparseBlocksStaySparseWhenTheirMemoryIsRecycled) {
  in_fresh_process([] {
    const size_t before = resident_bytes();
    std::array<char*, 32> blocks{};
    for (int round = 0; round < 6; round++) {
      for (char*& block : blocks) {
        free(block);
        block = static_cast<char*>(calloc(1, 2 * MiB));
        block[MiB] = kFill;
      }
    }
    EXPECT_LT(resident_growth(before), 4 * blocks.size() * page_size() + 4 * MiB);
  });
}

TEST_F(Footprint, StaysFlatBetweenAProducerAndAConsumer) {
  in_fresh_process([] {
    const size_t before = resident_bytes();
    const size_t rounds = scaled(200);
    std::array<std::vector<char*>, 2> batches;
    std::barrier handover(2);
    const std::jthread consumer([&] {
      for (size_t round = 0; round < rounds; round++) {
        handover.arrive_and_wait();
        free_all(batches[round % 2]);
      }
    });
    for (size_t round = 0; round < rounds; round++) {
      batches[round % 2] = mixed_blocks(512 * KiB);
      handover.arrive_and_wait();
    }
    EXPECT_LT(resident_growth(before), 16 * MiB);
  });
}

TEST_F(Footprint, ShortLivedThreadsLeaveNothingBehind) {
  in_fresh_process([] {
    const auto run_threads = [](size_t count) {
      for (size_t i = 0; i < count; i++)
        on_another_thread([] { free_all(filled_blocks(300, 100)); });
    };
    run_threads(50);
    const size_t before = resident_bytes();
    run_threads(scaled(1500));
    EXPECT_LT(resident_growth(before), 3 * MiB);
  });
}

// Resident bytes gained per thread by starting `count` threads that run `work` and then sleep.
size_t cost_of_idle_threads(size_t count, void (*work)()) {
  struct Job {
    void (*work)();
    sem_t done;
  };
  static Job job;
  job.work = work;
  sem_init(&job.done, 0, 0);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 256 * KiB);
  const auto start = [](void* /*unused*/) -> void* {
    job.work();
    sem_post(&job.done);
    pause();
    return nullptr;
  };
  const size_t before = resident_bytes();
  for (size_t i = 0; i < count; i++) {
    pthread_t thread{};
    if (pthread_create(&thread, &attributes, start, nullptr) != 0) return SIZE_MAX;
    sem_wait(&job.done);
  }
  return resident_growth(before) / count;
}

TEST_F(Footprint, AThreadWithAnArenaToItselfHoldsOneSetOfFreeSlots) {
  SKIP_IF_ZERO("cache.length");
  if (number("heap.arenas") == 1) GTEST_SKIP() << "all threads share one arena";
  in_fresh_process([] {
    const size_t size = capacity_of(slot_sizes().back());
    const auto held_after_many_pairs = [=] {
      const size_t before = statistics().small_cached;
      for (int pair = 0; pair < 1000; pair++) free(allocate(size));
      return statistics().small_cached - before;
    };
    const size_t alone = held_after_many_pairs();
    on_another_thread([&] { EXPECT_LT(held_after_many_pairs(), alone + alone / 2); });
  });
}

TEST_F(Footprint, ThousandsOfIdleThreadsCostLittleBeyondTheirStacks) {
  in_fresh_process([] {
    const size_t count = scaled(2000);
    const size_t stack = cost_of_idle_threads(100, [] {});
    const size_t each = cost_of_idle_threads(count, [] {
      for (size_t size = 16; size < 3000; size += size / 2) free(filled(size));
    });
    EXPECT_LT(each, stack + page_size() + 4 * KiB + 8 * MiB / count);
  });
}

TEST_F(Footprint, IdleThreadsThatWereBusyHoldBoundedCaches) {
  in_fresh_process([] {
    const size_t count = scaled(400);
    const size_t stack = cost_of_idle_threads(100, [] {});
    const size_t each = cost_of_idle_threads(count, [] { free_all(filled_blocks(400, 1000)); });
    const size_t held = number("cache.bytes") + 2 * number("hardening.slot_quarantine_bytes");
    EXPECT_LT(each, stack + 2 * held + 2 * page_size() + 16 * KiB + 8 * MiB / count);
  });
}

TEST_F(Footprint, PerBlockIsFlatAtTenTimesTheBlocks) {
  in_fresh_process([] {
    const auto cost_per_block = [](size_t count) {
      const size_t before = resident_bytes();
      for (size_t i = 0; i < count; i++) filled(100);
      return resident_growth(before) / count;
    };
    const size_t few = cost_per_block(20000);
    const size_t many = cost_per_block(200000);
    EXPECT_LE(many, std::max(few, slot_for(100)) * 5 / 4);
    EXPECT_LE(many, slot_for(100) * 5 / 4);
  });
}

}  // namespace
}  // namespace suite
