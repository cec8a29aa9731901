// The wipe and the zero check at every length and offset, with each width of vector.
#include "base/bytes.h"

#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <string_view>
#include <type_traits>
#include <utility>

#include "os/linux.h"

namespace temper {
namespace {

constexpr size_t kLongest = 1056;

struct Routines {
  const char* name;
  size_t least;
  bool (*is_zero)(Range);
  void (*wipe)(Range);
};

template <size_t kBytes>
struct NarrowSlot : FixedBytes<Narrow, kBytes, kBytes> {};

// Each length is served by code that it shares with others, as a run of classes does.
template <size_t kBytes>
struct SharedSlot : FixedBytes<Narrow, round_up(kBytes / 2, 16),
                               (kBytes <= 512 ? min<size_t>(2 * kBytes, 512) : kLongest)> {};

template <size_t kBytes>
struct WideSlot {
  using Own = FixedBytes<Wide, kBytes, kBytes>;
  TEMPER_WIDE static bool is_zero(Range range) { return Own::is_zero(range); }
  TEMPER_WIDE static void wipe(Range range) { Own::wipe(range); }
};

struct WideLoops {
  TEMPER_WIDE static bool is_zero(Range range) { return LongBytes<Wide>::is_zero(range); }
  TEMPER_WIDE static void wipe(Range range) { LongBytes<Wide>::wipe(range); }
};

// Routines that pass each range on to the straight-line code for its length.
template <template <size_t> class Slot, size_t kLeast>
Routines for_each_length(const char* name) {
  static constexpr auto kRows = []<size_t... kRow>(std::index_sequence<kRow...>) {
    return std::array{
        std::pair{&Slot<kLeast + 16 * kRow>::is_zero, &Slot<kLeast + 16 * kRow>::wipe}...};
  }(std::make_index_sequence<(kLongest - kLeast) / 16 + 1>());
  return {name, kLeast, [](Range range) { return kRows[(range.bytes - kLeast) / 16].first(range); },
          [](Range range) { kRows[(range.bytes - kLeast) / 16].second(range); }};
}

class Bytes : public testing::TestWithParam<Routines> {
 protected:
  static constexpr size_t kMargin = 64;

  void SetUp() override {
    Linux::choose_vectors();
    if (std::string_view(GetParam().name).ends_with("Wide") && !std::is_same_v<Wide, Narrow> &&
        !Linux::has_wide_vectors()) {
      GTEST_SKIP() << "this CPU has no wide vectors";
    }
  }

  // Fills the buffer, and passes on each range of it in turn.
  template <class Check>
  void each_range(char fill, Check check) {
    for (size_t length = GetParam().least; length <= kLongest; length += 16) {
      for (const size_t offset : {kMargin, kMargin + 16}) {
        buffer.fill(fill);
        check(&buffer[offset], Range{as_address(&buffer[offset]), length});
      }
    }
  }

  alignas(64) std::array<char, kLongest + 3 * kMargin> buffer{};
};

TEST_P(Bytes, TheCheckSeesEveryByteInsideAndNoneOutside) {
  each_range(1, [](char* start, Range range) {
    std::fill_n(start, range.bytes, 0);
    ASSERT_TRUE(GetParam().is_zero(range)) << range.bytes;
    for (size_t i = 0; i < range.bytes; i++) {
      start[i] = static_cast<char>(1 << i % 7);
      ASSERT_FALSE(GetParam().is_zero(range)) << i << " of " << range.bytes;
      start[i] = 0;
    }
  });
}

TEST_P(Bytes, TheWipeClearsExactlyItsRange) {
  each_range(1, [this](char* start, Range range) {
    GetParam().wipe(range);
    ASSERT_EQ(size_t(std::count(start, start + range.bytes, 0)), range.bytes);
    ASSERT_EQ(size_t(std::count(buffer.begin(), buffer.end(), 0)), range.bytes);
  });
}

TEST_P(Bytes, TheWipeMissesNoLoneByte) {
  each_range(0, [](char* start, Range range) {
    for (size_t i = 0; i < range.bytes; i++) {
      start[i] = 1;
      GetParam().wipe(range);
      ASSERT_EQ(start[i], 0) << i << " of " << range.bytes;
    }
  });
}

INSTANTIATE_TEST_SUITE_P(
    Width, Bytes,
    testing::Values(for_each_length<NarrowSlot, 16>("Inline"),
                    for_each_length<SharedSlot, 16>("Shared"),
                    for_each_length<WideSlot, 32>("InlineWide"),
                    Routines{"Baseline", LongBytes<Narrow>::kStep,
                             [](Range range) { return LongBytes<Narrow>::is_zero(range); },
                             [](Range range) { LongBytes<Narrow>::wipe(range); }},
                    Routines{"LoopsWide", LongBytes<Wide>::kStep, WideLoops::is_zero,
                             WideLoops::wipe},
                    Routines{"Widest", 0, Linux::is_zero, Linux::wipe}),
    [](const auto& test) { return test.param.name; });

TEST(Wipe, WritesToNoPageThatIsZeroAlready) {
  const size_t page = Linux::page_size();
  auto* pages =
      static_cast<char*>(mmap(nullptr, 3 * page, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  ASSERT_EQ(mprotect(pages + page, page, PROT_READ | PROT_WRITE), 0);
  pages[page] = pages[2 * page - 1] = 1;
  Linux::wipe({as_address(pages), 3 * page});
  EXPECT_EQ(size_t(std::count(pages, pages + 3 * page, 0)), 3 * page);
  munmap(pages, 3 * page);
}

}  // namespace
}  // namespace temper
