// The samples that exist, from their start to the end of their quarantine. One lock guards all of
// this; the kernel serializes changes to mappings anyway.
//
//   vacant --allocate--> live --release--> held --> vacant
//
// Invariant: a sample that is live or seized is on the live list, and a freed one is held, oldest
// first, or is the places' again.
#pragma once

#include "base/statistics.h"
#include "sample/places.h"
#include "slab/slot_checks.h"

namespace temper {

template <class Plan, class Os>
class SamplePool {
 public:
  void bind(Ground<Plan, Os>& ground, const Canary<Plan>& canary) {
    ground_ = &ground;
    canary_ = &canary;
  }

  // Where samples are rare, a class may have only as many as are left for the others. So one whose
  // blocks live long does not end sampling for the rest.
  [[nodiscard]] bool has_room(const ClassPlan& c) const {
    const size_t left = Plan::sample_blocks - live_.size();
    return Plan::sample_interval == 1 ? left != 0 : left > live_in_[c.index];
  }

  // The address of a new block, or 0. Requires has_room().
  uintptr_t allocate(const ClassPlan& c, size_t size, size_t alignment, Kind kind,
                     const Stack& stack) {
    Sample* sample = places_.take(c, *ground_);
    if (sample == nullptr) return 0;
    const uintptr_t start = Layout::start_for(*sample, size, alignment);
    if (!OnePlaces::open(*sample, Layout::open_pages(*sample, start), *ground_)) {
      return places_.give_back(*sample, *ground_), 0;
    }
    sample->start.set(start);
    sample->size.set(size);
    sample->kind = kind;
    sample->history.allocated = stack;
    sample->history.freed.depth = 0;
    write_canary(*sample);
    sample->phase.store<kRelease>(Sample::kLive);
    live_.push_back(sample, OnePlaces::links);
    live_in_[c.index]++;
    return start;
  }

  // Checks all that a free says of a block, and the bytes around it.
  [[nodiscard]] Mistake check(const Sample& sample, uintptr_t address, Claim claim) const {
    if (const Mistake mistake = sample.judge(address); mistake != Mistake::kNone) return mistake;
    if (Plan::kind_mismatch && claim.kind() != sample.kind) return Mistake::kMismatch;
    const size_t size = sample.size.get();
    if (Plan::sized_free != SizedFree::kOff && claim.sized() && claim.size() != size &&
        !SlotChecks<Plan, Os>::is_near_enough(*sample.c, size, claim.size())) {
      return Mistake::kWrongSize;
    }
    return is_intact(sample) ? Mistake::kNone : Mistake::kOverflow;
  }

  // Requires a sample that is live or seized.
  void release(Sample& sample, const Stack& stack) {
    sample.history.freed = stack;
    sample.phase.store<kRelease>(Sample::kFreed);
    OnePlaces::close(sample, *ground_);
    live_.remove(&sample, OnePlaces::links);
    live_in_[sample.c->index]--;
    held_.push_back(&sample, OnePlaces::links);
    held_bytes_ += sample.place.bytes;
    while (held_.size() > Plan::sample_blocks || (held_.size() > 1 && held_bytes_ > kMostHeld)) {
      let_go();
    }
  }

  // Whether a block could have another size where it is.
  static bool has_room_for(const Sample& sample, size_t size) {
    return Sizes<Plan>::class_of(size) <= sample.c->index &&
           sample.start.get() + Layout::usable(*sample.c, size) <= Layout::rear_guard(sample);
  }

  // Requires that.
  void resize(Sample& sample, size_t size) const {
    const Range canary = Layout::canary(sample);
    const uintptr_t end = sample.start.get() + Layout::usable(*sample.c, size);
    Canary<Plan>::erase(canary.start, canary.bytes);
    for (uintptr_t at = end; at < canary.start; at++)
      *static_cast<volatile char*>(as_pointer(at)) = 0;
    sample.size.set(size);
    write_canary(sample);
  }

  // Visits the live samples whose surroundings were written, among the newest `most`.
  template <class Visit>
  void each_overflowed(size_t most, Visit visit) const {
    const Sample* sample = live_.back();
    for (; sample != nullptr && most != 0; sample = sample->links.previous, most--) {
      if (is_surely_broken(*sample)) {
        visit(Misuse{Mistake::kOverflow, sample->c->size, sample->start.get()});
      }
    }
  }

  void populate() const {
    for (const Sample* sample = live_.front(); sample != nullptr; sample = sample->links.next) {
      Os::populate(Layout::open_pages(*sample));
    }
  }

  // At a limit.
  void give_up_idle(bool quarantine) {
    while (quarantine && !held_.empty()) let_go();
    places_.unmap_vacant(*ground_);
  }

  // The address space that this would return.
  [[nodiscard]] size_t idle_bytes() const { return held_bytes_ + places_.vacant_bytes(); }

  void add_to(Statistics& statistics) const {
    statistics.small_blocks += live_.size();
    for (const ClassPlan& c : Plan::classes) {
      statistics.small_in_use += size_t{live_in_[c.index]} * c.size;
      statistics.small_mapped += size_t{live_in_[c.index]} * round_up(c.size, Plan::page_size);
    }
  }

 private:
  friend struct temper::Inspector;
  using Layout = SampleLayout<Plan>;
  using OnePlaces = Places<Plan, Os>;

  static constexpr size_t kMostHeld = Plan::sample_blocks * 8 * Plan::page_size;

  void write_canary(const Sample& sample) const {
    const Range canary = Layout::canary(sample);
    if (canary.bytes != 0) canary_->write(canary.start, canary.bytes);
  }

  // The canary is whole, and the rest of the open pages is still zero.
  [[nodiscard]] bool is_intact(const Sample& sample) const {
    if constexpr (!Plan::canaries) return true;
    const Range pages = Layout::open_pages(sample), canary = Layout::canary(sample);
    if (canary.bytes != 0 && !canary_->intact(canary.start, canary.bytes)) return false;
    const uintptr_t rest = round_up(canary.end(), 16);
    for (uintptr_t at = canary.end(); at < rest; at++) {
      if (*static_cast<const char*>(as_pointer(at)) != 0) return false;
    }
    const auto is_zero = [](Range range) { return range.bytes == 0 || Os::is_zero(range); };
    return is_zero(between(pages.start, sample.start.get())) && is_zero(between(rest, pages.end()));
  }

  // For a block that is still in use. The program may have shut its pages. Where it asked for whole
  // pages, it may also have discarded or mapped over the last, and the canary with it.
  [[nodiscard]] bool is_surely_broken(const Sample& sample) const {
    const Range pages = Layout::open_pages(sample), canary = Layout::canary(sample);
    const Range last = between(round_down(canary.start, Plan::page_size), pages.end());
    if (!Os::readable({pages.start, Plan::page_size})) return false;
    if ((last.bytes != 0 && !Os::readable(last)) || is_intact(sample)) return false;
    if (sample.start.get() != pages.start) return true;
    return !Canary<Plan>::is_erased(canary.start, canary.bytes) && Os::is_anonymous(last);
  }

  void let_go() {
    Sample& oldest = *held_.front();
    held_.remove(&oldest, OnePlaces::links);
    held_bytes_ -= oldest.place.bytes;
    places_.give_back(oldest, *ground_);
  }

  Ground<Plan, Os>* ground_ = nullptr;
  const Canary<Plan>* canary_ = nullptr;
  IndexList<Sample*> live_;
  IndexList<Sample*> held_;
  size_t held_bytes_ = 0;
  uint32_t live_in_[Plan::class_count] = {};
  OnePlaces places_;
};

}  // namespace temper
