// Threads that take short turns at malloc and free, so that the machine's cores play no part.
//
// usage: turns own|passed THREADS ROUNDS
// A thread frees its own blocks, or those of the thread before it. The last third of the rounds is
// counted, by when each has long been a busy one. Prints the number of pairs in them, and then what
// tally.h does.
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include <string_view>

#include "../blocks.h"
#include "tally.h"

namespace bench {
namespace {

constexpr size_t kMostThreads = 1024, kBatches = 16, kPairsPerTurn = 32, kPairsToBeBusy = 280000;

struct Worker {
  sem_t turn;
  char* batches[kBatches][kPairsPerTurn];
};

Worker workers[kMostThreads];
size_t threads, rounds;
bool is_passed;

// Ends the process, so that no thread's exit runs beside another's turn.
[[noreturn]] void finish() {
  std::printf("%zu\n", rounds / 3 * threads * kPairsPerTurn);
  print_counts();
  std::fflush(stdout);
  _exit(0);
}

void* work(void* argument) {
  Worker& self = *static_cast<Worker*>(argument);
  const auto index = static_cast<size_t>(&self - workers);
  Worker& maker = is_passed ? workers[(index + threads - 1) % threads] : self;
  Random sizes(index);
  Random lifetimes(0);  // the same in every thread, so each fills the batch that was just emptied
  size_t empty = 0;
  for (size_t round = 0;; ++round) {
    while (sem_wait(&self.turn) != 0) continue;
    if (round == rounds) finish();
    if (round == rounds - (rounds / 3)) start_counting();
    now_running(static_cast<uint16_t>(index + 1));
    for (size_t i = 0; round == 0 && i < kPairsToBeBusy; ++i) release(allocate(8, 1), 1);
    const size_t full = (empty + 1 + lifetimes.below(kBatches - 1)) % kBatches;
    for (size_t i = 0; i < kPairsPerTurn; ++i) {
      if (char* old = maker.batches[full][i]) {
        program_touches(old, 1, false);
        release(old, 1);
      }
      const size_t size = small_size(sizes);
      self.batches[empty][i] = static_cast<char*>(std::memset(allocate(size, 1), 1, size));
      program_touches(self.batches[empty][i], size, true);
    }
    empty = full;
    sem_post(&workers[(index + 1) % threads].turn);
  }
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using bench::threads, bench::workers;
  if (argc != 4) bench::fail("usage: turns own|passed THREADS ROUNDS");
  bench::is_passed = std::string_view(argv[1]) == "passed";
  threads = std::strtoul(argv[2], nullptr, 10);
  bench::rounds = std::strtoul(argv[3], nullptr, 10);
  if (threads == 0 || threads > bench::kMostThreads) bench::fail("THREADS is from 1 to 1024");
  pthread_t thread{};
  for (size_t i = 0; i < threads; ++i) {
    sem_init(&workers[i].turn, 0, 0);
    if (pthread_create(&thread, nullptr, bench::work, &workers[i]) != 0) bench::fail("no thread");
  }
  sem_post(&workers[0].turn);
  pthread_join(thread, nullptr);
}
