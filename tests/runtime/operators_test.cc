// The eight operators new and the twelve operators delete.
#include <malloc.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <new>

#include "blocks.h"

namespace suite {
namespace {

constexpr std::align_val_t kWide{256};
constexpr size_t kImpossible = size_t{1} << 59;
using std::nothrow;

// Operators that may be paired with each other.
struct Family {
  const char* name;
  size_t alignment;
  void* (*create)(size_t);
  void* (*create_nothrow)(size_t);
  void (*destroy)(void*);
  void (*destroy_nothrow)(void*);
  void (*destroy_sized)(void*, size_t);
};

constexpr Family kScalar = {
    "new",
    16,
    [](size_t size) { return operator new(size); },
    [](size_t size) { return operator new(size, nothrow); },
    [](void* block) { operator delete(block); },
    [](void* block) { operator delete(block, nothrow); },
    [](void* block, size_t size) { operator delete(block, size); },
};
constexpr Family kArray = {
    "new[]",
    16,
    [](size_t size) { return operator new[](size); },
    [](size_t size) { return operator new[](size, nothrow); },
    [](void* block) { operator delete[](block); },
    [](void* block) { operator delete[](block, nothrow); },
    [](void* block, size_t size) { operator delete[](block, size); },
};
constexpr Family kAlignedScalar = {
    "aligned new",
    size_t(kWide),
    [](size_t size) { return operator new(size, kWide); },
    [](size_t size) { return operator new(size, kWide, nothrow); },
    [](void* block) { operator delete(block, kWide); },
    [](void* block) { operator delete(block, kWide, nothrow); },
    [](void* block, size_t size) { operator delete(block, size, kWide); },
};
constexpr Family kAlignedArray = {
    "aligned new[]",
    size_t(kWide),
    [](size_t size) { return operator new[](size, kWide); },
    [](size_t size) { return operator new[](size, kWide, nothrow); },
    [](void* block) { operator delete[](block, kWide); },
    [](void* block) { operator delete[](block, kWide, nothrow); },
    [](void* block, size_t size) { operator delete[](block, size, kWide); },
};
constexpr std::array kFamilies = {kScalar, kArray, kAlignedScalar, kAlignedArray};

int handler_calls = 0;

void give_up_on_third_call() {
  if (++handler_calls == 3) std::set_new_handler(nullptr);
}

void check_pair(const Family& family, void* (*create)(size_t), size_t size,
                const std::function<void(void*)>& destroy) {
  void* block = create(size);
  ASSERT_NE(block, nullptr);
  EXPECT_EQ(address_of(block) % family.alignment, 0U);
  EXPECT_GE(malloc_usable_size(block), size);
  memset(block, kFill, size);
  destroy(block);
  EXPECT_TRUE(is_freed(block));
}

TEST(Operators, EveryNewPairsWithEveryDeleteOfItsFamily) {
  std::vector<size_t> sizes = all_requests();
  sizes.push_back(0);
  for (const Family& family : kFamilies) {
    for (const auto create : {family.create, family.create_nothrow}) {
      for (const size_t size : sizes) {
        SCOPED_TRACE(family.name + (" of " + std::to_string(size)));
        check_pair(family, create, size, family.destroy);
        check_pair(family, create, size, family.destroy_nothrow);
        check_pair(family, create, size, [&](void* block) { family.destroy_sized(block, size); });
      }
    }
  }
}

TEST(Operators, DeletingNullDoesNothing) {
  const size_t before = mallinfo2().uordblks;
  for (const Family& family : kFamilies) {
    family.destroy(nullptr);
    family.destroy_nothrow(nullptr);
    family.destroy_sized(nullptr, 40);
  }
  EXPECT_EQ(mallinfo2().uordblks, before);
}

TEST(Operators, FailureThrowsBadAllocOrGivesNull) {
  for (const Family& family : kFamilies) {
    for (const size_t size : {kImpossible, SIZE_MAX}) {
      EXPECT_THROW(family.create(size), std::bad_alloc) << family.name;
      EXPECT_EQ(family.create_nothrow(size), nullptr) << family.name;
    }
  }
}

TEST(NewHandler, RunsUntilItRemovesItself) {
  for (const Family& family : kFamilies) {
    handler_calls = 0;
    std::set_new_handler(give_up_on_third_call);
    EXPECT_THROW(family.create(kImpossible), std::bad_alloc) << family.name;
    EXPECT_EQ(handler_calls, 3) << family.name;

    handler_calls = 0;
    std::set_new_handler(give_up_on_third_call);
    EXPECT_EQ(family.create_nothrow(kImpossible), nullptr) << family.name;
    EXPECT_EQ(handler_calls, 3) << "nothrow " << family.name;
  }
}

TEST(NewHandler, ItsExceptionReachesTheCallerExceptFromNothrowForms) {
  struct OutOfBudget : std::bad_alloc {};
  in_child([] {
    std::set_new_handler([] { throw OutOfBudget(); });
    for (const Family& family : kFamilies) {
      EXPECT_THROW(family.create(kImpossible), OutOfBudget) << family.name;
      EXPECT_EQ(family.create_nothrow(kImpossible), nullptr) << family.name;
    }
  });
}

TEST(NewHandler, MayUseTheHeap) {
  handler_calls = 0;
  std::set_new_handler([] {
    use_every_size();
    give_up_on_third_call();
  });
  EXPECT_THROW(kScalar.create(kImpossible), std::bad_alloc);
  EXPECT_EQ(handler_calls, 3);
}

TEST(SizedDelete, ASizeFromAnotherClassIsReported) {
  if (choice("hardening.sized_free") == "off") GTEST_SKIP() << "hardening.sized_free is off";
  if (!aborts_on_misuse()) GTEST_SKIP() << "hardening.on_misuse is ignore";
  for (const Family& family : kFamilies) {
    // Sizes whose class is the same with and without the family's alignment.
    for (const size_t size : {capacity_of(1024), 2 * MiB}) {
      void* block = family.create(size);
      for (const size_t wrong : {size / 4, size * 4, SIZE_MAX}) {
        expect_abort([&] { family.destroy_sized(block, wrong); },
                     report("wrong-size free", block, home_of(size)));
      }
      family.destroy_sized(block, size);
    }
  }
}

// Every way to release a block of one kind as another.
void for_each_mismatch(const std::function<void(void*, size_t, const Action&)>& check) {
  constexpr Family kMalloc = {"malloc", 16, malloc, malloc, free, free, free_sized};
  for (const Family* maker : {&kMalloc, &kScalar, &kArray}) {
    for (const Family* other : {&kMalloc, &kScalar, &kArray}) {
      if (maker == other) continue;
      for (const size_t size : {size_t{100}, 2 * MiB}) {
        SCOPED_TRACE(std::string(maker->name) + " released as " + other->name);
        void* block = maker->create(size);
        check(block, size, [&] { other->destroy(block); });
        check(block, size, [&] { other->destroy_sized(block, size); });
        if (other == &kMalloc) check(block, size, [&] { free(realloc(block, size + 1)); });
        maker->destroy(block);
      }
    }
  }
}

TEST(KindMismatch, IsReported) {
  SKIP_UNLESS_SET("hardening.kind_mismatch");
  for_each_mismatch([](void* block, size_t size, const Action& release) {
    expect_abort(release, report("mismatched free", block, home_of(size)));
  });
}

TEST(KindMismatch, IsToleratedWhereTheCheckIsOff) {
  if (enabled("hardening.kind_mismatch")) GTEST_SKIP() << "hardening.kind_mismatch is on";
  for_each_mismatch([](void* block, size_t /*size*/, const Action& release) {
    in_child([&] {
      release();
      EXPECT_TRUE(is_freed(block));
    });
  });
}

}  // namespace
}  // namespace suite
