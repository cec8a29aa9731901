// malloc/free pairs for callgrind, which writes out its count at each call of count_boundary.
//
// usage: pairs COUNT SIZE...
// The first count is of the loop alone, around two functions that do nothing. One count per size
// follows, and then the same again once the process has had a second thread.
#include <array>
#include <cstdlib>
#include <thread>

#include "blocks.h"

// On ARM64 callgrind can miss the return from a function that calls others, but not from this.
extern "C" [[gnu::noinline]] void count_boundary() { asm volatile("" ::: "memory"); }

namespace {

struct Allocator {
  void* (*allocate)(size_t);
  void (*release)(void*);
};

// Volatile, so that the compiler cannot specialise the loop for either allocator.
const volatile Allocator kNothing{[](size_t) -> void* { return nullptr; }, [](void*) {}};
const volatile Allocator kReal{std::malloc, std::free};

// Frees the oldest of a few live blocks and allocates another.
void replace(const volatile Allocator& allocator, size_t size, size_t count) {
  static std::array<void*, 64> live{};
  for (size_t done = 0; done < count; ++done) {
    void*& block = live[done % live.size()];
    allocator.release(block);
    block = allocator.allocate(size);
  }
}

[[gnu::noinline]] void counted_pairs(const volatile Allocator& allocator, size_t size,
                                     size_t count) {
  count_boundary();
  replace(allocator, size, count);
  count_boundary();
  asm volatile("");  // callgrind would miss the return from a tail call too
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 3) bench::fail("usage: pairs COUNT SIZE...");
  const size_t count = std::strtoul(argv[1], nullptr, 10);
  const auto count_each_size = [&] {
    for (int i = 2; i < argc; ++i) {
      const size_t size = std::strtoul(argv[i], nullptr, 10);
      replace(kReal, size, count);  // fills caches and quarantines
      counted_pairs(kReal, size, count);
    }
  };
  counted_pairs(kNothing, 0, count);
  count_each_size();
  std::thread([] {}).join();
  count_each_size();
}
