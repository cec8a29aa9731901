// Sampled blocks trap where a slot would not, and are like any other small block in all else.
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <map>
#include <set>
#include <thread>

#include "blocks.h"
#include "probes.h"
#include "sandbox.h"

namespace suite {
namespace {

// A slot has a canary after each of these, so only a sample can end at a page that traps.
constexpr size_t kSizes[] = {9, 48, 1001, 4992};

size_t interval() { return number("hardening.sample_interval"); }

bool is_sample(const char* block, size_t size) {
  const char* end = block + size + (-address_of(block + size) % 16);
  static const size_t page = page_size();
  return (address_of(end) & (page - 1)) == 0 && !readable(end);
}

// No wait for a sample is twice the interval. Null where there was none.
char* try_sample(size_t size, const std::function<void*()>& make) {
  for (size_t calls = 2 * interval() + 1000; calls > 0; calls--) {
    char* block = static_cast<char*>(make());
    if (block == nullptr) throw std::bad_alloc();
    if (is_sample(block, size)) return block;
    free(block);
  }
  return nullptr;
}

char* try_sample(size_t size) {
  return try_sample(size, [=] { return malloc(size); });
}

char* sample(size_t size) {
  char* block = try_sample(size);
  if (block == nullptr) throw std::runtime_error("no block was sampled");
  return static_cast<char*>(memset(block, kFill, size));
}

class Samples : public testing::Test {
  void SetUp() override {
    SKIP_IF_ZERO("hardening.sample_interval");
    SKIP_UNLESS_SET("hardening.canaries");
    SKIP_UNLESS_SET("hardening.exact_canaries");
    if (enabled("hardening.memory_tagging")) GTEST_SKIP() << "memory tags take their place";
    if (getenv("TEMPER_TEST_SLOTS_ONLY") != nullptr) GTEST_SKIP() << "sampling was stopped";
    if (slot_for(kSizes[3]) == 0) GTEST_SKIP() << "the classes are too few";
  }
};

void expect_fault(const Action& access) {
  const Outcome outcome = run_child(access);
  EXPECT_TRUE(outcome.killed_by(SIGSEGV)) << "wait status " << outcome.status;
}

void load(const char* byte) { static_cast<void>(*static_cast<const volatile char*>(byte)); }

TEST_F(Samples, APlainLoadPastOneOrAfterItsFreeFaults) {
  for (const size_t size : kSizes) {
    char* block = sample(size);
    expect_fault([=] { load(block + size + 15); });
    expect_fault([=] { load(block - page_size()); });
    expect_fault([=] { free(opaque(block)), load(block); });
    expect_fault([=] { free(realloc(opaque(block), 2 * size + 100)), load(block); });
    free(block);
  }
}

TEST_F(Samples, AFaultOnOneGivesItsStacks) {
  SKIP_UNLESS_SET("hardening.explain_faults");
  SKIP_UNLESS_SET("hardening.detailed_reports");
  char* block = sample(48);
  const std::string stale = run_child([=] { free(opaque(block)), load(block); }).output;
  EXPECT_TRUE(stale.starts_with(report("read after free", block, home_of(48)))) << stale;
  for (const char* title : {"stack:", "freed by:", "allocated by:"}) {
    EXPECT_NE(stale.find(std::string(title) + "\n    #0 "), std::string::npos) << stale;
  }
  free(block);
}

TEST_F(Samples, CopiesAreCheckedAgainstTheirRequestedSize) {
  SKIP_UNLESS_SET("hardening.checked_writes");
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  char* block = sample(1001);
  memset(block + 1, 0, opaque(size_t{1000}));
  EXPECT_TRUE(run_child([=] { memset(block + 1, 0, opaque(size_t{1001})); }).killed_by(SIGABRT));
  free(opaque(block));
  EXPECT_TRUE(run_child([=] { memset(block, 0, opaque(size_t{1})); }).killed_by(SIGABRT));
}

TEST_F(Samples, AWriteBesideOneThatReachesNoGuardIsAnOverflow) {
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  char* block = sample(1001);
  for (const ptrdiff_t offset : {-3000, -1, 1001, 1007}) {
    const std::string line = report("overflow", block, home_of(1001));
    expect_abort([=] { block[offset] ^= 1, free(block); }, line);
    expect_abort([=] { block[offset] ^= 1, free(realloc(block, 1002)); }, line);
  }
  free(block);
}

TEST_F(Samples, MisuseIsReportedAsOfASlot) {
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  for (const size_t size : kSizes) {
    char* block = sample(size);
    const auto line = [&](const char* mistake, size_t offset = 0) {
      return report(mistake, block + offset, home_of(size));
    };
    expect_abort([=] { free(opaque(block)), free(block); }, line("double free"));
    expect_abort([=] { free(opaque(block + 1)); }, line("invalid free", 1));
    expect_abort([=] { free(opaque(block)), free(realloc(block, 1)); }, line("use after free"));
    expect_abort([=] { free(opaque(block)), malloc_usable_size(block); }, line("use after free"));
    if (choice("hardening.sized_free") != "off") {
      expect_abort([=] { free_sized(block, 4 * size + 100); }, line("wrong-size free"));
    }
    const auto race = [=] {
      std::thread rival([=] { free(block); });
      free(block);
      rival.join();
    };
    expect_abort(race, line("double free"));
    free_sized(block, size);
  }
}

TEST_F(Samples, AreZeroAndMeasuredAndCountedAsSlots) {
  for (const size_t size : kSizes) {
    free(sample(size));
    const struct temper_stats before = statistics();
    char* block = try_sample(size);
    const struct temper_stats during = statistics();
    ASSERT_NE(block, nullptr);
    EXPECT_TRUE(holds_only(block, size, 0));
    EXPECT_EQ(malloc_usable_size(block), size);
    EXPECT_EQ(malloc_object_size(block + 5), size - 5);
    EXPECT_EQ(malloc_object_size(block + size), 0U);
    EXPECT_EQ(malloc_object_size(block - 1), 0U);
    EXPECT_EQ(during.small_blocks, before.small_blocks + 1);
    EXPECT_EQ(during.small_in_use, before.small_in_use + slot_for(size));
    EXPECT_EQ(during.large_blocks, before.large_blocks);
    free(opaque(block));
    EXPECT_EQ(malloc_object_size(block), 0U);
  }
}

TEST_F(Samples, HaveTheAlignmentAskedForAndNoMore) {
  for (const size_t alignment : {64U, 256U}) {
    char* block = try_sample(alignment, [=] { return memalign(alignment, alignment - 9); });
    ASSERT_NE(block, nullptr);
    EXPECT_EQ(address_of(block) % alignment, 0U);
    free(block);
  }
  for (size_t calls = 4 * interval(); calls > 0; calls--) {
    void* block = memalign(256, 9);
    if (address_of(block) % 256 != 0) FAIL() << block;
    free(block);
  }
}

TEST_F(Samples, ReallocKeepsTheirContents) {
  for (const size_t to : {size_t{1}, size_t{995}, size_t{1008}, size_t{1009}, MiB}) {
    char* block = static_cast<char*>(realloc(sample(1001), to));
    const size_t kept = std::min<size_t>(to, 1001);
    EXPECT_TRUE(holds_only(block, kept, kFill)) << to;
    EXPECT_TRUE(!enabled("hardening.wipe_on_free") || holds_only(block + kept, to - kept, 0)) << to;
    EXPECT_EQ(malloc_usable_size(block), to);
    free(block);
  }
  char* block = sample(1001);
  EXPECT_EQ(realloc(opaque(block), opaque(size_t{1} << 60)), nullptr);
  EXPECT_TRUE(holds_only(block, 1001, kFill));
  free(block);
}

TEST_F(Samples, FallOnEveryCallOfALoop) {
  in_child([] {
    std::set<size_t> places_in_loop;
    for (size_t call = 0; places_in_loop.size() < 4 && call < 200 * interval(); call++) {
      char* block = static_cast<char*>(malloc(48));
      if (is_sample(block, 48)) places_in_loop.insert(call % 4);
      free(block);
    }
    EXPECT_EQ(places_in_loop.size(), 4U);
  });
}

TEST_F(Samples, AreHeldBackAndTheirPagesNeverServeAnotherClass) {
  in_child([] {
    const size_t held = std::min<size_t>(number("hardening.sample_blocks"), 32);
    std::map<uintptr_t, std::pair<size_t, size_t>> last_use;
    for (size_t round = 0; round < held + 8; round++) {
      const size_t size = kSizes[round % 3];
      char* block = sample(size);
      const auto [known, is_new] =
          last_use.try_emplace(address_of(block) / page_size(), size, round);
      EXPECT_EQ(known->second.first, size);
      EXPECT_TRUE(is_new || round - known->second.second > held / 2);
      known->second.second = round;
      free(block);
    }
  });
}

TEST_F(Samples, LongLivedOnesOfOneClassLeaveRoomForOthers) {
  if (interval() == 1 || number("hardening.sample_blocks") - 2 > 62) GTEST_SKIP() << "too many";
  in_fresh_process([] {
    size_t kept = 0;
    while (try_sample(48) != nullptr) kept++;
    EXPECT_GT(kept, 0U);
    EXPECT_NE(try_sample(1001), nullptr);
  });
}

TEST_F(Samples, EndWhenTheProgramAsksForNoPageFaults) {
  const Action requests[] = {[] { mallopt(M_MMAP_MAX, 0); }, [] { mallopt(M_TRIM_THRESHOLD, -1); }};
  for (const Action& request : requests) {
    in_child([&] {
      char* earlier = sample(48);
      request();
      EXPECT_EQ(try_sample(48), nullptr);
      free(earlier);
    });
  }
  in_child([] {
    mallopt(M_TRIM_THRESHOLD, 4096);
    free(sample(48));
    if (mlockall(MCL_FUTURE | MCL_ONFAULT) != 0) return;
    EXPECT_EQ(try_sample(48), nullptr);
  });
}

TEST_F(Samples, GoOnWhereASandboxRefusesMprotect) {
  SKIP_WITHOUT_SECCOMP();
  in_child([] {
    refuse(SYS_mprotect, EPERM);
    char* block = sample(48);
    free(opaque(block));
    EXPECT_FALSE(readable(block));
  });
}

TEST_F(Samples, ThatCannotBeOpenedBecomeSlots) {
  SKIP_WITHOUT_SECCOMP();
  if (interval() == 1) GTEST_SKIP() << "has no slab open to fall back on";
  in_child([] {
    free(sample(48));
    refuse(SYS_mprotect, ENOMEM);
    EXPECT_EQ(try_sample(48), nullptr);
  });
}

TEST_F(Samples, ThatCannotBeClosedAreWiped) {
  SKIP_WITHOUT_SECCOMP();
  SKIP_UNLESS_SET("hardening.wipe_on_free");
  in_fresh_process([] {
    char* block = sample(48);
    for (const int call : {SYS_mmap, SYS_mprotect}) refuse(call, ENOMEM);
    errno = EDOM;
    free(opaque(block));
    EXPECT_EQ(errno, EDOM);
    EXPECT_TRUE(is_freed(block));
    EXPECT_TRUE(holds_only(opaque(block), 48, 0));
  });
}

TEST_F(Samples, GoOnWithMarkersOnceMappingsAreShort) {
  if (interval() != 1 || !has_guard_markers()) GTEST_SKIP() << "needs every block, and markers";
  in_fresh_process([] {
    const size_t budget = number("heap.mapping_budget");
    if (budget > 100000 || number("hardening.sample_blocks") < 2 * budget) return;
    const size_t before = mappings().size();
    const std::vector<char*> blocks = filled_blocks(budget, 48);
    EXPECT_EQ(statistics().guards_thinned, 0U);
    EXPECT_LT(mappings().size(), budget * 3 / 4);
    for (size_t i = 0; i < blocks.size(); i += 101) ASSERT_TRUE(is_sample(blocks[i], 48));
    const auto free_them = [&] {
      free_all(blocks);
      for (size_t i = 0; i < blocks.size(); i += 101) ASSERT_FALSE(readable(blocks[i]));
      EXPECT_LT(mappings().size(), before + 200);
    };
    in_child(free_them);
    free_them();
  });
}

TEST_F(Samples, GiveUpTheirAddressesAtALimit) {
  if (interval() != 1) GTEST_SKIP() << "rare samples hold little";
  SKIP_UNDER_QEMU_USER("has no limits on memory");
  in_child([] {
    set_limit(RLIMIT_AS, mapped_bytes() + 64 * MiB);
    for (int i = 0; i < 10000; i++) free(filled(48));
    free(filled(32 * MiB));
  });
}

}  // namespace
}  // namespace suite
