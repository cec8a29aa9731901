// Where successive blocks of one size land.
//
// usage: addresses fresh|filled|churned SIZE LENGTH RUNS
// Prints a line for each run: the addresses of LENGTH blocks that were made one after another.
#include <sys/mman.h>

#include <span>
#include <string_view>

#include "blocks.h"

namespace bench {
namespace {

// Not from malloc, so that a fresh heap is fresh.
std::span<char*> table(size_t count) {
  void* memory = mmap(nullptr, count * sizeof(char*), PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) fail("out of memory");
  return {static_cast<char**>(memory), count};
}

void fill(std::span<char*> blocks, size_t size) {
  for (char*& block : blocks) block = checked(std::malloc(size));
}

// Frees `count` blocks chosen at random, and makes as many. Returns the new ones.
std::span<char*> replace(std::span<char*> live, size_t count, size_t size, Random& random) {
  for (size_t i = 0; i < count; ++i) {
    std::swap(live[i], live[i + random.below(live.size() - i)]);
    std::free(live[i]);
  }
  fill(live.first(count), size);
  return live.first(count);
}

void sample(std::string_view state, size_t size, size_t length, size_t runs) {
  const std::span<char*> made = table(length * runs);
  const std::span<char*> live = table(std::max(std::min(64 * kKiB, 64 * kMiB / size), 2 * length));
  if (state != "fresh") fill(live, size);
  if (state == "churned") {
    Random random(1);
    for (size_t done = 0; done < 3 * live.size(); ++done) replace(live, 1, size, random);
    for (size_t run = 0; run < runs; ++run) {
      std::ranges::copy(replace(live, length, size, random), &made[run * length]);
    }
  } else {
    fill(made, size);
  }
  for (size_t i = 0; i < made.size(); ++i) {
    std::printf("%zu%c", reinterpret_cast<size_t>(made[i]), (i + 1) % length == 0 ? '\n' : ' ');
  }
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  if (argc != 5) bench::fail("usage: addresses fresh|filled|churned SIZE LENGTH RUNS");
  const auto number = [&](int i) { return std::max(std::strtoul(argv[i], nullptr, 10), 1UL); };
  bench::sample(argv[1], number(2), number(3), number(4));
}
