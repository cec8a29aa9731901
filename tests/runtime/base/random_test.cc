// The random stream against a plain ChaCha8, and the canaries that are keyed from it.
#include <gtest/gtest.h>

#include <array>
#include <bit>
#include <set>
#include <vector>

#include "base/canary.h"
#include "base/random_stream.h"
#include "heap/cache.h"

namespace temper {
namespace {

constexpr size_t kAnyWord = size_t{1} << 32;
constexpr Seed kSeed = {{1, 0xffffffff, 3, 0x80000000, 5, 0x01020304, 7, 0xfedcba98}};

using Block = std::array<uint32_t, 16>;

// One block at a time, as the cipher's specification has it.
Block chacha8(const Seed& key, uint32_t counter) {
  Block input{};
  memcpy(input.data(), "expand 32-byte k", 16);
  memcpy(input.data() + 4, key.words, sizeof key.words);
  input[12] = counter;
  Block x = input;
  const auto quarter_round = [&](int a, int b, int c, int d) {
    x[a] += x[b], x[d] = std::rotl(x[d] ^ x[a], 16);
    x[c] += x[d], x[b] = std::rotl(x[b] ^ x[c], 12);
    x[a] += x[b], x[d] = std::rotl(x[d] ^ x[a], 8);
    x[c] += x[d], x[b] = std::rotl(x[b] ^ x[c], 7);
  };
  for (int double_round = 0; double_round < 4; double_round++) {
    quarter_round(0, 4, 8, 12), quarter_round(1, 5, 9, 13);
    quarter_round(2, 6, 10, 14), quarter_round(3, 7, 11, 15);
    quarter_round(0, 5, 10, 15), quarter_round(1, 6, 11, 12);
    quarter_round(2, 7, 8, 13), quarter_round(3, 4, 9, 14);
  }
  for (size_t i = 0; i < x.size(); i++) x[i] += input[i];
  return x;
}

RandomStream stream_from(const Seed& seed) {
  RandomStream stream;
  stream.seed(seed);
  return stream;
}

std::vector<size_t> words_from(RandomStream& stream, size_t count) {
  std::vector<size_t> words(count);
  for (size_t& word : words) word = random_below(stream, kAnyWord);
  return words;
}

TEST(ChaCha8, TheReferenceGivesTheKnownAnswerForAZeroKey) {
  constexpr char kAnswer[] = "\x3e\x00\xef\x2f\x89\x5f\x40\xd6\x7f\x5b\xb8\xe8\x1f\x09\xa5\xa1";
  EXPECT_EQ(memcmp(chacha8({}, 0).data(), kAnswer, 16), 0);
}

TEST(RandomStream, GivesEachWordOfTheKeyStreamOnce) {
  for (const Seed& seed : {Seed{}, kSeed}) {
    RandomStream stream = stream_from(seed);
    std::multiset<size_t> expected;
    for (uint32_t counter = 0; counter < 64; counter++) {
      for (const uint32_t word : chacha8(seed, counter)) expected.insert(word);
    }
    const std::vector<size_t> drawn = words_from(stream, expected.size());
    EXPECT_EQ(std::multiset(drawn.begin(), drawn.end()), expected);
  }
}

TEST(RandomStream, ReseedingForgetsWhatWasBuffered) {
  RandomStream used = stream_from({});
  words_from(used, 70);
  used.seed(kSeed);
  RandomStream fresh = stream_from(kSeed);
  EXPECT_EQ(words_from(used, 100), words_from(fresh, 100));
}

TEST(RandomStream, ASplitStreamSharesNoWordWithItsParent) {
  RandomStream parent = stream_from(kSeed);
  RandomStream child = stream_from(parent.split());
  std::set<size_t> seen;
  for (RandomStream* stream : {&parent, &child}) {
    for (const size_t word : words_from(*stream, 500)) seen.insert(word);
  }
  EXPECT_EQ(seen.size(), 1000U);
}

TEST(RandomStream, MixedPicksAndDrawsCoverTheirRangesEvenly) {
  RandomStream stream = stream_from(kSeed);
  std::array<int, 16> picked{};
  std::array<int, 10> drawn{};
  for (int i = 0; i < 32000; i++) {
    stream.make_ready();
    picked.at(stream.pick(picked.size()))++;
    drawn.at(random_below(stream, drawn.size()))++;
  }
  for (const int count : picked) EXPECT_NEAR(count, 2000, 200);
  for (const int count : drawn) EXPECT_NEAR(count, 3200, 250);
  EXPECT_EQ(random_below(stream, 0) + random_below(stream, 1), 0U);
}

struct SecretPlan {
  [[maybe_unused]] static constexpr bool canaries = true, secret_canaries = true;
};

TEST(Canary, DependsOnTheKeyAndThePlaceAndHasNoByteOfText) {
  RandomStream stream = stream_from(kSeed);
  std::set<uint64_t> values;
  for (int key = 0; key < 4; key++) {
    Canary<SecretPlan> canary;
    canary.set_keys(stream.split());
    for (uintptr_t address = 0x7000; address < 0x7100; address++) {
      values.insert(canary.value_at(address));
    }
  }
  EXPECT_EQ(values.size(), 4U * 0x100);
  for (const uint64_t value : values) EXPECT_EQ(~value & 0x8080808080808080, 0U);
}

TEST(Canary, AShortOneTouchesAndChecksOnlyItsOwnBytes) {
  Canary<SecretPlan> canary;
  canary.set_keys(kSeed);
  for (size_t length = 0; length <= 8; length++) {
    std::array<uint8_t, 12> bytes{};
    canary.write(as_address(&bytes[1]), length);
    for (size_t i = 0; i < bytes.size(); i++) {
      const bool inside = i >= 1 && i <= length;
      EXPECT_EQ(bytes[i] != 0, inside);
      bytes[i] ^= 1;
      EXPECT_EQ(canary.intact(as_address(&bytes[1]), length), !inside);
      bytes[i] ^= 1;
    }
  }
}

// As many classes as a refill has words: drawing a choice for each uses the stream up.
struct ManyClasses {
  using Random = RandomStream;
  [[maybe_unused]] static constexpr size_t arenas = 1;
  static constexpr size_t class_count = 64;
  static constexpr auto classes = [] {
    std::array<ClassPlan, class_count> all{};
    for (uint32_t index = 0; index < class_count; index++) {
      all[index].index = index;
      all[index].choices = 2;
    }
    return all;
  }();
};

TEST(Reseeding, LeavesACachesStreamReadyIfItWas) {
  Cache<ManyClasses, ManyClasses> cache;
  for (const ClassPlan& c : ManyClasses::classes) cache.use(c);
  cache.random.make_ready();
  cache.seed(kSeed);
  EXPECT_TRUE(cache.random.ready());
}

}  // namespace
}  // namespace temper
