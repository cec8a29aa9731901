// Threads that start, end, fork and hand blocks to each other.
#include <malloc.h>
#include <pthread.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <random>
#include <set>
#include <thread>

#include "blocks.h"

namespace suite {
namespace {

size_t random_size(std::minstd_rand& random) {
  const size_t bits = random() % 64 == 0 ? 10 + random() % 10 : 3 + random() % 8;
  return sizeof(size_t) + random() % (size_t{1} << bits);
}

// A block that describes itself: its size, then a byte derived from the size.
char* stamp(void* block, size_t size) {
  memset(block, static_cast<char>(size | 1), size);
  return static_cast<char*>(memcpy(block, &size, sizeof size));
}

size_t stamped_size(const char* block) {
  size_t size = 0;
  memcpy(&size, block, sizeof size);
  return size;
}

bool stamp_holds(const char* block, size_t size, size_t length) {
  return stamped_size(block) == size &&
         holds_only(block + sizeof size, length - sizeof size, static_cast<char>(size | 1));
}

using Table = std::array<std::atomic<char*>, 1024>;

// Takes a block that any thread may have left, checks it, and leaves another.
void soak_step(Table& table, std::minstd_rand& random) {
  std::atomic<char*>& cell = table[random() % table.size()];
  const size_t size = random_size(random);
  char* block = cell.exchange(nullptr);
  if (block != nullptr) {
    const size_t old_size = stamped_size(block);
    ASSERT_GE(malloc_usable_size(block), old_size);
    ASSERT_TRUE(stamp_holds(block, old_size, old_size));
    if (random() % 4 != 0) return free(block);
    block = static_cast<char*>(realloc(block, size));
    ASSERT_TRUE(stamp_holds(block, old_size, std::min(size, old_size)));
  } else if (random() % 2 == 0) {
    block = static_cast<char*>(calloc(1, size));
    ASSERT_TRUE(holds_only(block, size, 0));
  } else {
    block =
        static_cast<char*>(random() % 8 == 0 ? memalign(32 << random() % 9, size) : malloc(size));
  }
  free(cell.exchange(stamp(block, size)));
}

TEST(Soak, ThreadsThatShareBlocksNeverCorruptOrLoseOne) {
  in_child([] {
    static Table table;
    const auto generation = [](unsigned seed, size_t steps) {
      std::array<std::jthread, 8> threads;
      for (std::jthread& thread : threads) {
        thread = std::jthread([steps, seed = seed++] {
          std::minstd_rand random(seed);
          for (size_t step = 1; step <= steps && !testing::Test::HasFailure(); step++) {
            soak_step(table, random);
            if (step % 3001 == 0) malloc_trim(0);
            if (step % 1009 == 0) statistics();
          }
        });
      }
    };
    generation(0, 0);  // the C library keeps a little for each cached thread stack
    const size_t before = live_bytes();
    for (unsigned seed = 10; seed <= 40; seed += 10) generation(seed, scaled(12000));
    for (std::atomic<char*>& cell : table) free(cell);
    EXPECT_NEAR(double(live_bytes()), double(before), 4 * KiB);
  });
}

TEST(Arenas, ThreadsAreSpreadOverAllOfThemAndNoMore) {
  const size_t arenas = number("heap.arenas");
  in_child([=] {
    std::vector<char*> blocks(3 * arenas);
    std::vector<std::jthread> threads;
    std::atomic<size_t> waiting = blocks.size();
    for (char*& block : blocks) {
      threads.emplace_back([&] {
        block = allocate(3000);
        for (waiting--; waiting > 0;) std::this_thread::yield();
      });
    }
    threads.clear();
    std::set<uintptr_t> segments;
    for (char* block : blocks) segments.insert(address_of(block) / number("heap.segment_size"));
    EXPECT_GE(segments.size(), arenas);
    EXPECT_LE(segments.size(), 2 * arenas);
  });
}

// Where the blocks of so many threads lie, once each has made 280,000. They take turns, and all
// stay.
std::multiset<uintptr_t> segments_of_busy_threads(size_t count) {
  std::multiset<uintptr_t> segments;
  std::vector<std::jthread> threads;
  std::atomic<size_t> done = 0;
  for (size_t i = 0; i < count; i++) {
    threads.emplace_back([&] {
      for (size_t call = 0; call < 280000; call++) free(allocate(call < 279000 ? 8 : 3000));
      char* block = allocate(3000);
      segments.insert(address_of(block) / number("heap.segment_size"));
      free(block);
      done++;
      done.notify_all();
      for (size_t seen = 0; (seen = done) < count;) done.wait(seen);
    });
    done.wait(i);
  }
  threads.clear();
  return segments;
}

TEST(Arenas, BusyThreadsShareNoneAndLeaveTheirsToTheNext) {
  const size_t count = number("heap.arenas") + 4;
  if (count == 5 || count > 16 || number("heap.busy_arenas") < 5 || number("cache.length") == 0 ||
      number("heap.mapping_budget") < 8192 || number("heap.address_space") < 16 * GiB ||
      slot_for(3000) == 0) {
    GTEST_SKIP() << "this variant has no arenas for busy threads, or takes long to fill the others";
  }
  in_child([=] {
    const auto segments = segments_of_busy_threads(count);
    for (const uintptr_t segment : segments) EXPECT_EQ(segments.count(segment), 1U);
    const size_t metadata = statistics().metadata;
    segments_of_busy_threads(count);
    EXPECT_LT(statistics().metadata, metadata + metadata / 8);
  });
}

void be_busy() {
  for (const size_t size : {24, 200, 1001}) free_all(filled_blocks(300, size));
}

TEST(ThreadExit, DestructorsMayUseTheHeapInEveryRound) {
  static pthread_key_t key;
  static std::atomic<int> rounds;
  struct Local {
    char* block = filled(100);
    ~Local() { free(block), be_busy(), use_every_size(); }
  };
  in_child([] {
    pthread_key_create(&key, [](void* /*value*/) {
      be_busy(), use_every_size();
      rounds++;
      pthread_setspecific(key, &key);
    });
    on_another_thread([] {
      thread_local Local local;
      be_busy();
      pthread_setspecific(key, local.block);
    });
    EXPECT_EQ(rounds, PTHREAD_DESTRUCTOR_ITERATIONS);
  });
}

// The C library runs no destructor after that, so nothing tells the heap that the thread has ended.
void run_in_last_destructor(void (*action)()) {
  static void (*last_action)();
  static const pthread_key_t key = [] {
    pthread_key_t made{};
    pthread_key_create(&made, [](void* value) {
      const uintptr_t round = address_of(value);
      if (round == PTHREAD_DESTRUCTOR_ITERATIONS) return last_action();
      pthread_setspecific(key, reinterpret_cast<void*>(round + 1));
    });
    return made;
  }();
  last_action = action;
  pthread_t thread{};
  const auto start = [](void* first) -> void* { return pthread_setspecific(key, first), first; };
  ASSERT_EQ(pthread_create(&thread, nullptr, start, reinterpret_cast<void*>(1)), 0);
  pthread_join(thread, nullptr);
}

TEST(ThreadExit, FirstCallsInTheLastDestructorStrandNoCache) {
  in_child([] {
    const auto run_threads = [](size_t count) {
      for (size_t i = 0; i < count; i++) {
        run_in_last_destructor([] { free_all(filled_blocks(8, 1001)); });
        run_in_last_destructor(be_busy);
      }
    };
    run_threads(20);
    const size_t before = statistics().metadata;
    run_threads(scaled(150));
    EXPECT_LT(statistics().metadata, before + 256 * KiB);
  });
}

// Places that were never given up would push each thread on to the next arena.
TEST(ThreadExit, FirstCallsInTheLastDestructorKeepNoPlaceInAnArena) {
  static char* block;
  in_child([] {
    std::set<uintptr_t> segments;
    for (size_t i = 0; i < 2 * number("heap.arenas"); i++) {
      run_in_last_destructor([] { block = allocate(3000); });
      segments.insert(address_of(block) / number("heap.segment_size"));
    }
    EXPECT_LE(segments.size(), 2U);  // one arena's choices may lie across the end of a segment
  });
}

// Each thread is busy enough to get a cache, and takes over the one that the last thread left.
TEST(ThreadExit, ASuccessionOfThreadsLosesNoSlot) {
  in_child([] {
    const auto run_threads = [](size_t count) {
      for (size_t i = 0; i < count; i++) {
        const std::vector<char*> from_here = filled_blocks(100, 200);
        on_another_thread([&] { free_all(from_here), free_all(filled_blocks(100, 200)); });
      }
    };
    run_threads(5);
    const size_t before = live_bytes();
    run_threads(scaled(100));
    EXPECT_EQ(live_bytes(), before);
  });
}

TEST(ThreadExit, AnEndedThreadsFreedSlotsStayInQuarantine) {
  if (number("hardening.slot_quarantine_length") < 4) GTEST_SKIP();
  in_child([] {
    std::array<char*, 2> freed{};
    std::atomic<size_t> waiting = freed.size();
    std::vector<std::jthread> threads;
    for (char*& block : freed) {
      threads.emplace_back([&] {
        be_busy();
        block = filled(200);
        for (waiting--; waiting > 0;) std::this_thread::yield();
        free(block);
      });
    }
    threads.clear();
    on_another_thread([&] {
      for (char* block : filled_blocks(2000, 200)) {
        EXPECT_NE(block, freed[0]);
        EXPECT_NE(block, freed[1]);
      }
    });
  });
}

TEST(ThreadExit, TheMainThreadMayLeaveFirst) {
  in_child([] {
    be_busy();
    // A forked child of a thread has that thread as its main one, with no test frames to unwind.
    pthread_t thread{};
    const auto start = [](void* /*unused*/) -> void* {
      be_busy();
      if (fork() != 0) return nullptr;
      std::thread([main = pthread_self(), blocks = filled_blocks(500, 200)] {
        pthread_join(main, nullptr);
        free_all(blocks);
        be_busy(), use_every_size();
        _exit(0);
      }).detach();
      return nullptr;
    };
    ASSERT_EQ(pthread_create(&thread, nullptr, start, nullptr), 0);
    pthread_join(thread, nullptr);
    int status = -1;
    wait(&status);
    EXPECT_EQ(status, 0);
  });
}

TEST(Fork, FromAnyThreadWhileOthersHoldLocksGivesAWorkingHeap) {
  in_child([] {
    static Table table;
    pthread_atfork(use_every_size, use_every_size, use_every_size);
    std::array<std::jthread, 3> others;
    unsigned seed = 1;
    for (std::jthread& other : others) {
      other = std::jthread([seed = seed++](const std::stop_token& stop) {
        std::minstd_rand random(seed);
        for (size_t step = 0; !stop.stop_requested(); step++) {
          soak_step(table, random);
          if (step % 500 == 0) malloc_trim(0), statistics();
        }
      });
    }
    const auto fork_often = [] {
      for (size_t i = 0; i < scaled(12); i++) {
        in_child([] {
          for (std::atomic<char*>& cell : table) free(cell);
          be_busy();
          malloc_trim(0);
          // qemu-user 7.2 cannot start a thread in the child of a threaded process.
          if (!under_qemu_user()) on_another_thread([] { be_busy(), use_every_size(); });
        });
      }
    };
    fork_often();
    on_another_thread(fork_often);
  });
}

// POSIX allows this, and glibc's malloc supports it while there is one thread.
TEST(Fork, FromASignalHandlerThatInterruptedTheHeapDoesNotHang) {
  SKIP_UNDER_QEMU_USER("cannot execute the suite anew");
  static volatile sig_atomic_t forks;
  in_fresh_process([] {
    signal(SIGPROF, [](int /*signal*/) {
      if (fork() == 0) _exit(0);
      int status = -1;
      if (wait(&status) < 0 || status != 0) _exit(1);
      forks = forks + 1;
    });
    // A repeating timer would starve this loop wherever a fork takes longer than its period.
    const itimerval once = {{0, 0}, {0, 2000}};
    for (size_t done = 0; done < scaled(24); done++) {
      ASSERT_EQ(setitimer(ITIMER_PROF, &once, nullptr), 0);
      while (size_t(forks) == done) free(allocate(2 * MiB)), be_busy();
    }
  });
}

TEST(Fork, TheChildsHeapIsACopy) {
  for (const size_t size : all_requests()) {
    char* block = filled(size);
    in_child([=] {
      EXPECT_TRUE(holds_only(block, size, kFill));
      memset(block, 1, size);
      in_child([=] { free_sized(block, size); });
      free_sized(block, size);
    });
    EXPECT_TRUE(holds_only(block, size, kFill));
    free(block);
  }
}

}  // namespace
}  // namespace suite
