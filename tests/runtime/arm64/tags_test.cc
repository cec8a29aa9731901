// Memory tagging: where the CPU has it, a bad access faults at once; elsewhere the software checks
// of the same library take over.
#include <malloc.h>
#include <sys/auxv.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <cstring>
#include <map>
#include <set>

#include "blocks.h"

namespace suite {
namespace {

constexpr unsigned kTagShift = 56;
constexpr size_t kGranule = 16;

bool cpu_has_tags() { return (getauxval(AT_HWCAP2) & HWCAP2_MTE) != 0; }
size_t tag_of(const void* pointer) { return address_of(pointer) >> kTagShift; }
uintptr_t untagged(const void* pointer) { return address_of(pointer) << 8 >> 8; }
size_t past_last_granule(size_t size) { return (size + kGranule - 1) / kGranule * kGranule; }

void load(const char* byte) { (void)*static_cast<const volatile char*>(opaque(byte)); }
void store(char* byte) { *static_cast<volatile char*>(opaque(byte)) = kFill; }

// Whether the child was stopped by a synchronous tag check, and not by a guard page or an abort.
bool has_tag_fault(const Action& access) {
  constexpr int kTagFault = 42;
  const Outcome outcome = run_child([&] {
    struct sigaction action{};
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = [](int, siginfo_t* fault, void*) {
      _exit(fault->si_code == SEGV_MTESERR ? kTagFault : 1);
    };
    sigaction(SIGSEGV, &action, nullptr);
    access();
  });
  return WIFEXITED(outcome.status) && WEXITSTATUS(outcome.status) == kTagFault;
}

// Frees a block, and allocates until its slot comes round again.
char* next_life(char* block, size_t size) {
  const uintptr_t slot = untagged(block);
  free(block);
  for (int tries = 0; tries < 1000000; tries++) {
    block = allocate(size);
    if (untagged(block) == slot) return block;
    free(block);
  }
  throw std::runtime_error("a freed slot was never reused");
}

class Tags : public testing::Test {
 protected:
  void SetUp() override {
    SKIP_UNLESS_SET("hardening.memory_tagging");
    if (!cpu_has_tags()) GTEST_SKIP() << "the CPU has no MTE";
  }

  // Requests that leave a whole granule of their slot unused, so that no guard page is next.
  static std::vector<size_t> roomy_requests() {
    std::vector<size_t> requests;
    for (const size_t size : {16, 48, 272, 1040, 4112, 33008}) {
      if (slot_for(size) >= size + kGranule && enabled("hardening.exact_canaries")) {
        requests.push_back(size);
      }
    }
    return requests;
  }
};

TEST_F(Tags, EveryByteOfABlockCanBeUsed) {
  for (const size_t size : small_requests()) {
    char* block = filled(size);
    EXPECT_NE(tag_of(block), 0U) << size;
    EXPECT_TRUE(holds_only(block, size, kFill)) << size;
    EXPECT_GE(malloc_usable_size(block), size);
    EXPECT_EQ(malloc_object_size(block + size - 1), malloc_usable_size(block) - size + 1);
    EXPECT_FALSE(has_tag_fault([=] { memset(block, 0, size); })) << size;
    free(block);
  }
}

TEST_F(Tags, AnOverflowWithinTheSlotFaultsOnReadAndOnWrite) {
  for (const size_t size : roomy_requests()) {
    char* block = filled(size);
    EXPECT_TRUE(has_tag_fault([=] { load(block + size); })) << size;
    EXPECT_TRUE(has_tag_fault([=] { store(block + size); })) << size;
    free(block);
  }
}

TEST_F(Tags, LiveNeighboursAlwaysDifferSoCrossingIntoOneFaults) {
  for (const size_t size : {8, 40, 1000}) {
    const size_t slot = slot_for(size);
    if (slot == 0) continue;
    const std::vector<char*> blocks = filled_blocks(600, size);
    std::map<uintptr_t, char*> by_address;
    for (char* block : blocks) by_address[untagged(block)] = block;
    size_t pairs = 0;
    for (const auto& [address, block] : by_address) {
      const auto next = by_address.find(address + slot);
      if (next == by_address.end()) continue;
      ASSERT_NE(tag_of(block), tag_of(next->second)) << size;
      if (pairs++ > 0) continue;
      EXPECT_TRUE(has_tag_fault([&] { load(next->second - 1); })) << size;
      EXPECT_TRUE(has_tag_fault([lower = block, slot] { load(lower + slot); })) << size;
    }
    EXPECT_GT(pairs, 100U) << size;
    free_all(blocks);
  }
}

TEST_F(Tags, AUseAfterFreeFaultsOnReadAndOnWrite) {
  for (const size_t size : small_requests()) {
    char* block = filled(size);
    const auto freed = [=] {
      free(opaque(block));
      return block;
    };
    EXPECT_TRUE(has_tag_fault([=] { load(freed()); })) << size;
    EXPECT_TRUE(has_tag_fault([=] { store(freed() + size - 1); })) << size;
    free(block);
  }
}

TEST_F(Tags, AStalePointerStillFaultsForSixMoreLivesOfItsSlot) {
  char* const first = filled(100);
  char* block = opaque(first);
  std::set<size_t> tags = {tag_of(first)};
  for (int life = 0; life < 6; life++) {
    block = next_life(block, 100);
    tags.insert(tag_of(block));
    EXPECT_TRUE(has_tag_fault([=] { load(first); })) << life;
  }
  EXPECT_EQ(tags.size(), 7U);
  free(block);
}

TEST_F(Tags, FreeingAStalePointerIsCaughtThoughItsSlotIsLiveAgain) {
  if (!aborts_on_misuse()) GTEST_SKIP() << "misuse is ignored";
  char* const stale = filled(100);
  char* block = next_life(opaque(stale), 100);
  expect_abort([=] { free(stale); }, report("double free", stale, home_of(100)));
  expect_abort([=] { malloc_usable_size(stale); }, report("use after free", stale, home_of(100)));
  free(block);
}

TEST_F(Tags, TheCanaryCatchesAnOverflowWithinTheLastGranule) {
  SKIP_UNLESS_SET("hardening.canaries");
  SKIP_UNLESS_SET("hardening.exact_canaries");
  if (!aborts_on_misuse()) GTEST_SKIP() << "misuse is ignored";
  char* block = filled(21);
  const auto overflow = [=] {
    store(block + 21);
    free(block);
  };
  expect_abort(overflow, report("overflow", block, home_of(21)));
  free(block);
}

TEST_F(Tags, ReallocMovesTheEndOfTheTagWithTheEndOfTheBlock) {
  SKIP_UNLESS_SET("hardening.exact_canaries");
  char* block = filled(1100);
  for (const size_t size : {1200, 1040, 3000, 300}) {
    block = static_cast<char*>(realloc(block, size));
    ASSERT_TRUE(holds_only(block, 300, kFill));
    memset(block, kFill, size);
    if (slot_for(size) <= past_last_granule(size)) continue;
    EXPECT_TRUE(has_tag_fault([=] { load(block + past_last_granule(size)); })) << size;
  }
  free(block);
}

TEST_F(Tags, AFailedReallocLeavesTheBlockUsable) {
  char* block = filled(200);
  ASSERT_EQ(realloc(opaque(block), opaque(SIZE_MAX / 2)), nullptr);
  EXPECT_TRUE(holds_only(block, 200, kFill));
  free(block);
}

TEST_F(Tags, HoldOnOtherThreadsAndInSystemCalls) {
  on_another_thread([] {
    char* block = filled(100);
    EXPECT_TRUE(writable(block));
    EXPECT_TRUE(has_tag_fault([=] {
      free(opaque(block));
      load(block);
    }));
    free(block);
  });
}

TEST_F(Tags, HoldInSlabsThatWereReturnedAndTakenAgain) {
  const size_t size = small_requests().back();
  for (int round = 0; round < 3; round++) {
    std::vector<char*> blocks(number("hardening.quarantine_length") + 8);
    for (char*& block : blocks) block = allocate(size);
    for (size_t i = 0; i < blocks.size(); i += blocks.size() / 3) {
      load(blocks[i]);
      const char* other_tag = blocks[i] - (tag_of(blocks[i]) << kTagShift);
      EXPECT_TRUE(has_tag_fault([=] { load(other_tag); })) << round;
    }
    free_all(blocks);
    malloc_trim(0);
  }
}

TEST(TagFallback, WithoutMteBlocksAreUntaggedAndTheCanaryStandsIn) {
  SKIP_UNLESS_SET("hardening.memory_tagging");
  if (cpu_has_tags()) GTEST_SKIP() << "the CPU has MTE";
  char* block = filled(48);
  EXPECT_EQ(tag_of(block), 0U);
  if (enabled("hardening.canaries") && aborts_on_misuse()) {
    const auto overflow = [=] {
      store(block + malloc_usable_size(block));
      free(block);
    };
    expect_abort(overflow, report("overflow", block, home_of(48)));
  }
  free(block);
}

}  // namespace
}  // namespace suite
