// Whatever a program does to the pages of one large block reaches no other, and not the heap.
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <cstring>
#include <set>
#include <utility>

#include "blocks.h"
#include "sandbox.h"

namespace suite {
namespace {

constexpr int kGuardInstall = 102;

struct Deed {
  const char* name;
  int (*apply)(char* block, size_t size);  // 0 if the kernel did it
  bool keeps_contents = true;
};

char* last_page(char* block, size_t size) { return block + (size - 1) / page_size() * page_size(); }

const Deed kDeeds[] = {
    {"Lock", [](char* b, size_t n) { return mlock(b, n); }},
    {"LockLastPage", [](char* b, size_t n) { return mlock(last_page(b, n), 1); }},
    {"WipeOnFork", [](char* b, size_t n) { return madvise(b, n, MADV_WIPEONFORK); }},
    {"DontFork", [](char* b, size_t n) { return madvise(b, n, MADV_DONTFORK); }},
    {"DontDump", [](char* b, size_t n) { return madvise(b, n, MADV_DONTDUMP); }},
    {"HugePages", [](char* b, size_t n) { return madvise(b, n, MADV_HUGEPAGE); }},
    {"ReadOnly", [](char* b, size_t n) { return mprotect(b, n, PROT_READ); }},
    {"Executable", [](char* b, size_t n) { return mprotect(b, n, PROT_READ | PROT_EXEC); }},
    {"NoAccess", [](char* b, size_t n) { return mprotect(b, n, PROT_NONE); }, false},
    {"Discard", [](char* b, size_t n) { return madvise(b, n, MADV_DONTNEED); }, false},
    {"MarkFirstPage", [](char* b, size_t) { return madvise(b, 1, kGuardInstall); }, false},
    {"MarkLastPage", [](char* b, size_t n) { return madvise(last_page(b, n), 1, kGuardInstall); },
     false},
};

// Teaches the heap to keep the pages of freed blocks, where its plan lets it.
void recycle_blocks_of(size_t size) {
  for (int round = 0; round < 4; round++) free(filled(size));
}

void expect_plain_new_blocks(size_t size, const std::string& usual) {
  for (int i = 0; i < 3; i++) {
    char* block = static_cast<char*>(calloc(1, size));
    ASSERT_TRUE(holds_only(block, size, 0));
    EXPECT_EQ(flags_of(block), usual);
    EXPECT_EQ(flags_of(block + size - 1), usual);
  }
}

class Pages : public testing::TestWithParam<Deed> {
 protected:
  void SetUp() override { SKIP_UNDER_QEMU_USER("reports its own mappings, not the program's"); }

  // Runs `end` on a block that the deed was done to, with and without room for a canary.
  static void after_deed(const std::function<void(char*, size_t)>& end) {
    for (const size_t size : {MiB, MiB + 100, MiB - 8, MiB - 1}) {
      in_child([&] {
        const std::string usual = flags_of(filled(size));
        recycle_blocks_of(size);
        char* block = filled(size);
        if (GetParam().apply(block, size) != 0) return;  // this kernel, or this user, cannot
        end(block, size);
        expect_plain_new_blocks(size, usual);
        EXPECT_EQ(status_bytes("VmLck"), 0U);
      });
    }
  }
};

TEST_P(Pages, EndWithTheirBlock) {
  after_deed([](char* block, size_t /*size*/) {
    free(opaque(block));
    EXPECT_FALSE(readable(block));
  });
}

TEST_P(Pages, DoNotStopRealloc) {
  if (!GetParam().keeps_contents) return after_deed([](char* b, size_t) { free(realloc(b, 0)); });
  for (const size_t to : {size_t{100}, MiB / 2 + 1, MiB - 1, MiB + 50, MiB + 200, 3 * MiB + 1}) {
    after_deed([=](char* block, size_t size) {
      block = static_cast<char*>(realloc(block, to));
      ASSERT_TRUE(block != nullptr && holds_only(block, std::min(size, to), kFill)) << to;
      free_sized(block, to);
    });
  }
}

TEST_P(Pages, DoNotStopAShrink) {
  for (const size_t to : {size_t{100}, MiB / 2, MiB / 2 + 100}) {
    after_deed([=](char* block, size_t /*size*/) { free_sized(realloc(block, to), to); });
  }
}

INSTANTIATE_TEST_SUITE_P(OfALargeBlock, Pages, testing::ValuesIn(kDeeds),
                         [](const auto& test) { return test.param.name; });

TEST(MappedFile, IsWrittenByNeitherFreeNorRealloc) {
  // The shortest is one that glibc maps by itself only because of its alignment.
  for (const size_t size : {MiB, MiB + 100, MiB + page_size() - 3, 128 * KiB - page_size()}) {
    for (const size_t to : {size_t{0}, size_t{100}, size / 2 + 1, size - 1, size + 1, 3 * size}) {
      in_child([=] {
        const int sharing = to % 2 == 0 && to != 0 ? MAP_PRIVATE : MAP_SHARED;
        const std::vector<char> contents(4 * MiB, 'f');
        const int file = memfd_create("file", 0);
        ASSERT_EQ(write(file, contents.data(), contents.size()), ssize_t(contents.size()));
        recycle_blocks_of(size);
        void* block = memalign(page_size(), size);
        ASSERT_EQ(mmap(block, size, PROT_READ | PROT_WRITE, sharing | MAP_FIXED, file, 0), block);
        block = realloc(block, to);
        EXPECT_TRUE(holds_only(block, std::min(size, to), 'f')) << size << " to " << to;
        free(block);
        recycle_blocks_of(size);
        std::vector<char> after(contents.size());
        ASSERT_EQ(pread(file, after.data(), after.size(), 0), ssize_t(after.size()));
        EXPECT_TRUE(after == contents) << size << " to " << to;
      });
    }
  }
}

TEST(MappedFile, MayBeWrittenPrivatelyAndOutlivesAFailedRealloc) {
  SKIP_UNDER_QEMU_USER("reports its own mappings, not the program's");
  for (const int protection : {PROT_READ, PROT_READ | PROT_WRITE}) {
    in_child([=] {
      constexpr size_t kSize = 300'000;
      const std::vector<char> contents(MiB, 'f');
      const int file = memfd_create("file", 0);
      ASSERT_EQ(write(file, contents.data(), contents.size()), ssize_t(contents.size()));
      char* block = static_cast<char*>(memalign(page_size(), kSize));
      ASSERT_EQ(mmap(block, kSize, protection, MAP_PRIVATE | MAP_FIXED, file, 0), block);
      if (protection != PROT_READ) block[kSize - 1] = 'x';
      const std::string before = flags_of(block + kSize - 1);
      ASSERT_EQ(realloc(opaque(block), size_t{1} << 60), nullptr);
      EXPECT_EQ(flags_of(block + kSize - 1), before);
      free(block);
    });
  }
}

TEST(SealedBlock, CanBeFreedThoughItIsReadOnly) {
  constexpr int kSealCall = 462;
  in_child([] {
    char* block = filled(MiB);
    mprotect(block, MiB, PROT_READ);
    syscall(kSealCall, block, MiB, 0);
    free(block);
    recycle_blocks_of(MiB);
  });
}

TEST(LargeCanary, StillCatchesAnOverflowOfALockedBlockOrToThePagesEnd) {
  SKIP_UNLESS_SET("hardening.canaries");
  SKIP_UNLESS_SET("hardening.exact_canaries");
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  constexpr size_t kSize = MiB + 100;
  char* block = static_cast<char*>(calloc(1, kSize));
  const std::string line = report("overflow", block, "large block");
  expect_abort([=] { mlock(block, kSize), opaque(block)[kSize] = 'x', free(block); }, line);
  const auto overflow = [=](char byte, size_t end) {
    for (size_t at = kSize; at < end; at++) *opaque(block + at) = byte;
    free(block);
  };
  expect_abort([=] { overflow(0, kSize + 8); }, line);
  expect_abort([=] { overflow('x', MiB + page_size()); }, line);
  expect_abort([=] { mlock(block, kSize), overflow('x', MiB + page_size()); }, line);
  free(block);
}

TEST(RecycledPages, TakeNoFaults) {
  SKIP_UNDER_QEMU_USER("counts its own faults");
  if (number("heap.retain_max") < 8 * MiB) GTEST_SKIP() << "heap.retain_max is too small";
  in_fresh_process([] {
    recycle_blocks_of(MiB);
    const size_t before = page_faults();
    for (int round = 0; round < 20; round++) free(filled(MiB));
    EXPECT_LT(page_faults() - before, 40U);
  });
}

TEST(RecycledPages, AreNeverThoseOfAReadOnlyBlock) {
  in_child([] {
    recycle_blocks_of(MiB);
    char* block = filled(MiB);
    ASSERT_EQ(mprotect(block, MiB, PROT_READ), 0);
    free(opaque(block));
    EXPECT_TRUE(holds_only(filled(MiB), MiB, kFill));
  });
}

TEST(RecycledPages, GiveWayToWholeHugePagesAtRandomDistancesForAProgramThatAdvisesThem) {
  SKIP_UNDER_QEMU_USER("ignores the advice");
  SKIP_UNLESS_SET("hardening.large_guards");
  if (page_size() != 4 * KiB) GTEST_SKIP() << "huge pages are too long";
  if (number("heap.retain_max") < 32 * MiB) GTEST_SKIP() << "heap.retain_max is too small";
  in_fresh_process([] {
    constexpr size_t kSize = 8 * MiB;
    const std::string usual = flags_of(filled(kSize));
    for (int round = 0; round < 4; round++) {
      char* block = allocate(kSize);
      if (madvise(block, kSize, MADV_HUGEPAGE) != 0) return;  // this kernel has none
      free(block);
    }
    std::set<uintptr_t> distances;
    uintptr_t last = 0;
    for (int round = 0; round < 32; round++) {
      char* block = allocate(kSize);
      EXPECT_EQ(address_of(block) % (2 * MiB), 0U);
      EXPECT_EQ(flags_of(block), usual);
      EXPECT_FALSE(readable(block - 1) || readable(block + kSize));
      distances.insert(address_of(block) - std::exchange(last, address_of(block)));
    }
    EXPECT_GT(distances.size(), 16U);
  });
}

TEST(FailedCall, AShrinkOfAPartlyLockedBlockAtALimitSucceeds) {
  SKIP_UNDER_QEMU_USER("ignores memory limits");
  in_fresh_process([] {
    for (const size_t to : {6 * MiB, 6 * MiB + 1, MiB + 1}) {
      in_child([=] {
        char* block = filled(8 * MiB);
        mlock(last_page(block, 8 * MiB), 1);
        set_limit(RLIMIT_AS, mapped_bytes() / 2);
        ASSERT_EQ(realloc(opaque(block), to), block);
        EXPECT_TRUE(holds_only(block, to, kFill));
        free_sized(block, to);
        EXPECT_EQ(status_bytes("VmLck"), 0U);
      });
    }
  });
}

void expect_failure_to_spare_the_quarantine(size_t size) {
  const size_t held = statistics().large_quarantined;
  ASSERT_GT(held, 0U);
  if (malloc(size) != nullptr) return;  // this kernel overcommits without bound
  EXPECT_EQ(statistics().large_quarantined, held) << size;
}

TEST(FailedCall, ARequestJustBeyondTheMachineOrALimitSparesTheQuarantine) {
  SKIP_UNDER_QEMU_USER("ignores memory limits");
  SKIP_IF_ZERO("hardening.large_quarantine_length");
  struct sysinfo machine{};
  sysinfo(&machine);
  const size_t memory = (machine.totalram + machine.totalswap) * machine.mem_unit;
  in_fresh_process([=] {
    filled_blocks(16 * MiB / 1000, 1000);
    free(filled(4 * MiB));
    expect_failure_to_spare_the_quarantine(memory + MiB);
    in_child([] {
      set_limit(RLIMIT_AS, mapped_bytes() + 8 * MiB);
      expect_failure_to_spare_the_quarantine(24 * MiB);
    });
    set_limit(RLIMIT_DATA, status_bytes("VmData") + 8 * MiB);
    expect_failure_to_spare_the_quarantine(11 * MiB + number("heap.retain_min"));
  });
}

}  // namespace
}  // namespace suite
