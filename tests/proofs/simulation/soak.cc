// Real threads on the real kernel pass blocks around a private heap, for a sanitizer to watch.
#include <sys/mman.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#include "heap/heap.h"
#include "os/linux.h"
#include "plan.h"

namespace temper {
namespace {

struct SanitizedLinux : Linux {
  // Segments must stay clear of the sanitizers' shadow memory.
  static uintptr_t address_limit() { return uintptr_t{1} << 32; }

  // Through libc, so that the sanitizer forgets what was at these addresses before.
  static uintptr_t map(size_t bytes, Access access) {
    const int protection = access == Access::kNone ? PROT_NONE : PROT_READ | PROT_WRITE;
    void* start = mmap(nullptr, bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return start == MAP_FAILED ? 0 : as_address(start);
  }

  static bool watch_thread() { return true; }  // work() reports its own end
};

using PrivateHeap = Heap<Plan, SanitizedLinux>;

constexpr size_t kWaves = 3, kThreads = 6, kSteps = 1500;

constinit PrivateHeap heap;
std::atomic<size_t*> mailboxes[64];

void require(bool holds, const char* claim) {
  if (holds) return;
  std::fprintf(stderr, "it is false that %s\n", claim);
  std::abort();
}

// A block holds its size in its first word and in its last byte.
size_t* sign(void* block, size_t size) {
  require(block != nullptr, "there is memory");
  std::memset(block, static_cast<uint8_t>(size), size);
  *static_cast<size_t*>(block) = size;
  return static_cast<size_t*>(block);
}

void check_and_release(PrivateHeap::OneThread& thread, size_t* block) {
  if (block == nullptr) return;
  const size_t size = *block;
  require(reinterpret_cast<uint8_t*>(block)[size - 1] == static_cast<uint8_t>(size) &&
              heap.usable_size(block) >= size,
          "a block arrives as it was sent");
  heap.release(thread, block, {Kind::kMalloc, size});
}

void work(size_t seed) {
  PrivateHeap::OneThread thread;
  std::mt19937_64 random(seed);
  const auto any_size = [&] { return 9 + random() % (random() % 8 == 0 ? 20000 : 200); };
  for (size_t step = 0; step < kSteps; step++) {
    size_t size = any_size();
    size_t* block = sign(heap.allocate(thread, size, Kind::kMalloc), size);
    if (random() % 4 == 0) {
      const size_t before = std::exchange(size, any_size());
      block = static_cast<size_t*>(heap.reallocate(thread, block, size));
      require(block != nullptr && *block == before, "realloc keeps the contents");
      sign(block, size);
    }
    check_and_release(thread, mailboxes[random() % std::size(mailboxes)].exchange(block));
    if (random() % 256 == 0) heap.trim(thread);
    if (step == kSteps - 10) heap.thread_exits(thread);
  }
}

}  // namespace
}  // namespace temper

int main() {
  using namespace temper;
  for (size_t wave = 0; wave < kWaves; wave++) {
    std::vector<std::jthread> threads;
    for (size_t i = 0; i < kThreads; i++) threads.emplace_back(work, wave * kThreads + i);
  }
  PrivateHeap::OneThread thread;
  for (auto& mailbox : mailboxes) check_and_release(thread, mailbox.load());
  const Statistics left = heap.statistics();
  std::printf("%zu blocks left\n", left.small_blocks + left.large_blocks);
}
