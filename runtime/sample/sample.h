// A sample: a small block with pages of its own, and the out-of-line record of its life.
//
//   place   | guard page | closed | zero | block | canary | guard page |
//                                 '----- open pages ------'
//
// The block lies as near the rear guard as its alignment allows, and the guard stands in for as
// much of the canary as does not fit. Places lie in segments of the directory that lead to no slab.
// Such a segment belongs to one class for good, so its addresses never serve another.
#pragma once

#include "base/bytes.h"
#include "base/canary.h"
#include "base/index_list.h"
#include "base/located.h"
#include "slab/directory.h"

namespace temper {

// It changes under the samples' lock. Its first six members and its history are read without it.
struct Sample {
  enum Phase : uint8_t {
    kUnused,
    kLive,
    kSeized,  // by a realloc that copies it outside the lock; to other calls it is freed
    kFreed,
  };

  const ClassPlan* c;
  Range place;
  Gauge<uintptr_t> start;
  Gauge<size_t> size;  // as requested
  Atomic<uint8_t> phase;
  Gauge<bool> mapped;
  Kind kind;
  bool marked;    // it traps by markers, and not by protection
  bool spoiled;   // its pages could not be dropped, so it must be unmapped before it serves again
  Sample* below;  // the adjoining places, where they have records
  Sample* above;
  Links<Sample*> links;
  History history;

  [[nodiscard]] bool has_pages() const {
    const uint8_t now = phase.load<kAcquire>();
    return now == kLive || now == kSeized;
  }

  // Whether a free of `address` would be right, short of its claim and the canary.
  [[nodiscard]] Mistake judge(uintptr_t address) const {
    const uint8_t now = phase.load<kAcquire>();
    if (now == kUnused || address != start.get()) return Mistake::kInvalidFree;
    return now == kLive ? Mistake::kNone : Mistake::kDoubleFree;
  }
};

// The metadata of a segment of samples. A pointer for each place follows it, null until first use.
struct SampleSegment {
  const ClassPlan* c;
  size_t stride;
  size_t places;

  [[nodiscard]] Atomic<Sample*>& sample(size_t number) {
    return reinterpret_cast<Atomic<Sample*>*>(this + 1)[number];
  }
};

template <class Plan>
struct SampleLayout {
  static constexpr size_t kPage = Plan::page_size, kSegmentBytes = Segment<Plan>::kBytes;

  static constexpr size_t stride(const ClassPlan& c) { return round_up(c.size, kPage) + 2 * kPage; }

  static constexpr size_t usable(const ClassPlan& c, size_t size) {
    return Plan::exact_canaries ? size : c.size - Canary<Plan>::kBytes;
  }

  static size_t usable(const Sample& sample) { return usable(*sample.c, sample.size.get()); }

  static uintptr_t rear_guard(const Sample& sample) {
    return sample.place.start + stride(*sample.c) - kPage;
  }

  // Requires an alignment that divides the class's size, and is at most a page.
  static uintptr_t start_for(const Sample& sample, size_t size, size_t alignment) {
    const size_t bytes = max<size_t>(usable(*sample.c, size), 1);
    return round_down(rear_guard(sample) - bytes, max<size_t>(alignment, 16));
  }

  static Range open_pages(const Sample& sample, uintptr_t start) {
    return between(round_down(start, kPage), rear_guard(sample));
  }

  static Range open_pages(const Sample& sample) { return open_pages(sample, sample.start.get()); }

  static Range canary(const Sample& sample) {
    const uintptr_t end = sample.start.get() + usable(sample);
    return {end, min(Canary<Plan>::kBytes, rear_guard(sample) - end)};
  }

  // The record of the place around an address, or null. It takes no lock.
  TEMPER_INLINE static Sample* find(const Directory<Plan>& directory, uintptr_t address) {
    auto* segment = static_cast<SampleSegment*>(directory.entry(address).metadata_if_bare(address));
    if (segment == nullptr) [[likely]] {
      return nullptr;
    }
    const size_t number =
        min((address & (kSegmentBytes - 1)) / segment->stride, segment->places - 1);
    Sample* sample = segment->sample(number).load<kAcquire>();
    return sample != nullptr && address < sample->place.end() ? sample : nullptr;
  }

  // Requires a place that is mapped, or an address at which nothing is.
  static Located locate(const Sample& sample, uintptr_t address) {
    const uint8_t phase = sample.phase.load<kAcquire>();
    if (phase == Sample::kUnused) return {Located::kUnused, sample.c->size};
    const Range pages = open_pages(sample);
    const bool freed = phase == Sample::kFreed;
    const Located::What inside = freed ? Located::kFreed : Located::kLive;
    return {address - pages.start < pages.bytes ? inside : Located::kGuard,
            sample.c->size,
            sample.start.get(),
            sample.size.get(),
            freed ? 0 : usable(sample),
            &sample.history};
  }
};

}  // namespace temper
