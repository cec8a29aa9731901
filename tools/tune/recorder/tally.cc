#include "tally.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <climits>
#include <cstdint>
#include <cstring>

namespace temper::recorder {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;
using Counter = std::atomic<int64_t>;

// Classes are multiples of 16 and a canary takes 8 bytes, so 8-byte steps lose nothing.
constexpr size_t kStep = 8;
constexpr size_t kLargestSize = size_t{1} << 20;
constexpr size_t kRows = (kLargestSize / kStep) + 1;
constexpr size_t kProcessIds = size_t{1} << 22;  // the kernel's PID_MAX_LIMIT

// The file that every recorded process maps; tools/tune/record.py creates and reads it.
// Nothing is written at exit, so the counts survive _exit, exec and fatal signals.
struct Shared {
  Counter most_threads;  // that had allocated and were alive at once, in one process
  Counter oversize;      // allocations above kLargestSize
  struct Row {
    Counter allocations;
    Counter at_peak;    // live when the process's heap was fullest, summed over processes
    Counter most_live;  // at any one time, in one process
  } rows[kRows];
  std::atomic<uint64_t> process_ids[kProcessIds / 64];
};

// What this process holds. It is private memory, so a forked child inherits it with the blocks.
struct Process {
  Counter live[kRows];
  int64_t inherited[kRows];  // from the parent, which reports them
  int64_t published[kRows];  // this process's part of Row::at_peak; guarded by `publishing`
  Counter rows_used, live_bytes, next_peak, threads;
  std::atomic_flag publishing, attaching;
  std::atomic<Shared*> shared;
  pthread_key_t thread_exit;
};

constinit Process process{};
[[gnu::tls_model("initial-exec")]] constinit thread_local bool thread_counted = false;

size_t row_of(size_t size) { return (size + kStep - 1) / kStep; }

void raise_to(Counter& counter, int64_t value) {
  int64_t seen = counter.load(kRelaxed);
  while (seen < value && !counter.compare_exchange_weak(seen, value, kRelaxed)) {
  }
}

// The file lies beside this library. The environment cannot name it: the first allocation may
// come before libc has set `environ`.
Shared* map_shared() {
  constexpr char kSuffix[] = ".counts";
  char path[PATH_MAX];
  Dl_info library;
  if (dladdr(&process, &library) == 0) return nullptr;
  const size_t length = strlen(library.dli_fname);
  if (length + sizeof kSuffix > sizeof path) return nullptr;
  memcpy(mempcpy(path, library.dli_fname, length), kSuffix, sizeof kSuffix);

  const int file = open(path, O_RDWR | O_CLOEXEC);
  if (file < 0) return nullptr;
  void* mapping = MAP_FAILED;
  if (lseek(file, 0, SEEK_END) == sizeof(Shared)) {
    mapping = mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  }
  close(file);
  return mapping == MAP_FAILED ? nullptr : static_cast<Shared*>(mapping);
}

// Close to the true peak, yet passed only a few hundred times while a heap grows to gigabytes.
void set_next_peak() {
  const int64_t bytes = process.live_bytes.load(kRelaxed);
  process.next_peak.store(bytes + (bytes / 64), kRelaxed);
}

void start_child() {
  for (int64_t row = 0; row < process.rows_used.load(kRelaxed); ++row) {
    const int64_t live = process.live[row].load(kRelaxed);
    if (live == process.inherited[row] && process.published[row] == 0) continue;  // copies no page
    process.inherited[row] = live;
    process.published[row] = 0;
  }
  process.publishing.clear();
  process.threads.store(0);
  pthread_setspecific(process.thread_exit, nullptr);
  thread_counted = false;
  set_next_peak();
}

Shared* attach() {
  if (Shared* shared = process.shared.load(std::memory_order_acquire)) return shared;
  if (process.attaching.test_and_set()) return nullptr;  // the calls below may allocate
  const int saved_errno = errno;
  pthread_key_create(&process.thread_exit, [](void*) { process.threads.fetch_sub(1); });
  pthread_atfork(nullptr, nullptr, start_child);
  Shared* shared = map_shared();
  process.shared.store(shared, std::memory_order_release);
  errno = saved_errno;
  return shared;
}

void count_thread(Shared& shared) {
  thread_counted = true;
  pthread_setspecific(process.thread_exit, &process);
  raise_to(shared.most_threads, process.threads.fetch_add(1) + 1);
  const size_t id = static_cast<size_t>(getpid()) % kProcessIds;
  shared.process_ids[id / 64].fetch_or(uint64_t{1} << (id % 64), kRelaxed);
}

void publish_peak(Shared& shared) {
  if (process.publishing.test_and_set(std::memory_order_acquire)) return;
  set_next_peak();
  const auto rows = static_cast<size_t>(process.rows_used.load(kRelaxed));
  for (size_t row = 0; row < rows; ++row) {
    const int64_t own = process.live[row].load(kRelaxed) - process.inherited[row];
    const int64_t change = (own > 0 ? own : 0) - process.published[row];
    if (change == 0) continue;
    shared.rows[row].at_peak.fetch_add(change, kRelaxed);
    process.published[row] += change;
  }
  process.publishing.clear(std::memory_order_release);
}

}  // namespace

void count_allocation(size_t size) {
  Shared* shared = attach();
  if (shared != nullptr && !thread_counted) count_thread(*shared);
  if (size > kLargestSize) {
    if (shared != nullptr) shared->oversize.fetch_add(1, kRelaxed);
    return;
  }
  const size_t row = row_of(size);
  raise_to(process.rows_used, static_cast<int64_t>(row) + 1);
  const int64_t live = process.live[row].fetch_add(1, kRelaxed) + 1;
  const int64_t before = process.live_bytes.fetch_add(static_cast<int64_t>(size), kRelaxed);
  if (shared == nullptr) return;
  shared->rows[row].allocations.fetch_add(1, kRelaxed);
  raise_to(shared->rows[row].most_live, live);
  if (before + static_cast<int64_t>(size) > process.next_peak.load(kRelaxed)) publish_peak(*shared);
}

void count_release(size_t size) {
  if (size > kLargestSize) return;
  process.live[row_of(size)].fetch_sub(1, kRelaxed);
  process.live_bytes.fetch_sub(static_cast<int64_t>(size), kRelaxed);
}

}  // namespace temper::recorder
