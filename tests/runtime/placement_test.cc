// Defences that concern where blocks lie: guards, quarantines, random choice and class isolation.
#include <link.h>
#include <malloc.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <map>
#include <set>
#include <span>
#include <utility>

#include "blocks.h"
#include "probes.h"

namespace suite {
namespace {

// The share of `steps` taken by its commonest value.
double commonest_share(const std::vector<ptrdiff_t>& steps) {
  std::map<ptrdiff_t, size_t> counts;
  size_t most = 0;
  for (const ptrdiff_t step : steps) most = std::max(most, ++counts[step]);
  return double(most) / double(steps.size());
}

std::vector<ptrdiff_t> steps_between_new_blocks(size_t size, size_t count) {
  std::vector<char*> blocks(count);
  for (char*& block : blocks) block = allocate(size);
  std::vector<ptrdiff_t> steps;
  for (size_t i = 1; i < count; i++) steps.push_back(blocks[i] - blocks[i - 1]);
  free_all(blocks);
  return steps;
}

// The fewest frees of this size that pass between a block's free and its address being reused.
size_t shortest_reuse_delay(size_t size, size_t rounds) {
  std::vector<std::pair<char*, size_t>> history(rounds);
  for (size_t round = 0; round < rounds; round++) {
    history[round] = {allocate(size), round};
    free(history[round].first);
  }
  std::sort(history.begin(), history.end());
  size_t shortest = rounds;
  for (size_t i = 1; i < rounds; i++) {
    if (history[i].first != history[i - 1].first) continue;
    shortest = std::min(shortest, history[i].second - history[i - 1].second - 1);
  }
  return shortest;
}

TEST(SlabGuards, EndEveryLinearOverrunAndUnderrun) {
  SKIP_IF_ZERO("hardening.guard_interval");
  in_child([] { expect_guarded_slabs(); });
}

TEST(SlabGuards, AnOverrunFaults) {
  SKIP_IF_ZERO("hardening.guard_interval");
  const Outcome outcome = run_child([] {
    const size_t reach = most_bytes_between_guards(200);
    const std::vector<char*> blocks = filled_blocks(3 * reach / 200, 200);
    volatile char* const block = blocks[blocks.size() / 2];
    for (size_t at = 0; at <= reach; at++) block[at] = kFill;
    _exit(0);
  });
  EXPECT_TRUE(outcome.killed_by(SIGSEGV)) << "wait status " << outcome.status;
}

TEST(LargeGuards, LieOnBothSidesThroughAlignmentAndRealloc) {
  SKIP_UNLESS_SET("hardening.large_guards");
  for (const size_t size : large_requests()) {
    for (const size_t alignment : {size_t{16}, 2 * MiB}) {
      char* block = static_cast<char*>(memalign(alignment, size));
      char* neighbour = allocate(size);
      expect_guarded_large_block(block);
      for (const size_t to : {size + 5000, 3 * size, 20 * size, 19 * size, 2 * size, size}) {
        block = static_cast<char*>(realloc(block, to));
        expect_guarded_large_block(block);
      }
      free_all({block, neighbour});
    }
  }
}

TEST(LargeGuards, VaryInSize) {
  SKIP_UNLESS_SET("hardening.large_guards");
  EXPECT_LT(commonest_share(steps_between_new_blocks(2 * MiB, 200)), 0.5);
}

TEST(LargeBlocks, AFreedOneCannotBeRead) {
  for (const size_t size : large_requests()) {
    char* block = filled(size);
    free(opaque(block));
    EXPECT_FALSE(readable(block) || readable(block + size - 1)) << size;
  }
}

TEST(LargeQuarantine, HoldsAnAddressBackForItsLength) {
  SKIP_IF_ZERO("hardening.large_quarantine_length");
  const size_t size = large_requests().front();
  // A quarantined block's guards and rounding count towards the quarantine's bytes too.
  const size_t fit = number("hardening.large_quarantine_bytes") / (2 * size + 10 * page_size());
  const size_t length = std::min(number("hardening.large_quarantine_length"), fit);
  in_child([&] { EXPECT_GE(shortest_reuse_delay(size, 3 * length + 50), length); });
}

TEST(LargeQuarantine, StaysWithinItsBytes) {
  SKIP_UNDER_QEMU_USER("reports its own memory, not the program's");
  in_child([] {
    const size_t before = mapped_bytes();
    const size_t allowed = number("hardening.large_quarantine_bytes");
    // The kernel refuses a block that is larger than the machine's memory.
    const size_t size = std::min(allowed / 8 + 2 * MiB, 512 * MiB);
    for (size_t i = 0; i < std::max<size_t>(100, 2 * allowed / size); i++) free(allocate(size));
    EXPECT_LE(mapped_bytes(), before + allowed + number("heap.retain_max") + 8 * MiB);
  });
}

TEST(LargeQuarantine, IsNotEmptiedByARequestThatCouldNeverSucceed) {
  SKIP_IF_ZERO("hardening.large_quarantine_length");
  constexpr size_t kHopeless = size_t{1} << 55;
  char* block = allocate(2 * MiB);
  free(allocate(large_requests().front()));
  const size_t held = statistics().large_quarantined;
  ASSERT_GT(held, 0U);
  EXPECT_EQ(malloc(kHopeless), nullptr);
  EXPECT_EQ(realloc(opaque(block), kHopeless), nullptr);
  EXPECT_EQ(memalign(opaque(kHopeless), 1), nullptr);
  EXPECT_EQ(statistics().large_quarantined, held);
  free(block);
}

TEST(SlotQuarantine, HoldsASlotBackForItsLength) {
  SKIP_IF_ZERO("hardening.slot_quarantine_length");
  for (const size_t size : small_requests()) {
    const size_t fit = number("hardening.slot_quarantine_bytes") / slot_for(size);
    const size_t length = std::clamp<size_t>(fit, 1, number("hardening.slot_quarantine_length"));
    in_child([&] {
      free_all(filled_blocks(std::min<size_t>(1000, 16 * MiB / size), size));  // a busy thread
      EXPECT_GE(shortest_reuse_delay(size, 4 * length + 500), length) << size;
    });
  }
}

TEST(SlotQuarantine, ANewThreadNeverGetsBackWhatItJustFreed) {
  SKIP_IF_ZERO("hardening.slot_quarantine_length");
  for (const size_t size : small_requests()) {
    on_another_thread([=] { EXPECT_GE(shortest_reuse_delay(size, 500), 1U) << size; });
  }
}

TEST(SlabQuarantine, EmptySlabsGiveUpTheirPagesAndTrapIfSealed) {
  SKIP_IF_ZERO("hardening.quarantine_length");
  in_child([] {
    const std::vector<char*> blocks = filled_blocks(8 * MiB / 1000, 1000);
    free_all(blocks);
    malloc_trim(0);
    const auto resident = std::count_if(blocks.begin(), blocks.end(), is_resident);
    EXPECT_LT(size_t(resident), blocks.size() / 4);
    // Second, since asking maps the zero page.
    const auto trapping = std::count_if(blocks.begin(), blocks.end(), std::not_fn(readable));
    if (enabled("hardening.seal_empty_slabs")) {
      const size_t slots = number("heap.slab_size") / slot_for(1000);
      EXPECT_GE(size_t(trapping),
                std::min(number("hardening.quarantine_length") * slots, 4000UL) / 2);
    }
  });
}

TEST(SlabQuarantine, AnEmptiedSlabIsNotTheNextOneUsed) {
  SKIP_IF_ZERO("hardening.quarantine_length");
  in_child([] {
    const size_t size = capacity_of(slot_sizes().back());
    const size_t count = std::min<size_t>(number("hardening.quarantine_length"), 24);
    const std::vector<char*> first = filled_blocks(count, size);
    free_all(first);
    malloc_trim(0);
    const std::set<char*> returned = [&] {
      std::set<char*> result;
      std::copy_if(first.begin(), first.end(), std::inserter(result, result.end()),
                   std::not_fn(is_resident));
      return result;
    }();
    ASSERT_FALSE(returned.empty());
    for (char* block : filled_blocks(count, size)) EXPECT_FALSE(returned.contains(block));
  });
}

TEST(SlabQuarantine, ALongOneInSteadyUseKeepsItsAddresses) {
  if (number("heap.retain_max") != 0 || number("hardening.quarantine_length") < 1024) {
    GTEST_SKIP() << "slabs do not pass through a long quarantine in steady use";
  }
  if (number("hardening.quarantine_length") * number("heap.slab_size") > 8 * MiB) {
    GTEST_SKIP() << "one this long leaves its addresses to the program";
  }
  SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  in_fresh_process([] {
    size_t mapped = 0;
    for (size_t round = 0; round < 3 * number("hardening.quarantine_length"); round++) {
      free(allocate(capacity_of(slot_sizes().back())));
      ASSERT_LE(std::exchange(mapped, statistics().small_mapped), statistics().small_mapped);
    }
  });
}

TEST(RandomSlots, ComeInLanesUnlessAnotherArenaFreesThem) {
  if (!surely_has_lanes(56) || number("heap.arenas") == 1) {
    GTEST_SKIP() << "this plan may have no lanes";
  }
  SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  in_fresh_process([] {
    const auto near_share = [](const std::vector<char*>& blocks) {
      double near = 0;
      for (size_t i = 1; i < blocks.size(); i++) near += labs(blocks[i] - blocks[i - 1]) < 4096;
      return near / static_cast<double>(blocks.size());
    };
    const std::vector<char*> first = filled_blocks(50'000, 56);
    EXPECT_LT(near_share(first), 0.5);
    on_another_thread([&] { free_all(first); });
    EXPECT_GT(near_share(filled_blocks(50'000, 56)), 0.7);
  });
}

TEST(RandomSlots, MakeTheNextAddressHardToGuess) {
  if (number("hardening.random_slots") < 2) GTEST_SKIP() << "hardening.random_slots is off";
  for (const size_t size : small_requests()) {
    const bool many = number("hardening.random_slots") >= 8 &&
                      number("hardening.random_slots_bytes") / slot_for(size) >= 8;
    EXPECT_LT(commonest_share(steps_between_new_blocks(size, 600)), many ? 0.3 : 0.7) << size;
  }
}

TEST(RandomSlots, AForkedChildDrawsItsOwnStream) {
  if (number("hardening.random_slots") < 2) GTEST_SKIP() << "hardening.random_slots is off";
  expect_children_to_place_blocks_differently(24);
}

TEST(LargeGuards, AForkedChildDrawsItsOwnStream) {
  SKIP_UNLESS_SET("hardening.large_guards");
  expect_children_to_place_blocks_differently(2 * MiB);
}

TEST(RandomSegments, TheDistanceBetweenClassesDiffersBetweenProcesses) {
  SKIP_UNLESS_SET("hardening.random_segments");
  SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  std::set<std::string> layouts;
  for (int run = 0; run < 3; run++) {
    const std::string output = in_fresh_process([] {
      const size_t segment = number("heap.segment_size");
      const size_t first = address_of(allocate(1)) / segment;
      printf("layout");
      for (const size_t slot : slot_sizes()) {
        printf(" %zx", address_of(allocate(capacity_of(slot))) / segment - first);
      }
    });
    layouts.insert(output.substr(output.find("layout")));
  }
  EXPECT_EQ(layouts.size(), 3U);
}

// The read-only pages among the library's own variables, the loader's relocations aside.
size_t frozen_pages() {
  size_t pages = 0;
  const auto visit = [](dl_phdr_info* object, size_t /*size*/, void* count) {
    const std::span headers(object->dlpi_phdr, object->dlpi_phnum);
    const auto holds = [&](uint32_t type, uintptr_t address) {
      return std::ranges::any_of(headers, [&](const auto& header) {
        return header.p_type == type &&
               address - object->dlpi_addr - header.p_vaddr < header.p_memsz;
      });
    };
    if (!holds(PT_LOAD, address_of(temper_config()))) return 0;
    for (const auto& header : headers) {
      if (header.p_type != PT_LOAD || (header.p_flags & PF_W) == 0) continue;
      for (size_t offset = 0; offset < header.p_memsz; offset += page_size()) {
        const uintptr_t address = object->dlpi_addr + header.p_vaddr + offset;
        if (holds(PT_GNU_RELRO, address) || writable(reinterpret_cast<void*>(address))) continue;
        ++*static_cast<size_t*>(count);
      }
    }
    return 1;
  };
  dl_iterate_phdr(visit, &pages);
  return pages;
}

TEST(FrozenTables, CannotBeWrittenAfterTheStart) {
  EXPECT_EQ(frozen_pages() > 0, enabled("hardening.freeze_tables"));
}

TEST(ClassIsolation, APageThatServedOneClassNeverServesAnotherOrALargeBlock) {
  in_child([] {
    std::map<uintptr_t, size_t> slot_of_page;
    for (int round = 0; round < 2; round++) {
      for (const size_t size : all_requests()) {
        std::vector<char*> blocks(2 * MiB / (size + 100) + 4);
        for (char*& block : blocks) block = allocate(size);
        for (const char* block : blocks) {
          const uintptr_t first = address_of(block) / page_size();
          const uintptr_t last = address_of(block + size - 1) / page_size();
          const auto known = slot_of_page.lower_bound(first);
          if (known != slot_of_page.end() && known->first <= last) {
            ASSERT_EQ(known->second, slot_for(size));
          }
          if (slot_for(size) != 0)
            slot_of_page.insert({{first, slot_for(size)}, {last, slot_for(size)}});
        }
        free_all(blocks);
        malloc_trim(0);
      }
    }
  });
}

}  // namespace
}  // namespace suite
