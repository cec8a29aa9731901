// A set of equally long byte strings, stored exactly and in little room.
//
// A state is cut into 64-byte chunks, each chunk is replaced by its number in a table, and the
// numbers are cut into chunks in turn, until one is left. States that differ little share nearly
// everything, and two states get the same number only if all their bytes are equal.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace temper::explore {

class StateStore {
 public:
  static constexpr size_t kChunkBytes = 64;

  // `memory` is where the current state lives: a whole number of chunks.
  explicit StateStore(std::span<std::byte> memory);

  // The current state's number. States are numbered from 0 in the order they are first seen.
  uint32_t save();
  void load(uint32_t state);

  // Whether memory still holds the state last saved or loaded.
  [[nodiscard]] bool is_unchanged() const;

  [[nodiscard]] size_t size() const { return levels_.back().table.size(); }

 private:
  using Chunk = std::array<uint32_t, kChunkBytes / sizeof(uint32_t)>;

  class Table {
   public:
    uint32_t number_of(const Chunk& chunk);
    const Chunk& operator[](uint32_t number) const { return chunks_[number]; }
    [[nodiscard]] size_t size() const { return chunks_.size(); }

   private:
    uint32_t& bucket_of(const Chunk& chunk);

    std::vector<Chunk> chunks_;
    std::vector<uint32_t> buckets_ = std::vector<uint32_t>(64);  // a number + 1, or 0
  };

  // The state last saved or loaded: only chunks that differ from it are looked up.
  struct Level {
    Table table;
    std::vector<Chunk> chunks;
    std::vector<uint32_t> numbers;  // padded to whole chunks: they are the next level's input
  };

  std::span<std::byte> memory_;
  std::vector<Level> levels_;
};

}  // namespace temper::explore
