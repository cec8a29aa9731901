// A cache's bin in any state that keeps its invariant, and what a take or a put must make of it.
//
// Invariant: the counters are in range, and the occupied entries are distinct slots, marked as
// remote only in quarantine. Two arbitrary functions of an address stand for the set of those
// slots: one gives the place that a slot had, and one its cell. Each claim is about arbitrary
// places, and so about all of them.
#pragma once

#include "contracts.h"

namespace temper {

constexpr Slot unmarked(Slot slot) { return OneCache::unmarked(slot); }

constexpr size_t places(const ClassPlan& c) { return size_t{c.magazine} + c.queue + c.shuffle; }

// `most` is no shorter than the class in any stage.
inline void set_any_counters(OneCache& cache, const ClassPlan& c, const ClassPlan& most) {
  const auto up_to = [](const char* name, uint32_t bound, uint32_t constant_bound) {
    const auto number = static_cast<uint32_t>(proof_any(name, constant_bound));
    proof_assume(number <= bound);
    return number;
  };
  Bin& bin = cache.bins_[c.index];
  bin.limit = up_to("limit", c.magazine, most.magazine);
  bin.count.set(up_to("count", bin.limit, most.magazine));
  bin.head = up_to("head", max(c.queue, 1U) - 1, max(most.queue, 1U) - 1);
  bin.held.set(static_cast<uint32_t>(proof_any("held", places(most))));
  cache.random.left_ = proof_any("random bytes", kRandomBytes);
}

constexpr ClassPlan longest_stages() {
  ClassPlan most{};
  for (const ClassPlan& c : Plan::classes) {
    most.magazine = max(most.magazine, c.magazine);
    most.choices = max(most.choices, c.choices);
    most.queue = max(most.queue, c.queue);
    most.shuffle = max(most.shuffle, c.shuffle);
  }
  return most;
}

constexpr ClassPlan kLongest = longest_stages();

// A class's bin. Past the last class: any bin no longer than the longest, anywhere in a cache.
struct AnyBin {
  explicit AnyBin(size_t index) {
    rely_on_random_stream();
    if (index < Plan::class_count) {
      c = most = Plan::classes[index];
    } else {
      choose_any();
    }
    set_any_counters(cache, c, most);
  }

  void choose_any() {
    c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
    c.bin_at = static_cast<uint32_t>(proof_any("bin_at", Plan::cache_entries));
    c.magazine = static_cast<uint32_t>(1 + any_below("magazine - 1", kLongest.magazine));
    c.queue = static_cast<uint32_t>(proof_any("queue", kLongest.queue));
    c.shuffle = static_cast<uint32_t>(proof_any("shuffle", kLongest.shuffle));
    c.choices = 1U << proof_any("logarithm of its choices", __builtin_ctz(kLongest.choices));
    proof_assume(c.choices <= c.magazine);
    const auto with_lanes = OneCache::kWithLanes;
    c.lanes = static_cast<uint32_t>(proof_any("lanes", kMostLanes));
    proof_assume(c.lanes == 0 ||
                 (c.index < with_lanes.classes && c.magazine <= with_lanes.magazine));
    proof_assume(c.bin_at + places(c) <= Plan::cache_entries);
  }

  ClassPlan c{}, most = kLongest;
  OneCache& cache = any_object<OneCache>("cache", OneCache::bytes());
};

// A call that the cache does not serve may only read the counters.
inline void permit_bin(OneCache& cache, const ClassPlan& c, bool served) {
  proof_permit(&cache.bins_[c.index], sizeof(Bin), served);
  proof_permit(&cache.random, sizeof cache.random, served);
  if (served && c.lanes != 0) proof_permit(cache.picks_[c.index], c.magazine, true);
  if (served) proof_permit(cache.magazine(c), places(c) * sizeof(Slot), true);
}

class BinInvariant {
 public:
  BinInvariant(OneCache& cache, const ClassPlan& c, const ClassPlan& most)
      : c_(c),
        bin_(cache.bins_[c.index]),
        entries_(cache.magazine(c)),
        places_(places(c)),
        count_(bin_.count.get()),
        limit_(bin_.limit),
        held_(bin_.held.get()),
        head_(bin_.head),
        watched_(any_below("place", places(most))),
        other_(any_below("other place", places(most))) {
    proof_assume(watched_ < places_ && other_ < places_);
    proof_each(entries_, places_, sizeof(Slot), is_named, this);
    was_occupied_ = occupied(watched_);
    was_ = entries_[watched_];
  }

  void assume_absent(Slot slot) const {
    proof_assume(place_of(slot) == places_ && has_its_cell(slot));
  }

  void require_taken(Slot slot) const {
    require_invariant(places_);
    const size_t place = place_of(slot);
    proof_require(place < count_ && is_fit(place, slot), "a slot comes from the magazine");
    proof_require(bin_.count.get() == count_ - 1 && bin_.held.get() == held_, "one slot leaves");
    proof_require(!holds(watched_, slot), "a slot that is taken is gone from the cache");
    proof_require(!was_occupied_ || was_ == slot || holds(watched_, was_) || holds(place, was_),
                  "no slot is lost");
    proof_require(bin_.head == head_ && bin_.limit == limit_ &&
                      (watched_ < limit_ || entries_[watched_] == was_),
                  "the quarantine and the outbox are left alone");
  }

  void require_put(Slot slot, size_t drawn) const {
    require_invariant(places_ + 1);
    const size_t oldest = c_.magazine + head_;
    const size_t entrance = c_.shuffle != 0 ? c_.magazine + c_.queue + drawn : oldest;
    proof_require(places_ == c_.magazine ? came_out(slot) : holds(entrance, slot),
                  "a freed slot enters the first stage that there is");
    proof_require(bin_.count.get() + bin_.held.get() == count_ + held_ + 1, "one slot is added");
    if (!was_occupied_ || holds(watched_, was_)) return;
    if (watched_ >= c_.magazine + c_.queue) {
      proof_require(c_.queue == 0 ? came_out(was_) : holds(oldest, was_),
                    "the shuffle feeds the queue");
    } else {
      proof_require(watched_ == oldest, "only the oldest slot leaves the queue");
      proof_require(came_out(was_), "the oldest slot goes to the magazine or the outbox");
    }
  }

  // The slot that enters the queue becomes its newest, and each other moves one place nearer out.
  void require_queue_order() const {
    if (c_.queue == 0 || watched_ != c_.magazine + head_) return;
    const bool entered = !(entries_[watched_] == was_);
    proof_require(bin_.head == (entered ? (head_ + 1 < c_.queue ? head_ + 1 : 0) : head_),
                  "the queue is first in, first out");
  }

 private:
  static size_t place_of(Slot slot) { return proof_ghost(0, unmarked(slot).address); }
  static bool has_its_cell(Slot slot) {
    return proof_ghost(1, unmarked(slot).address) == as_address(slot.cell) && slot.cell != nullptr;
  }

  static bool is_named(const void* context, size_t place) {
    const auto& self = *static_cast<const BinInvariant*>(context);
    const Slot slot = self.entries_[place];
    return !self.occupied(place) || (place_of(slot) == place && self.is_fit(place, slot));
  }

  [[nodiscard]] bool occupied(size_t place) const {
    if (place >= c_.magazine) return entries_[place].cell != nullptr;
    return place < bin_.count.get() || place >= bin_.limit;
  }

  [[nodiscard]] bool is_fit(size_t place, Slot slot) const {
    return has_its_cell(slot) && (place >= c_.magazine || slot == unmarked(slot));
  }

  [[nodiscard]] bool came_out(Slot slot) const {
    return holds(slot == unmarked(slot) ? count_ : limit_ - 1, unmarked(slot));
  }

  [[nodiscard]] bool holds(size_t place, Slot slot) const {
    return occupied(place) && entries_[place] == slot;
  }

  void require_invariant(size_t known) const {
    proof_require(bin_.count.get() <= bin_.limit && bin_.limit <= c_.magazine &&
                      bin_.head < max(c_.queue, 1U),
                  "the bin's counters stay in range");
    if (!occupied(watched_)) return;
    const Slot slot = entries_[watched_];
    proof_require(place_of(slot) < known && is_fit(watched_, slot), "no entry is made up");
    proof_require(
        other_ == watched_ || !occupied(other_) || place_of(entries_[other_]) != place_of(slot),
        "no slot is in the cache twice");
  }

  const ClassPlan& c_;
  const Bin& bin_;
  const Slot* entries_;
  size_t places_, count_, limit_, held_, head_;
  size_t watched_, other_;
  bool was_occupied_ = false;
  Slot was_{};
};

}  // namespace temper
