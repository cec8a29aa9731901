// The microbenchmarks. Sizes are seeded, so every allocator gets the same requests.
//
// usage: micro PATTERN OPERATIONS WIDTH
// WIDTH is the number of live blocks, threads or buffers, or the bytes of a copy or a ring.
// Prints "<seconds> <units held> <resident bytes that the pattern added>".
#include <semaphore.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <array>
#include <barrier>
#include <map>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "blocks.h"
#include "gauges.h"

namespace bench {
namespace {

struct Load {
  size_t operations;
  size_t width;
};

struct Result {
  double seconds;
  size_t units;   // what memory is divided by: blocks, threads or requested bytes
  long resident;  // when the work was done, and the units still held
};

template <typename Work>
Result measure(size_t units, const Work& work) {
  const double start = now();
  work();
  return {.seconds = now() - start, .units = units, .resident = resident_bytes()};
}

template <size_t (*Size)(Random&)>
Result churn(Load load) {
  LiveSet<Size> blocks(load.width, 1);
  return measure(load.width, [&] { blocks.churn(load.operations); });
}

Result heap(Load load) {
  LiveSet<wide_size> blocks(load.width, 1);
  return measure(blocks.first_bytes(), [&] { blocks.churn(load.operations); });
}

// Tree nodes and strings, through operator new and sized delete.
Result containers(Load load) {
  std::map<size_t, std::string> texts;
  Random random(1);
  return measure(load.width, [&] {
    for (size_t done = 0; done < load.operations; ++done) {
      texts.erase(random.below(load.width));
      texts[random.below(load.width)].append(small_size(random), 'x');
    }
  });
}

// The total work is fixed, and all threads hold their blocks from its start to its end.
Result threads(Load load) {
  constexpr size_t kBlocksPerThread = 500;
  const auto count = static_cast<ptrdiff_t>(load.width);
  double start = 0;
  Result result{};
  std::barrier ready(count, [&]() noexcept { start = now(); });
  std::barrier done(count, [&]() noexcept {
    result = {.seconds = now() - start, .units = load.width, .resident = resident_bytes()};
  });
  std::vector<std::thread> workers;
  workers.reserve(load.width);
  for (size_t i = 0; i < load.width; ++i) {
    workers.emplace_back([&, i] {
      LiveSet<mixed_size> blocks(kBlocksPerThread, i);
      ready.arrive_and_wait();
      blocks.churn(load.operations / load.width);
      done.arrive_and_wait();
    });
  }
  for (std::thread& worker : workers) worker.join();
  return result;
}

// One thread only allocates and the other only frees. Batches keep the hand-over itself cheap.
Result producer_consumer(Load load) {
  constexpr size_t kBatches = 8;
  const size_t batch_length = std::max<size_t>(load.width / kBatches, 1);
  const size_t rounds = load.operations / batch_length;
  std::vector<std::vector<char*>> batches(kBatches, std::vector<char*>(batch_length));
  sem_t filled{};
  sem_t emptied{};
  sem_init(&filled, 0, 0);
  sem_init(&emptied, 0, kBatches);
  return measure(load.width, [&] {
    std::thread consumer([&] {
      for (size_t round = 0; round < rounds; ++round) {
        sem_wait(&filled);
        for (char* block : batches[round % kBatches]) release(block, static_cast<char>(round));
        sem_post(&emptied);
      }
    });
    Random random(1);
    for (size_t round = 0; round < rounds; ++round) {
      sem_wait(&emptied);
      for (char*& block : batches[round % kBatches]) {
        block = allocate(small_size(random), static_cast<char>(round));
      }
      sem_post(&filled);
    }
    consumer.join();
  });
}

// Buffers grow side by side in small appends, so that none can simply extend the top of the heap.
Result realloc_growth(Load load) {
  constexpr size_t kLongestAppend = 512;
  struct Buffer {
    char* bytes = nullptr;
    size_t size = 0;
    size_t goal = 0;
  };
  std::vector<Buffer> buffers(load.width);
  Random random(1);
  const Result result = measure(load.width, [&] {
    for (size_t done = 0; done < load.operations; ++done) {
      Buffer& buffer = buffers[random.below(buffers.size())];
      if (buffer.size >= buffer.goal) {
        if (buffer.bytes != nullptr) release(buffer.bytes, 1);
        buffer = {.bytes = nullptr, .size = 0, .goal = wide_size(random)};
      }
      const size_t append = 1 + random.below(kLongestAppend);
      buffer.bytes = checked(std::realloc(buffer.bytes, buffer.size + append));
      std::memset(buffer.bytes + buffer.size, 1, append);
      buffer.size += append;
    }
  });
  for (const Buffer& buffer : buffers) std::free(buffer.bytes);
  return result;
}

template <typename Make>
Result replace_big_blocks(Load load, const Make& make) {
  std::vector<char*> blocks(load.width);
  Random random(1);
  const Result result = measure(load.width, [&] {
    for (size_t done = 0; done < load.operations; ++done) {
      char*& block = blocks[random.below(blocks.size())];
      if (block != nullptr) release(block, 1);
      block = make(random);
    }
  });
  for (char* block : blocks) std::free(block);
  return result;
}

char* filled(char* block, size_t size) { return static_cast<char*>(std::memset(block, 1, size)); }

// 1 to 8 MiB, written from end to end.
Result big_dense(Load load) {
  return replace_big_blocks(load, [](Random& random) {
    const size_t size = kMiB + random.below(7 * kMiB);
    return filled(checked(std::malloc(size)), size);
  });
}

Result one_buffer(Load load) {
  constexpr size_t kSize = 256 * kKiB;
  return replace_big_blocks(load,
                            [](Random&) { return filled(checked(std::malloc(kSize)), kSize); });
}

// As NumPy makes its arrays. A kernel without huge pages refuses the advice, which is harmless.
Result huge_temporaries(Load load) {
  return replace_big_blocks(load, [](Random&) {
    constexpr size_t kSize = 8 * kMiB;
    char* block = checked(std::malloc(kSize));
    const size_t to_page = -reinterpret_cast<uintptr_t>(block) % getpagesize();
    madvise(block + to_page, kSize - to_page, MADV_HUGEPAGE);
    return filled(block, kSize);
  });
}

// 32 to 64 MiB from calloc, written once in each MiB.
Result big_sparse(Load load) {
  return replace_big_blocks(load, [](Random& random) {
    const size_t size = (32 * kMiB) + random.below(32 * kMiB);
    char* block = checked(std::calloc(size, 1));
    for (size_t offset = 0; offset < size; offset += kMiB) block[offset] = 1;
    return block;
  });
}

// As a shell does: each child works a little on the heap that it inherits, and so does the parent.
Result forks(Load load) {
  constexpr size_t kReplacements = 20;
  LiveSet<mixed_size> blocks(load.width, 1);
  return measure(load.width, [&] {
    for (size_t done = 0; done < load.operations; ++done) {
      const pid_t child = fork();
      blocks.churn(kReplacements);
      if (child == 0) _exit(0);
      int status = 0;
      if (child < 0 || waitpid(child, &status, 0) != child || status != 0) fail("a child failed");
    }
  });
}

// WIDTH bytes of small blocks in one ring of random order, followed for OPERATIONS laps. Each step
// waits for the one before, so a miss in the TLB costs in full. The blocks are left to the exit.
Result chase(Load load) {
  struct Link {
    Link* next;
  };
  std::vector<Link*> links;
  Random random(1);
  for (size_t bytes = 0, size = 0; bytes < load.width; bytes += size) {
    size = small_size(random);
    links.push_back(new (allocate(size, 1)) Link);
    Link* link = links.back();
    link->next = link;
    std::swap(link->next, links[random.below(std::max<size_t>(links.size() - 1, 1))]->next);
  }
  return measure(links.size(), [&] {
    size_t steps = 0;
    const Link* at = links[0];
    for (size_t laps = 0; laps < load.operations; ++steps) {
      at = at->next;
      if (at == links[0]) ++laps;
    }
    if (steps != load.operations * links.size()) fail("the ring is broken");
  });
}

// Two sources and two destinations take turns, so that no copy waits for the one before.
constexpr size_t kCopyBuffers = 4;
constexpr size_t kLongestCopy = kMiB;

template <typename Place>
Result copy(Load load, const Place& place) {
  if (load.width > kLongestCopy) fail("a copy is at most 1 MiB");
  std::array<char*, kCopyBuffers> buffers{};
  for (size_t i = 0; i < kCopyBuffers; ++i) buffers[i] = filled(place(i), load.width);
  return measure(load.width, [&] {
    for (size_t done = 0; done < load.operations; ++done) {
      std::memcpy(buffers[2 + (done % 2)], buffers[done % 2], load.width);
    }
  });
}

Result copy_heap(Load load) {
  return copy(load, [&](size_t) { return checked(std::malloc(load.width)); });
}

Result copy_stack(Load load) {
  alignas(16) char bytes[kCopyBuffers * kLongestCopy];
  return copy(load, [&](size_t i) { return &bytes[i * load.width]; });
}

Result copy_static(Load load) {
  alignas(16) static char bytes[kCopyBuffers * kLongestCopy];
  return copy(load, [&](size_t i) { return &bytes[i * load.width]; });
}

struct Pattern {
  std::string_view name;
  Result (*run)(Load);
};

constexpr Pattern kPatterns[] = {
    {"small", churn<small_size>},
    {"mixed", churn<mixed_size>},
    {"middle", churn<middle_size>},
    {"heap", heap},
    {"containers", containers},
    {"threads", threads},
    {"producer-consumer", producer_consumer},
    {"realloc-growth", realloc_growth},
    {"big-dense", big_dense},
    {"big-sparse", big_sparse},
    {"one-buffer", one_buffer},
    {"huge-temporaries", huge_temporaries},
    {"forks", forks},
    {"chase", chase},
    {"copy-heap", copy_heap},
    {"copy-stack", copy_stack},
    {"copy-static", copy_static},
};

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  if (argc != 4) bench::fail("usage: micro PATTERN OPERATIONS WIDTH");
  const bench::Load load{.operations = std::strtoul(argv[2], nullptr, 10),
                         .width = std::strtoul(argv[3], nullptr, 10)};
  if (load.operations == 0 || load.width == 0) bench::fail("OPERATIONS and WIDTH must be positive");
  for (const bench::Pattern& pattern : bench::kPatterns) {
    if (pattern.name != argv[1]) continue;
    const long resident_before = bench::resident_bytes();
    const bench::Result result = pattern.run(load);
    std::printf("%.9f %zu %ld\n", result.seconds, result.units, result.resident - resident_before);
    return 0;
  }
  bench::fail("no such pattern");
}
