// A class that has grown big keeps strings apart from objects, and both keep a slot's promises.
#include <algorithm>
#include <cstdlib>
#include <new>
#include <set>

#include "blocks.h"

namespace suite {
namespace {

constexpr size_t kObject = 56, kString = 53;

class Twins : public testing::Test {
 protected:
  void SetUp() override {
    if (!surely_has_lanes(kObject) || !enabled("hardening.wipe_on_free") ||
        slot_for(kString) != slot_for(kObject)) {
      GTEST_SKIP() << "this plan may have no twins";
    }
    SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  }
};

// Makes objects and strings by turns, and gives the share of strings on a page that has an object.
double share_among_objects(size_t count) {
  std::set<uintptr_t> pages;
  std::vector<char*> strings(count);
  for (char*& string : strings) {
    pages.insert(address_of(allocate(kObject)) / 4096);
    string = allocate(kString);
  }
  const auto mixed = std::ranges::count_if(
      strings, [&](char* string) { return pages.contains(address_of(string) / 4096); });
  return static_cast<double>(mixed) / static_cast<double>(count);
}

void make_the_class_big() { share_among_objects(MiB / kObject); }

TEST_F(Twins, TakeTheStringsOnlyOnceTheClassIsBig) {
  in_fresh_process([] {
    EXPECT_GT(share_among_objects(2000), 0.9);
    make_the_class_big();
    EXPECT_EQ(share_among_objects(2000), 0);
  });
}

TEST_F(Twins, ResizeABlockInPlaceAcrossTheirClass) {
  in_fresh_process([] {
    make_the_class_big();
    for (const auto& [from, to] : {std::pair{kString, kObject}, std::pair{kObject, kString}}) {
      char* const block = filled(from);
      const uintptr_t address = address_of(block);
      void* const resized = realloc(block, to);
      EXPECT_EQ(address_of(resized), address);
      EXPECT_TRUE(holds_only(resized, kString, kFill));
      free(resized);
    }
  });
}

TEST_F(Twins, KeepAlignmentAndAcceptASizedDelete) {
  in_fresh_process([] {
    make_the_class_big();
    void* const block = operator new(kString, std::align_val_t{64});
    EXPECT_EQ(address_of(block) % 64, 0U);
    operator delete(block, kString, std::align_val_t{64});
    operator delete(operator new(kString), kString);
  });
}

TEST_F(Twins, ReportMisuseUnderTheirClasssName) {
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is not abort";
  in_fresh_process([] {
    make_the_class_big();
    char* const block = allocate(kString);
    const auto free_twice = [&] { free(opaque(block)), free(opaque(block)); };
    expect_abort(free_twice, report("double free", block, home_of(kString)));
  });
}

}  // namespace
}  // namespace suite
