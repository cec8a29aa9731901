// The time of a malloc/free pair, and of the least that wiping and checking its bytes can cost.
//
// usage: floors pair|wipe|check SIZE COUNT
//        floors fill|trap SIZE COUNT
// SIZE is 16, 4096 or 32768; or for the second form, any whole pages. Prints the seconds for one.
#include <sys/mman.h>

#include <array>
#include <string_view>

#include "blocks.h"
#include "gauges.h"

#ifdef __x86_64__
#define WIDEST_VECTORS [[gnu::target("avx2")]]
#define HAS_WIDEST_VECTORS __builtin_cpu_supports("avx2")
#else
#define WIDEST_VECTORS
#define HAS_WIDEST_VECTORS false
#endif

namespace bench {
namespace {

using Narrow = uint64_t __attribute__((vector_size(16), may_alias));
using Wide = uint64_t __attribute__((vector_size(32), may_alias));

alignas(64) char warm[32 * kKiB];

// Keeps the compiler from knowing what the bytes hold, or that nothing reads them.
inline void forget() { asm volatile("" : : "r"(warm) : "memory"); }

// The same loop as pairs.cc counts the instructions of.
template <size_t kSize>
void pairs(size_t count) {
  static std::array<void*, 64> live{};
  for (size_t done = 0; done < count; ++done) {
    void*& block = live[done % live.size()];
    std::free(block);
    block = checked(std::malloc(kSize));
  }
}

template <size_t kSize>
void wipes(size_t count) {
  for (size_t done = 0; done < count; ++done) {
    if constexpr (kSize == sizeof(Narrow)) {
      *reinterpret_cast<Narrow*>(warm) = Narrow{};
    } else {
      std::memset(warm, 0, kSize);
    }
    forget();
  }
}

template <size_t kSize, class Vector>
[[gnu::always_inline]] inline void checks_with(size_t count) {
  const auto* v = reinterpret_cast<const Vector*>(warm);
  for (size_t done = 0; done < count; ++done) {
    Vector seen = v[0];
    if constexpr (kSize > sizeof(Vector)) {
      for (size_t i = 0; i < kSize / sizeof(Vector); i += 8) {
        seen |= ((v[i] | v[i + 1]) | (v[i + 2] | v[i + 3])) |
                ((v[i + 4] | v[i + 5]) | (v[i + 6] | v[i + 7]));
      }
    }
    uint64_t any = 0;
    for (size_t lane = 0; lane < sizeof(Vector) / sizeof any; ++lane) any |= seen[lane];
    if (any != 0) fail("wiped bytes are not zero");
    forget();
  }
}

template <size_t kSize>
WIDEST_VECTORS void wide_checks(size_t count) {
  checks_with<kSize, Wide>(count);
}

template <size_t kSize>
void checks(size_t count) {
  if constexpr (kSize >= sizeof(Wide)) {
    if (HAS_WIDEST_VECTORS) return wide_checks<kSize>(count);
  }
  checks_with<kSize, Narrow>(count);
}

template <size_t kSize>
double seconds_each(std::string_view what, size_t count) {
  if (what != "pair" && what != "wipe" && what != "check") fail("no such thing to time");
  auto* work = what == "pair" ? pairs<kSize> : wipes<kSize>;
  if (what == "check") work = checks<kSize>;
  wipes<kSize>(1);  // or the checks would read the kernel's one page of zeros
  work(count / 4);  // fills caches and quarantines
  const double start = now();
  work(count);
  return (now() - start) / static_cast<double>(count);
}

// The least that a buffer costs if it must trap once it is freed: it is filled, wiped, shut and
// opened again where it lies, with no quarantine.
double seconds_for_a_buffer(bool traps, size_t size, size_t count) {
  constexpr int kData = PROT_READ | PROT_WRITE;
  void* pages = mmap(nullptr, size, kData, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  if (pages == MAP_FAILED) fail("out of memory");
  const double start = now();
  for (size_t done = 0; done < count; ++done) {
    asm volatile("" : : "r"(std::memset(pages, 1, size)) : "memory");
    if (!traps) continue;
    std::memset(pages, 0, size);
    if (mprotect(pages, size, PROT_NONE) != 0 || mprotect(pages, size, kData) != 0) {
      fail("the buffer cannot be protected");
    }
  }
  return (now() - start) / static_cast<double>(count);
}

double seconds_each(std::string_view what, size_t size, size_t count) {
  if (what == "fill" || what == "trap") return seconds_for_a_buffer(what == "trap", size, count);
  if (size == 16) return seconds_each<16>(what, count);
  if (size == 4 * kKiB) return seconds_each<4 * kKiB>(what, count);
  if (size == 32 * kKiB) return seconds_each<32 * kKiB>(what, count);
  fail("SIZE is 16, 4096 or 32768");
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  if (argc != 4) bench::fail("usage: floors pair|wipe|check|fill|trap SIZE COUNT");
  const auto number = [&](int i) { return std::strtoul(argv[i], nullptr, 10); };
  std::printf("%.6g\n", bench::seconds_each(argv[1], number(2), number(3)));
}
