// What the harnesses share: the specification's words for a class, and access to private state.
#pragma once

#include "heap/heap.h"
#include "os/linux.h"
#include "plan.h"
#include "proof.h"

// The checker runs an entry point once for each case, which is usually a class.
#define PROOF extern "C" void

namespace temper {

struct Inspector {
  static auto& root(auto& of) { return of.root_; }
  static auto& fixed(auto& of) { return of.root_.fixed_.thawed(); }
  static bool& expects_advice(auto& large) { return large.expects_advice_; }
  static auto& leaves(auto& directory) { return directory.offsets_; }
  static Bin& bin(auto& cache, const ClassPlan& c) { return cache.bins_[c.index]; }
  static Slot* entries(auto& cache, const ClassPlan& c) { return cache.magazine(c); }
  static Pick* picks(auto& cache, const ClassPlan& c) { return cache.picks_[c.index]; }
  static constexpr auto with_lanes(auto& cache) { return cache.kWithLanes; }
  static size_t& bytes_left(RandomStream& random) { return random.left_; }
  static constexpr size_t kRandomBytes = sizeof RandomStream::bytes_;
};

constexpr size_t kCanaryBytes = Plan::canaries ? 8 : 0;
constexpr size_t kSegmentBytes = size_t{1} << Plan::segment_shift;

constexpr size_t capacity(const ClassPlan& c) { return c.size - kCanaryBytes; }

inline bool any_bool(const char* name) { return proof_any(name, 1) != 0; }
inline size_t any_below(const char* name, size_t bound) { return proof_any(name, bound - 1); }
inline size_t any_bits(const char* name, size_t bits) { return any_below(name, 1UL << bits); }

// Any size for which this is the smallest class that fits. Past the last class: any that is left.
inline size_t any_size_of_class(size_t index) {
  const size_t least = index == 0 ? 0 : capacity(Plan::classes[index - 1]) + 1;
  const size_t most = index < Plan::class_count ? capacity(Plan::classes[index]) : SIZE_MAX;
  const size_t size = least + proof_any("size above the class's least", most - least);
  proof_show("size", size);
  return size;
}

inline Kind any_kind(const char* name) { return static_cast<Kind>(1 + any_below(name, 3)); }

template <class T>
T& any_object(const char* name, size_t bytes = sizeof(T)) {
  return *static_cast<T*>(proof_object(name, bytes));
}

inline bool operator==(const Slot& a, const Slot& b) {
  return a.address == b.address && a.cell == b.cell;
}

}  // namespace temper
