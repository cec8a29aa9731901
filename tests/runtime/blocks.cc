#include "blocks.h"

#include <malloc.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>
#include <random>
#include <thread>
#include <utility>

namespace suite {
namespace {

// For the tests of where slots lie, and what they cost. The second call takes back all of the first
// but the end of sampling.
[[gnu::constructor]] void stop_sampling_if_asked() {
  if (getenv("TEMPER_TEST_SLOTS_ONLY") == nullptr) return;
  mallopt(M_TRIM_THRESHOLD, -1);
  mallopt(M_TRIM_THRESHOLD, 0);
}

// Parses the settings before any test forks, sets a limit or counts allocations.
class LoadSettings : public testing::Environment {
  void SetUp() override {
    ASSERT_FALSE(all_requests().empty());
    (void)aborts_on_misuse();
  }
};
const testing::Environment* const environment = testing::AddGlobalTestEnvironment(new LoadSettings);

}  // namespace

char* allocate(size_t size) {
  void* block = malloc(size);
  if (block == nullptr) throw std::bad_alloc();
  return static_cast<char*>(block);
}

char* filled(size_t size, char byte) {
  return static_cast<char*>(memset(allocate(size), byte, size));
}

std::vector<char*> filled_blocks(size_t count, size_t size) {
  std::vector<char*> blocks(count);
  for (char*& block : blocks) block = filled(size);
  return blocks;
}

void free_all(const std::vector<char*>& blocks) {
  for (char* block : blocks) free(block);
}

void shuffle(std::vector<char*>& blocks) {
  std::shuffle(blocks.begin(), blocks.end(), std::minstd_rand(blocks.size()));
}

uint64_t word_at(const void* address) {
  struct [[gnu::packed, gnu::may_alias]] Unaligned {
    uint64_t word;
  };
  return static_cast<const Unaligned*>(address)->word;
}

// By plain loads, since memcmp is refused on a freed block.
bool holds_only(const void* block, size_t size, char byte) {
  const char* bytes = static_cast<const char*>(block);
  const uint64_t word = UINT64_MAX / 255 * static_cast<uint8_t>(byte);
  size_t at = 0;
  while (size - at >= sizeof word && word_at(bytes + at) == word) at += sizeof word;
  while (at < size && bytes[at] == byte) at++;
  return at == size;
}

bool is_freed(const void* block) {
  const size_t size = malloc_object_size(block);
  return size == 0 || size == SIZE_MAX;
}

void use_every_size() {
  for (const size_t size : all_requests()) free(filled(size));
}

void expect_geometric_growth(size_t goal) {
  char* block = filled(100);
  size_t moved = 0;
  for (size_t size = 1000; size < goal; size += 1000) {
    const uintptr_t before = address_of(block);
    block = static_cast<char*>(realloc(block, size));
    ASSERT_NE(block, nullptr);
    block[size - 1] = kFill;
    if (address_of(block) != before) moved += size;
    ASSERT_LT(moved, 16 * goal) << "on the way to " << size;
  }
  EXPECT_TRUE(holds_only(block, 100, kFill));
  for (size_t size = 1000; size < goal; size += 1000) ASSERT_EQ(block[size - 1], kFill) << size;
  free(block);
}

void on_another_thread(const Action& body) { std::thread(body).join(); }

size_t readable_above(const char* address, size_t limit) {
  size_t distance = -address_of(address) % page_size();
  while (distance < limit && readable(address + distance)) distance += page_size();
  return std::min(distance, limit);
}

size_t readable_below(const char* address, size_t limit) {
  size_t distance = address_of(address) % page_size();
  while (distance < limit && readable(address - distance - 1)) distance += page_size();
  return std::min(distance, limit);
}

struct temper_stats statistics() {
  struct temper_stats stats{};
  temper_stats(&stats, sizeof stats);
  return stats;
}

size_t live_bytes() {
  const struct temper_stats stats = statistics();
  return stats.small_in_use + stats.large_in_use;
}

std::string report(const char* mistake, const void* address, const std::string& home) {
  std::array<char, 128> line{};
  snprintf(line.data(), line.size(), "temper: %s of 0x%zx (%s)\n", mistake, address_of(address),
           home.c_str());
  return line.data();
}

void expect_abort(const Action& misuse, const std::string& line) {
  const Outcome outcome = run_child(misuse);
  EXPECT_TRUE(outcome.killed_by(SIGABRT)) << "wait status " << outcome.status << " for " << line;
  EXPECT_EQ(outcome.first_line(), line);
}

size_t Chain::grow(size_t size, size_t bytes) {
  size_t added = 0;
  for (; added < bytes; added += size) {
    void* block = malloc(size);
    if (block == nullptr) break;
    *static_cast<void**>(block) = std::exchange(head_, block);
  }
  return added;
}

void Chain::release() {
  while (head_ != nullptr) free(std::exchange(head_, *static_cast<void**>(head_)));
}

}  // namespace suite
