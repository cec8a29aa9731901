// Small workloads and checks on blocks that many tests share.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "process.h"
#include "settings.h"
#include "temper.h"

namespace suite {

constexpr char kFill = 0x6b;

// Hides a value's origin from the compiler, which would warn of deliberate misuse or remove it.
template <class T>
T opaque(T value) {
  asm volatile("" : "+r"(value));
  return value;
}

inline uintptr_t address_of(const void* block) { return reinterpret_cast<uintptr_t>(block); }

// malloc that throws instead of failing, with the block untouched or filled.
char* allocate(size_t size);
char* filled(size_t size, char byte = kFill);

std::vector<char*> filled_blocks(size_t count, size_t size);
void free_all(const std::vector<char*>& blocks);
void shuffle(std::vector<char*>& blocks);

uint64_t word_at(const void* address);
bool holds_only(const void* block, size_t size, char byte);

// Whether the heap denies that a block is live. It forgets a large one that has left quarantine.
bool is_freed(const void* block);

// Allocates, fills and frees one block of each sample size.
void use_every_size();

// Grows a block to `goal` in small steps, and expects the bytes that move to be linear in that.
void expect_geometric_growth(size_t goal);

// Runs `body` on a new thread and waits for it.
void on_another_thread(const Action& body);

// The distance from `address` to the first inaccessible page above or below it, or `limit`.
size_t readable_above(const char* address, size_t limit);
size_t readable_below(const char* address, size_t limit);

struct temper_stats statistics();
size_t live_bytes();

// The line that reports a mistake.
std::string report(const char* mistake, const void* address, const std::string& home);

// `misuse` must abort a child whose whole output is `line`.
void expect_abort(const Action& misuse, const std::string& line);

// Blocks linked through their first words, so that holding them takes no other memory.
class Chain {
 public:
  Chain() = default;
  Chain(const Chain&) = delete;
  Chain& operator=(const Chain&) = delete;
  ~Chain() { release(); }

  // Adds blocks until `bytes` are added or malloc fails; returns the bytes added.
  size_t grow(size_t size, size_t bytes = SIZE_MAX);
  void release();

 private:
  void* head_ = nullptr;
};

}  // namespace suite
