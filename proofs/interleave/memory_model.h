// The C++ memory model, operationally: what an atomic load may see, and which accesses race.
//
// Happens-before is kept in vector clocks. Each atomic word keeps all its stores in modification
// order; a thread may read, or write just after, any store that coherence allows.
//
// It departs from the standard in two ways. A load never reads a store that has yet to run (no
// load buffering, as in RC11). And seq_cst counts as acq_rel, which only adds behaviours.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <unordered_map>
#include <vector>

#include "sim/observer.h"

namespace temper::interleave {

inline constexpr size_t kMaxThreads = 4;

class MemoryModel {
 public:
  // Picks among n stores. 0 is the newest, so that a run of zeros is sequentially consistent.
  using Chooser = std::function<size_t(size_t n)>;

  explicit MemoryModel(Chooser choose) : choose_(std::move(choose)) {}

  // Starts an execution. Whatever memory holds now happens before every thread.
  void reset();

  // Both refute a data race. `atomic` also performs the operation, and returns what it read.
  void plain(size_t thread, const sim::Reach& access, bool is_write);
  uint64_t atomic(size_t thread, const sim::AtomicOperation& operation);
  void fence(size_t thread, int order);

  // The newest value, as the kernel reads a futex word. It orders nothing else.
  uint64_t newest(size_t thread, const sim::Reach& access);

  // The range is unmapped: nothing done to it so far can race with its next use.
  void forget(uintptr_t address, size_t size);

 private:
  struct Clock {
    std::array<uint32_t, kMaxThreads> time{};
    void join(const Clock& other);
  };

  struct Thread {
    Clock now;
    Clock released;    // as of its last release fence
    Clock acquirable;  // what its next acquire fence gains
  };

  struct Store {
    uint64_t value = 0;
    Clock released;          // what a load that acquires from it gains
    Clock seen;              // when each thread first wrote or read it; 0 for never
    bool is_update = false;  // a read-modify-write: nothing comes between it and the store before
  };

  struct Footprint {
    const void* code;
    uint32_t time;
    uint8_t thread;
    uint8_t bytes;  // a mask
    bool is_write;
    bool is_atomic;
  };

  // Eight aligned bytes.
  struct Word {
    uint64_t execution = 0;  // the rest is stale unless this is current
    std::vector<Footprint> footprints;
    std::array<uint8_t, 8> atomic_bytes{};  // by offset: the mask of the atomic that starts there
    std::array<std::vector<Store>, 8> histories;
  };

  Word& word_at(uintptr_t address);
  std::vector<Store>& history_of(const sim::Reach& access);
  void leave_footprints(size_t thread, const sim::Reach& access, bool is_write, bool is_atomic);
  size_t pick(size_t thread, const std::vector<Store>& history, const sim::AtomicOperation& op);
  void see(size_t thread, Store& store);

  Chooser choose_;
  uint64_t execution_ = 0;
  std::array<Thread, kMaxThreads> threads_;
  std::unordered_map<uintptr_t, Word> words_;
};

}  // namespace temper::interleave
