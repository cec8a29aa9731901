// Only live blocks are accepted, from any thread and under races; misuse ends the process with one
// exact line and no lock held, or does nothing where the configuration asks for that.
#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <set>
#include <thread>

#include "blocks.h"

namespace suite {
namespace {

constexpr const char* kForeign = "not from this allocator";

size_t bytes_in_use() {
  const struct mallinfo2 info = mallinfo2();
  return info.uordblks + info.hblkhd;
}

// Under on_misuse = "ignore", `misuse` must leave no trace and the heap must go on working.
void expect_rejected(const Action& prepare, const Action& misuse, const std::string& line) {
  if (aborts_on_misuse()) {
    expect_abort([&] { prepare(), misuse(); }, line);
    return;
  }
  const std::string output = in_child([&] {
    prepare();
    const size_t before = bytes_in_use();
    misuse();
    EXPECT_EQ(bytes_in_use(), before) << line;
    use_every_size();
  });
  EXPECT_EQ(output, "");
}

void expect_rejected(const Action& misuse, const std::string& line) {
  expect_rejected([] {}, misuse, line);
}

// Without a quarantine a freed large block is forgotten, and its address is anybody's.
std::string report_on_freed(const char* mistake, const char* if_forgotten, char* block,
                            size_t size) {
  const bool forgotten = slot_for(size) == 0 && number("hardening.large_quarantine_length") == 0;
  return forgotten ? report(if_forgotten, block, kForeign) : report(mistake, block, home_of(size));
}

std::string double_free_report(char* block, size_t size) {
  return report_on_freed("double free", "invalid free", block, size);
}

void for_a_block_of_each_size(const std::function<void(char*, size_t)>& check) {
  for (const size_t size : all_requests()) {
    SCOPED_TRACE(size);
    char* block = filled(size);
    check(block, size);
    free(block);
  }
}

TEST(DoubleFree, IsRejectedAtOnceByEveryFormOfFree) {
  for_a_block_of_each_size([](char* block, size_t size) {
    const Action first = [=] { free(block); };
    const std::string line = double_free_report(block, size);
    expect_rejected(first, first, line);
    expect_rejected(first, [=] { free_sized(block, size); }, line);
    expect_rejected(first, [=] { operator delete(block); }, line);
  });
}

TEST(DoubleFree, IsRejectedAfterOtherFrees) {
  for_a_block_of_each_size([](char* block, size_t size) {
    const std::vector<char*> others =
        filled_blocks(slot_for(size) == 0 ? 1 : MiB / (size + 64), size);
    expect_rejected([&] { free(block), free_all(others); }, [=] { free(block); },
                    double_free_report(block, size));
    free_all(others);
  });
}

TEST(DoubleFree, IsRejectedWhileTheBlockSitsInAnotherThreadsCache) {
  for_a_block_of_each_size([](char* block, size_t size) {
    const Action free_elsewhere = [=] {
      static std::atomic<bool> freed;
      std::thread([=] {
        for (int i = 0; i < 300 && size < 64 * KiB; i++) free(allocate(size));
        free(block);
        freed = true;
        freed.notify_one();
        pause();
      }).detach();
      freed.wait(false);
    };
    expect_rejected(free_elsewhere, [=] { free(block); }, double_free_report(block, size));
  });
}

TEST(DoubleFree, IsRejectedAfterReallocMovedTheBlock) {
  for_a_block_of_each_size([](char* block, size_t size) {
    expect_rejected([=] { ASSERT_NE(realloc(block, 64 * MiB), block); }, [=] { free(block); },
                    double_free_report(block, size));
  });
}

TEST(DoubleFree, OfTwoRacingFreesExactlyOneSucceeds) {
  for_a_block_of_each_size([](char* block, size_t size) {
    const Action race = [=] {
      std::atomic<int> waiting = 2;
      const auto racer = [&] {
        free(allocate(size));
        for (waiting--; waiting > 0;) std::this_thread::yield();
        free(block);
      };
      std::thread rival(racer);
      racer();
      rival.join();
    };
    for (size_t round = 0; round < scaled(8); round++) {
      if (aborts_on_misuse()) {
        expect_abort(race, double_free_report(block, size));
        continue;
      }
      in_child([&] {
        race();
        EXPECT_TRUE(is_freed(block));
        const std::vector<char*> next = filled_blocks(size < 64 * KiB ? 300 : 4, size);
        EXPECT_EQ(std::set(next.begin(), next.end()).size(), next.size());
      });
    }
  });
}

TEST(UseAfterFree, ReallocAndUsableSizeRejectAFreedBlock) {
  for_a_block_of_each_size([](char* block, size_t size) {
    const Action release = [=] { free(block); };
    const std::string line = report_on_freed("use after free", "invalid use", block, size);
    for (const size_t to : {size_t{1}, size, 3 * size}) {
      expect_rejected(release, [=] { EXPECT_EQ(realloc(block, to), nullptr); }, line);
    }
    expect_rejected(release, [=] { EXPECT_EQ(malloc_usable_size(block), 0U); }, line);
  });
}

void expect_not_a_block(void* address, const std::string& home) {
  expect_rejected([=] { free(address); }, report("invalid free", address, home));
  const std::string line = report("invalid use", address, home);
  expect_rejected([=] { EXPECT_EQ(realloc(address, 50), nullptr); }, line);
  expect_rejected([=] { EXPECT_EQ(malloc_usable_size(address), 0U); }, line);
}

TEST(InvalidPointer, InsideABlockIsRejected) {
  for_a_block_of_each_size([](char* block, size_t size) {
    for (const size_t offset : {size_t{1}, size_t{16}, page_size()}) {
      if (offset == 1 || offset < size) expect_not_a_block(block + offset, home_of(size));
    }
  });
}

TEST(InvalidPointer, ToOtherMemoryIsRejectedAsForeign) {
  alignas(16) static std::array<char, 32> global;
  alignas(16) std::array<char, 32> local{};
  void* mapped = mmap(nullptr, page_size(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  for (void* address : std::array<void*, 3>{global.data(), local.data(), mapped}) {
    expect_not_a_block(address, kForeign);
  }
  munmap(mapped, page_size());
}

TEST(InvalidPointer, ThatIsWildIsRejectedWithoutBeingFollowed) {
  char* block = allocate(40);
  for (const uintptr_t wild :
       {uintptr_t{16}, UINTPTR_MAX, UINTPTR_MAX - 15, uintptr_t{1} << 63,
        address_of(block) + (uintptr_t{1} << 48), address_of(block) + (uintptr_t{1} << 52)}) {
    expect_not_a_block(reinterpret_cast<void*>(wild), kForeign);
  }
  free(block);
}

TEST(InvalidPointer, NearABlockNeverCrashesTheCheck) {
  char* block = allocate(capacity_of(slot_sizes().back()));
  for (ptrdiff_t step = 4 * KiB; step <= ptrdiff_t{64 * MiB}; step *= 4) {
    for (char* address : {block - step + 8, block + step + 8}) {
      const Outcome outcome = run_child([=] { free(address); });
      const std::string line = report("invalid free", address, "");
      const std::string start = aborts_on_misuse() ? line.substr(0, line.size() - 2) : "";
      EXPECT_TRUE(aborts_on_misuse() ? outcome.killed_by(SIGABRT) : outcome.succeeded());
      EXPECT_EQ(outcome.output.substr(0, start.size()), start);
    }
  }
  free(block);
}

TEST(SizedFree, ASizeFromAnotherClassIsRejected) {
  if (choice("hardening.sized_free") == "off") GTEST_SKIP() << "hardening.sized_free is off";
  for_a_block_of_each_size([](char* block, size_t size) {
    for (const size_t wrong : {size_t{0}, size / 4, size * 4 + 200, SIZE_MAX - 3}) {
      if (slot_for(size) != 0 && wrong < GiB && slot_for(wrong) == slot_for(size)) continue;
      expect_rejected([=] { free_sized(block, wrong); },
                      report("wrong-size free", block, home_of(size)));
    }
  });
}

TEST(SizedFree, ASizeOffByOneIsRejectedWhenSizesAreExact) {
  if (choice("hardening.sized_free") != "exact")
    GTEST_SKIP() << "hardening.sized_free is not exact";
  for_a_block_of_each_size([](char* block, size_t size) {
    for (const size_t wrong : {size - 1, size + 1}) {
      expect_rejected([=] { free_sized(block, wrong); },
                      report("wrong-size free", block, home_of(size)));
    }
  });
}

TEST(SizedFree, AnySizeIsAcceptedWhereTheCheckIsOff) {
  if (choice("hardening.sized_free") != "off") GTEST_SKIP() << "hardening.sized_free is on";
  char* block = allocate(100);
  free_sized(opaque(block), 3000);
  EXPECT_TRUE(is_freed(block));
}

// A crash handler walks through every lock: its own class, the large blocks, statistics and fork.
void crash_handler(int /*signal*/) {
  use_every_size();
  for (const size_t size : small_requests()) free_all(filled_blocks(MiB / (size + 256), size));
  malloc_trim(0);
  const bool healthy = bytes_in_use() > 0 && run_child(use_every_size).succeeded();
  _exit(healthy ? 0 : 1);
}

TEST(Report, HoldsNoLockSoACrashHandlerMayAllocate) {
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  const auto expect_handled = [](const Action& misuse, const std::string& line) {
    const std::string output = in_child([&] {
      on_another_thread([] {});  // a process with one thread may skip its locks
      signal(SIGABRT, crash_handler);
      misuse();
      FAIL() << "not reported";
    });
    EXPECT_EQ(output.substr(0, line.size()), line);
  };
  for (const size_t size : {size_t{100}, large_requests().front()}) {
    char* block = filled(size);
    expect_handled([=] { free(opaque(block)), free(block); }, double_free_report(block, size));
    expect_handled([=] { free(opaque(block + 1)); },
                   report("invalid free", block + 1, home_of(size)));
    expect_handled([=] { free(realloc(opaque(block + 1), 9)); },
                   report("invalid use", block + 1, home_of(size)));
    if (canary_bytes() > 0 && slot_for(size) != 0) {
      expect_handled([=] { block[malloc_usable_size(block)] ^= 1, free(block); },
                     report("overflow", block, home_of(size)));
    }
    free(block);
  }
}

TEST(Report, AbortsEvenWhenStandardErrorIsClosed) {
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  char* block = allocate(100);
  expect_abort([=] { close(STDERR_FILENO), free(opaque(block)), free(block); }, "");
  free(block);
}

}  // namespace
}  // namespace suite
