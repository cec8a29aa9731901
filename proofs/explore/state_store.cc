#include "explore/state_store.h"

#include <cstring>

namespace temper::explore {

uint32_t& StateStore::Table::bucket_of(const Chunk& chunk) {
  uint64_t hash = 0;
  for (size_t i = 0; i < chunk.size(); i += 2) {
    hash = (hash ^ (chunk[i] | uint64_t{chunk[i + 1]} << 32)) * 0x9e3779b97f4a7c15;
    hash ^= hash >> 29;
  }
  for (;; ++hash) {
    uint32_t& bucket = buckets_[hash & (buckets_.size() - 1)];
    if (bucket == 0 || chunks_[bucket - 1] == chunk) return bucket;
  }
}

uint32_t StateStore::Table::number_of(const Chunk& chunk) {
  if (2 * chunks_.size() >= buckets_.size()) {
    buckets_.assign(2 * buckets_.size(), 0);
    for (uint32_t i = 0; i < chunks_.size(); ++i) bucket_of(chunks_[i]) = i + 1;
  }
  uint32_t& bucket = bucket_of(chunk);
  if (bucket == 0) {
    chunks_.push_back(chunk);
    bucket = static_cast<uint32_t>(chunks_.size());
  }
  return bucket - 1;
}

StateStore::StateStore(std::span<std::byte> memory) : memory_(memory) {
  constexpr size_t kFanOut = Chunk{}.size();
  for (size_t count = memory.size() / kChunkBytes;; count = (count + kFanOut - 1) / kFanOut) {
    Level& level = levels_.emplace_back();
    level.chunks.resize(count);
    level.numbers.resize((count + kFanOut - 1) / kFanOut * kFanOut);
    if (count == 1) break;
  }
}

uint32_t StateStore::save() {
  const auto* input = memory_.data();
  for (Level& level : levels_) {
    const bool is_first = level.table.size() == 0;
    for (size_t i = 0; i < level.chunks.size(); ++i, input += kChunkBytes) {
      if (is_first || std::memcmp(&level.chunks[i], input, kChunkBytes) != 0) {
        std::memcpy(&level.chunks[i], input, kChunkBytes);
        level.numbers[i] = level.table.number_of(level.chunks[i]);
      }
    }
    input = reinterpret_cast<const std::byte*>(level.numbers.data());
  }
  return levels_.back().numbers[0];
}

void StateStore::load(uint32_t state) {
  const uint32_t* wanted = &state;
  for (auto level = levels_.rbegin(); level != levels_.rend(); ++level) {
    for (size_t i = 0; i < level->chunks.size(); ++i) {
      if (level->numbers[i] == wanted[i]) continue;
      level->numbers[i] = wanted[i];
      level->chunks[i] = level->table[wanted[i]];
    }
    wanted = reinterpret_cast<const uint32_t*>(level->chunks.data());
  }
  std::memcpy(memory_.data(), levels_.front().chunks.data(), memory_.size());
}

bool StateStore::is_unchanged() const {
  return std::memcmp(memory_.data(), levels_.front().chunks.data(), memory_.size()) == 0;
}

}  // namespace temper::explore
