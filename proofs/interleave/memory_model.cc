#include "interleave/memory_model.h"

#include <algorithm>

#include "sim/verdict.h"

namespace temper::interleave {
namespace {

using Kind = sim::AtomicOperation::Kind;

bool acquires(int order) { return order != __ATOMIC_RELAXED && order != __ATOMIC_RELEASE; }
bool releases(int order) { return order >= __ATOMIC_RELEASE; }

// Which bytes of the word at `base` the access covers.
uint8_t mask_of(const sim::Reach& access, uintptr_t base) {
  const uintptr_t first = std::max(access.address, base) - base;
  const uintptr_t end = std::min(access.address + access.size, base + 8) - base;
  return static_cast<uint8_t>((1U << end) - (1U << first));
}

const char* name_of(bool is_write, bool is_atomic) {
  if (is_atomic) return is_write ? "atomic write" : "atomic read";
  return is_write ? "write" : "read";
}

}  // namespace

void MemoryModel::Clock::join(const Clock& other) {
  for (size_t i = 0; i < kMaxThreads; ++i) time[i] = std::max(time[i], other.time[i]);
}

void MemoryModel::reset() {
  ++execution_;
  threads_ = {};
  for (size_t i = 0; i < kMaxThreads; ++i) threads_[i].now.time[i] = 1;
}

MemoryModel::Word& MemoryModel::word_at(uintptr_t address) {
  Word& word = words_[address / 8];
  if (word.execution != execution_) {
    word.execution = execution_;
    word.footprints.clear();
    word.atomic_bytes = {};
  }
  return word;
}

void MemoryModel::forget(uintptr_t address, size_t size) {
  for (uintptr_t base = address; base < address + size; base += 8) words_[base / 8].execution = 0;
}

void MemoryModel::leave_footprints(size_t thread, const sim::Reach& access, bool is_write,
                                   bool is_atomic) {
  const Clock& now = threads_[thread].now;
  for (uintptr_t base = access.address / 8 * 8; base < access.address + access.size; base += 8) {
    Word& word = word_at(base);
    const uint8_t bytes = mask_of(access, base);
    Footprint* own = nullptr;
    for (Footprint& old : word.footprints) {
      if (old.thread == thread) {
        if (old.bytes == bytes && old.is_write == is_write && old.is_atomic == is_atomic)
          own = &old;
      } else if ((old.bytes & bytes) != 0 && (old.is_write || is_write) &&
                 !(old.is_atomic && is_atomic) && old.time > now.time[old.thread]) {
        sim::refute(sim::text("data race on %#zx: thread %d's %s @%p and thread %zu's %s @%p", base,
                              old.thread, name_of(old.is_write, old.is_atomic), old.code, thread,
                              name_of(is_write, is_atomic), access.code));
      }
    }
    if (own == nullptr) own = &word.footprints.emplace_back();
    *own = {access.code, now.time[thread], static_cast<uint8_t>(thread),
            bytes,       is_write,         is_atomic};
    // A plain write that races with nothing hides every earlier store from every later load.
    if (is_write && !is_atomic) {
      for (uint8_t& atomic : word.atomic_bytes) {
        if ((atomic & bytes) != 0) atomic = 0;
      }
    }
  }
}

void MemoryModel::plain(size_t thread, const sim::Reach& access, bool is_write) {
  leave_footprints(thread, access, is_write, false);
}

std::vector<MemoryModel::Store>& MemoryModel::history_of(const sim::Reach& access) {
  if (access.address % access.size != 0) sim::refute("an atomic access is misaligned");
  const size_t offset = access.address % 8;
  const uint8_t bytes = mask_of(access, access.address - offset);
  Word& word = word_at(access.address);
  if (word.atomic_bytes[offset] != bytes) {
    for (const uint8_t other : word.atomic_bytes) {
      if ((other & bytes) != 0) sim::give_up("atomics of different sizes overlap");
    }
    word.atomic_bytes[offset] = bytes;
    word.histories[offset].assign(1, Store{});
    word.histories[offset][0].value = sim::peek(access);
  }
  return word.histories[offset];
}

// The store that the operation reads, or that it follows in modification order.
size_t MemoryModel::pick(size_t thread, const std::vector<Store>& history,
                         const sim::AtomicOperation& op) {
  const Clock& now = threads_[thread].now;
  const auto is_known = [&](const Store& store) {
    for (size_t i = 0; i < kMaxThreads; ++i) {
      if (store.seen.time[i] != 0 && store.seen.time[i] <= now.time[i]) return true;
    }
    return false;
  };
  const auto is_open = [&](size_t i) {
    return i + 1 == history.size() || !history[i + 1].is_update ||
           !op.writes_after(history[i].value);
  };

  size_t oldest = history.size() - 1;
  while (oldest > 0 && !is_known(history[oldest])) --oldest;
  size_t options = 0;
  for (size_t i = oldest; i < history.size(); ++i) options += is_open(i) ? 1 : 0;
  size_t skip = choose_(options);
  for (size_t i = history.size() - 1;; --i) {
    if (is_open(i) && skip-- == 0) return i;
  }
}

void MemoryModel::see(size_t thread, Store& store) {
  if (store.seen.time[thread] == 0) store.seen.time[thread] = threads_[thread].now.time[thread];
}

uint64_t MemoryModel::atomic(size_t thread, const sim::AtomicOperation& operation) {
  Thread& self = threads_[thread];
  std::vector<Store>& history = history_of(operation.access);
  const size_t index = pick(thread, history, operation);
  const uint64_t old = history[index].value;
  const bool reads = operation.kind != Kind::kStore;
  const bool writes = operation.writes_after(old);

  if (reads) {
    const bool failed = operation.kind == Kind::kCompareExchange && !writes;
    see(thread, history[index]);
    const int order = failed ? operation.failure_order : operation.order;
    (acquires(order) ? self.now : self.acquirable).join(history[index].released);
  }
  leave_footprints(thread, operation.access, writes, true);
  if (writes) {
    Store store{
        operation.result(old), releases(operation.order) ? self.now : self.released, {}, reads};
    if (reads) store.released.join(history[index].released);  // continues the release sequence
    see(thread, store);
    history.insert(history.begin() + static_cast<ptrdiff_t>(index) + 1, store);
    sim::poke(operation.access, history.back().value);
  }
  ++self.now.time[thread];
  return old;
}

void MemoryModel::fence(size_t thread, int order) {
  Thread& self = threads_[thread];
  if (acquires(order)) self.now.join(self.acquirable);
  if (releases(order)) self.released = self.now;
  ++self.now.time[thread];
}

uint64_t MemoryModel::newest(size_t thread, const sim::Reach& access) {
  Store& store = history_of(access).back();
  see(thread, store);
  leave_footprints(thread, access, false, true);
  return store.value;
}

}  // namespace temper::interleave
