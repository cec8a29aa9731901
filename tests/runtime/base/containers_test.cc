// The bitmap, the list, the tree, the memo and the lock, against the standard library's containers.
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <random>
#include <set>
#include <thread>
#include <vector>

#include "base/avl_tree.h"
#include "base/bitmap.h"
#include "base/index_list.h"
#include "base/lock.h"
#include "base/page_memo.h"
#include "os/linux.h"
#include "slab/lanes.h"

namespace temper {
namespace {

TEST(Bitmap, AlwaysTakesTheLowestClearBitsAndStaysInItsWords) {
  std::minstd_rand random(1);
  for (const size_t bits : {1, 63, 64, 65, 128, 300}) {
    std::vector<uint64_t> words(Bitmap::bytes_for(bits) / 8 + 1);
    uint16_t first_open = 0;
    Bitmap bitmap(words.data(), first_open);
    std::set<size_t> open;
    for (size_t bit = 0; bit < bits; bit++) open.insert(bit);
    for (int step = 0; step < 200; step++) {
      const size_t count = 1 + random() % open.size();
      const size_t left = open.size() - count;
      bitmap.take_lowest(count, [&](size_t, size_t bit) {
        ASSERT_EQ(bit, *open.begin());
        open.erase(open.begin());
      });
      ASSERT_EQ(open.size(), left);
      for (size_t clears = 1 + random() % bits; clears > 0; clears--) {
        const size_t bit = random() % bits;
        if (open.insert(bit).second) bitmap.clear(bit);
      }
    }
    EXPECT_EQ(words.back(), 0U);
  }
}

TEST(Lanes, GiveEachPickAFreeSlotOfItsLaneWhileThatHasAny) {
  std::minstd_rand random(1);
  for (const uint32_t slots : {256, 273, 1365}) {
    ClassPlan c{};
    c.slots = slots;
    c.lanes = kMostLanes;
    std::vector<uint64_t> words(Bitmap::bytes_for(slots) / 8 + 1);
    uint16_t first_open = 0;
    const size_t upward = random(), length = slots / c.lanes;
    std::vector<std::set<size_t>> open(c.lanes);
    const auto lane_of = [&](size_t slot) { return std::min<size_t>(slot / length, c.lanes - 1); };
    for (size_t slot = 0; slot < slots; slot++) open[lane_of(slot)].insert(slot);
    for (size_t left = slots; left > 0;) {
      std::vector<Pick> picks(1 + random() % std::min(left, kMostDealt));
      for (Pick& pick : picks) pick = static_cast<Pick>(random() % 16);
      const auto is_ample = [&](const auto& lane) { return lane.size() >= picks.size(); };
      const bool ample = std::all_of(open.begin(), open.end(), is_ample);
      std::vector<size_t> dealt(picks.size(), slots);
      deal_in_lanes(c, Bitmap(words.data(), first_open), upward, picks.data(), picks.size(),
                    [&](size_t place, size_t slot) { dealt.at(place) = slot; });
      for (size_t place = picks.size(); place-- > 0; left--) {
        const size_t lane = static_cast<size_t>(picks[place]) % c.lanes;
        if (ample) {
          ASSERT_EQ(dealt[place], upward >> lane & 1 ? *open[lane].begin() : *open[lane].rbegin());
        }
        ASSERT_EQ(open[lane_of(dealt[place])].erase(dealt[place]), 1U);
      }
    }
    EXPECT_EQ(words.back(), 0U);
  }
}

TEST(IndexList, KeepsTheOrderOfAVectorInBothDirections) {
  std::minstd_rand random(2);
  std::array<Links<uint32_t>, 8> nodes{};
  const auto at = [&](uint32_t id) -> Links<uint32_t>& { return nodes.at(id - 1); };
  IndexList<uint32_t> list;
  std::vector<uint32_t> expected;
  for (int step = 0; step < 5000; step++) {
    const auto id = static_cast<uint32_t>(1 + random() % nodes.size());
    if (std::erase(expected, id) != 0) {
      list.remove(id, at);
    } else {
      list.push_back(id, at);
      expected.push_back(id);
    }
    ASSERT_EQ(list.size(), expected.size());
    ASSERT_EQ(list.front(), list.empty() ? 0 : expected.front());
    uint32_t backwards = list.back();
    for (size_t i = expected.size(); i-- > 0; backwards = at(backwards).previous) {
      ASSERT_EQ(backwards, expected[i]);
      ASSERT_EQ(list.nth(i, at), expected[i]);
    }
    ASSERT_EQ(backwards, 0U);
  }
}

struct Node {
  uintptr_t key;
  Node* left;
  Node* right;
  uint8_t height;
};

bool is_balanced(const Node& node) {
  const int left = node.left == nullptr ? 0 : node.left->height;
  const int right = node.right == nullptr ? 0 : node.right->height;
  return node.height == 1 + std::max(left, right) && std::abs(left - right) <= 1;
}

TEST(AvlTree, FindsTheFloorThatASetDoesAndStaysBalanced) {
  std::minstd_rand random(3);
  std::array<Node, 200> nodes{};
  AvlTree<Node> tree;
  std::set<uintptr_t> keys;
  for (size_t step = 0; step < 3000; step++) {
    const size_t index = step < nodes.size() ? step : random() % nodes.size();
    nodes[index].key = 2 * index + 1;
    if (keys.insert(nodes[index].key).second) {
      tree.insert(&nodes[index]);
    } else {
      keys.erase(nodes[index].key);
      tree.remove(&nodes[index]);
    }
    for (const uintptr_t key : keys) ASSERT_TRUE(is_balanced(nodes[key / 2]));
    const uintptr_t wanted = random() % (2 * nodes.size() + 2);
    const auto above = keys.upper_bound(wanted);
    ASSERT_EQ(tree.floor(wanted), above == keys.begin() ? nullptr : &nodes[*std::prev(above) / 2]);
  }
}

TEST(PageMemo, HasOnlyPagesThatWereAddedAndKeepsThoseThatLieTogether) {
  constexpr size_t kPage = 4096;
  std::minstd_rand random(1);
  for (const size_t spread : {1024, 100000}) {
    PageMemo<kPage> memo;
    std::set<uintptr_t> added;
    for (int step = 0; step < 20000; step++) {
      const uintptr_t page = random() % spread * kPage;
      const bool is_new = added.insert(page).second;
      ASSERT_TRUE(is_new ? !memo.has(page) : memo.has(page) || spread > 1024);
      memo.add(page);
      ASSERT_TRUE(memo.has(page));
    }
  }
}

TEST(Locked, LosesNoUpdateEvenWhenItsHolderYields) {
  constexpr size_t kThreads = 4, kSteps = 5000;
  Locked<size_t, Linux> total;
  std::vector<std::jthread> threads(kThreads);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (size_t step = 0; step < kSteps; step++) {
        total.with_lock([&](size_t& value) {
          const size_t before = value;
          if (step % 100 == 0) std::this_thread::yield();
          value = before + 1;
        });
      }
    });
  }
  threads.clear();
  EXPECT_EQ(total.with_lock([](size_t value) { return value; }), kThreads * kSteps);
}

}  // namespace
}  // namespace temper
