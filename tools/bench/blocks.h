// What the microbenchmarks share: seeded sizes, and a set of live blocks to replace at random.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

namespace bench {

constexpr size_t kKiB = 1024;
constexpr size_t kMiB = kKiB * kKiB;
// Fixed, so that the work is the same on every kernel.
constexpr size_t kTouchStride = 4 * kKiB;

[[noreturn]] inline void fail(const char* why) {
  std::fprintf(stderr, "%s\n", why);
  std::_Exit(1);
}

inline char* checked(void* block) {
  if (block == nullptr) fail("out of memory");
  return static_cast<char*>(block);
}

// A linear congruential stream: one multiplication, so the allocator dominates the time.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  size_t below(size_t bound) {
    state_ = (state_ * 6364136223846793005U) + 1442695040888963407U;
    return ((state_ >> 32U) * bound) >> 32U;
  }

 private:
  uint64_t state_;
};

inline size_t small_size(Random& random) { return 8 + random.below(249); }

// 16 bytes to 64 KiB, most of them small: the least of three draws picks the doubling.
inline size_t mixed_size(Random& random) {
  const size_t doublings = std::min({random.below(12), random.below(12), random.below(12)});
  const size_t floor = size_t{16} << doublings;
  return floor + random.below(floor);
}

// 16 bytes to 1 MiB with every doubling as likely, so that large blocks hold most of the bytes.
inline size_t wide_size(Random& random) {
  const size_t floor = size_t{16} << random.below(16);
  return floor + random.below(floor);
}

// 16 KiB to 4 MiB, with every doubling as likely.
inline size_t middle_size(Random& random) {
  const size_t floor = (16 * kKiB) << random.below(8);
  return floor + random.below(floor);
}

// Touches every page of a new block, as a program that uses its memory would.
inline char* allocate(size_t size, char mark) {
  char* block = checked(std::malloc(size));
  for (size_t offset = 0; offset < size; offset += kTouchStride) block[offset] = mark;
  block[size - 1] = mark;
  return block;
}

inline void release(char* block, char mark) {
  if (block[0] != mark) fail("a live block lost its contents");
  std::free(block);
}

template <size_t (*Size)(Random&)>
class LiveSet {
 public:
  LiveSet(size_t count, uint64_t seed) : random_(seed), blocks_(count) {
    for (size_t i = 0; i < count; ++i) {
      const size_t size = Size(random_);
      blocks_[i] = allocate(size, static_cast<char>(i));
      first_bytes_ += size;
    }
  }
  LiveSet(const LiveSet&) = delete;
  LiveSet& operator=(const LiveSet&) = delete;
  ~LiveSet() {
    for (size_t i = 0; i < blocks_.size(); ++i) release(blocks_[i], static_cast<char>(i));
  }

  void churn(size_t replacements) {
    for (size_t done = 0; done < replacements; ++done) {
      const size_t i = random_.below(blocks_.size());
      release(blocks_[i], static_cast<char>(i));
      blocks_[i] = allocate(Size(random_), static_cast<char>(i));
    }
  }

  [[nodiscard]] size_t first_bytes() const { return first_bytes_; }

 private:
  Random random_;
  std::vector<char*> blocks_;
  size_t first_bytes_ = 0;
};

}  // namespace bench
