// The random stream: its choices, and that its bytes are ChaCha's with 8 rounds.
#include "contracts.h"

namespace temper {
namespace {

RandomStream& any_stream() {
  auto& stream = any_object<RandomStream>("stream");
  stream.left_ = proof_any("bytes left", kRandomBytes);
  return stream;
}

// One block, as Bernstein defines it, with a 64-bit counter and no nonce.
struct Block {
  Block(const Seed& key, uint32_t counter_low, uint32_t counter_high) {
    const uint32_t input[16] = {0x61707865,
                                0x3320646e,
                                0x79622d32,
                                0x6b206574,
                                key.words[0],
                                key.words[1],
                                key.words[2],
                                key.words[3],
                                key.words[4],
                                key.words[5],
                                key.words[6],
                                key.words[7],
                                counter_low,
                                counter_high,
                                0,
                                0};
    for (size_t i = 0; i < 16; i++) words[i] = input[i];
    constexpr size_t kQuarters[8][4] = {{0, 4, 8, 12},  {1, 5, 9, 13},  {2, 6, 10, 14},
                                        {3, 7, 11, 15}, {0, 5, 10, 15}, {1, 6, 11, 12},
                                        {2, 7, 8, 13},  {3, 4, 9, 14}};
    for (size_t step = 0; step < 32; step++) {
      const auto [a, b, c, d] = kQuarters[step % 8];
      mix(a, b, d, 16), mix(c, d, b, 12), mix(a, b, d, 8), mix(c, d, b, 7);
    }
    for (size_t i = 0; i < 16; i++) words[i] += input[i];
  }

  void mix(size_t sum, size_t addend, size_t turned, unsigned bits) {
    const uint32_t word = words[turned] ^ (words[sum] += words[addend]);
    words[turned] = word << bits | word >> (32 - bits);
  }

  uint32_t words[16] = {};
};

}  // namespace

// The case is 1 for the same call under the resources' lock.
PROOF random_bounded(size_t which) {
  rely_on_random_stream();
  auto& resources = any_object<Resources<Plan, Process>>("resources");
  RandomStream& stream = resources.supply_.data_.random;
  stream.left_ = proof_any("bytes left", kRandomBytes);
  let_every_lock_be_free();
  const char* const name = which == 0 ? "random_below" : "Resources::random_below";
  replace("random_below", any_random_below), replace(name, any_random_below);
  proof_subject(name);
  const size_t bound = proof_any("bound");
  which == 0 ? random_below(stream, bound) : resources.random_below(bound);
}

// No byte serves twice: a choice uses up those that it was made from.
PROOF random_range(size_t which) {
  rely_on_random_stream();
  RandomStream& stream = any_stream();
  const size_t bound = proof_any("bound", size_t{1} << 32), left = stream.left_;
  if (which == 0) {
    proof_subject("RandomStream::pick");
    const size_t pick = stream.pick(bound);
    proof_require(stream.left_ == left - 1 && pick == (stream.bytes_[left - 1] & (bound - 1)),
                  "a pick has every bit that its bound allows, from a new byte");
  } else if (which == 1) {
    proof_subject("RandomStream::draw");
    const size_t draw = stream.draw(bound);
    uint32_t word = 0;
    __builtin_memcpy(&word, stream.bytes_ + (left - 4), sizeof word);
    proof_require(stream.left_ == left - 4 && draw == word * bound >> 32,
                  "a draw scales a new word to its bound");
  } else if (which == 2) {
    proof_subject("RandomStream::make_ready");
    stream.make_ready();
  } else {
    stream.run_dry_after(bound);
    proof_require(
        stream.left_ <= left && stream.left_ < bound + 4 && stream.left_ >= min(left, bound + 3),
        "running dry skips bytes, and leaves enough for just so many picks");
  }
}

// Blocks are made in fours, so the counter's low word does not wrap within a refill.
PROOF random_refill(size_t /*only*/) {
  RandomStream& stream = any_stream();
  const Seed key = stream.key_;
  const uint64_t made = stream.blocks_made_;
  replace("RandomStream::refill", stream_refill), proof_subject("RandomStream::refill");
  stream.refill();
  proof_require(stream.blocks_made_ == made + 4 && stream.left_ == kRandomBytes,
                "each refill has blocks of its own");
  for (uint32_t lane = 0; lane < 4; lane++) {
    const Block block(key, static_cast<uint32_t>(made) + lane, static_cast<uint32_t>(made >> 32));
    for (size_t i = 0; i < 16; i++) {
      uint32_t word = 0;
      __builtin_memcpy(&word, stream.bytes_ + 16 * i + size_t{4} * lane, sizeof word);
      proof_require(word == block.words[i], "the bytes are ChaCha's");
    }
  }
}

PROOF random_seed(size_t /*only*/) {
  RandomStream& stream = any_stream();
  const bool was_ready = stream.ready();
  const Seed& seed = any_object<Seed>("seed");
  stream.seed(seed);
  const size_t word = any_below("word", 8);
  proof_require(stream.key_.words[word] == seed.words[word], "the whole seed is the key");
  proof_require(stream.left_ == 0 ? !was_ready && stream.blocks_made_ == 0
                                  : stream.left_ == kRandomBytes && stream.blocks_made_ == 4,
                "no byte of the old key is left, and a stream that was ready stays so");
}

}  // namespace temper
