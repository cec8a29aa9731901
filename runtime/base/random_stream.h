// Unpredictable numbers: ChaCha with 8 rounds, made four blocks at a time.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/attributes.h"

namespace temper {

struct Seed {
  uint32_t words[8];
};

class RandomStream {
 public:
  // A stream that was ready stays so: a signal handler may fork between ready() and a draw.
  void seed(const Seed& seed) {
    key_ = seed;
    blocks_made_ = 0;
    if (left_ != 0) refill();
  }

  // Hot paths ask this and leave the refill to a slow path, so that they make no call.
  [[nodiscard]] TEMPER_INLINE bool ready() const { return left_ >= sizeof(uint32_t); }

  void make_ready() {
    if (!ready()) refill();
  }

  // For a stream whose numbers nobody uses, and which only counts calls.
  void rewind() {
    blocks_made_ += 4;
    left_ = sizeof bytes_;
  }

  // The bytes that have been used since the seed, or skipped.
  [[nodiscard]] uint64_t position() const { return blocks_made_ * 64 - left_; }

  // Skips bytes, so that the stream is ready for at most this many more picks.
  void run_dry_after(size_t picks) {
    if (picks < left_ && picks + sizeof(uint32_t) <= left_) left_ = picks + sizeof(uint32_t) - 1;
  }

  // A number below `bound`, a power of two up to 256. Requires ready().
  TEMPER_INLINE size_t pick(size_t bound) { return bytes_[--left_] & (bound - 1); }

  // A number below `bound`, which is at most 2^32. Requires ready().
  TEMPER_INLINE size_t draw(size_t bound) {
    uint32_t word = 0;
    left_ -= sizeof word;
    __builtin_memcpy(&word, bytes_ + left_, sizeof word);
    return (word * uint64_t{bound}) >> 32;
  }

  // The seed of another stream, which tells nothing about this one.
  Seed split() {
    Seed seed{};
    for (uint32_t& word : seed.words) {
      make_ready();
      word = static_cast<uint32_t>(draw(size_t{1} << 32));
    }
    return seed;
  }

 private:
  friend struct temper::Inspector;
  using Lanes = uint32_t __attribute__((vector_size(16)));  // one word of each of four blocks

  TEMPER_INLINE static void mix(Lanes& a, Lanes b, Lanes& c, int bits) {
    a += b;
    c ^= a;
    c = (c << bits) | (c >> (32 - bits));
  }

  TEMPER_INLINE static void quarter_round(Lanes& a, Lanes& b, Lanes& c, Lanes& d) {
    mix(a, b, d, 16);
    mix(c, d, b, 12);
    mix(a, b, d, 8);
    mix(c, d, b, 7);
  }

  // The blocks stay interleaved word by word: their order does not matter here.
  TEMPER_SLOW void refill() {
    constexpr uint32_t kConstants[] = {0x61707865, 0x3320646e, 0x79622d32, 0x6b206574};
    Lanes input[16] = {};
    for (int i = 0; i < 4; i++) input[i] += kConstants[i];
    for (int i = 0; i < 8; i++) input[4 + i] += key_.words[i];
    input[12] = Lanes{0, 1, 2, 3} + static_cast<uint32_t>(blocks_made_);
    input[13] += static_cast<uint32_t>(blocks_made_ >> 32);
    blocks_made_ += 4;

    Lanes x[16];
#pragma GCC unroll 16
    for (int i = 0; i < 16; i++) x[i] = input[i];
    for (int round = 0; round < 8; round += 2) {
#pragma GCC unroll 4
      for (int i = 0; i < 4; i++) quarter_round(x[i], x[4 + i], x[8 + i], x[12 + i]);
#pragma GCC unroll 4
      for (int i = 0; i < 4; i++) {
        quarter_round(x[i], x[4 + (i + 1) % 4], x[8 + (i + 2) % 4], x[12 + (i + 3) % 4]);
      }
    }
#pragma GCC unroll 16
    for (size_t i = 0; i < 16; i++) {
      const Lanes sum = x[i] + input[i];
      __builtin_memcpy(bytes_ + i * sizeof sum, &sum, sizeof sum);
    }
    left_ = sizeof bytes_;
  }

  size_t left_ = 0;
  uint64_t blocks_made_ = 0;
  Seed key_{};
  uint8_t bytes_[256] = {};
};

// A number below `bound`, for paths that can afford a refill.
template <class Stream>
size_t random_below(Stream& stream, size_t bound) {
  if (bound <= 1) return 0;
  stream.make_ready();
  return stream.draw(bound < (size_t{1} << 32) ? bound : size_t{1} << 32);
}

}  // namespace temper
