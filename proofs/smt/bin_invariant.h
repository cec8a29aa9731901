// A cache's bin for one arbitrary class: its counters are in range, and its entries agree with who
// owns each slot. An entry is marked as remote only in quarantine.
//
// `held` counts the outbox and the quarantine's occupied places. That is shown a step at a time:
// it changes as the places do. What follows from being such a count is taken from arithmetic.
#pragma once

#include "ownership.h"

namespace temper {

constexpr size_t places(const ClassPlan& c) { return size_t{c.magazine} + c.queue + c.shuffle; }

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

inline ClassPlan longest = longest_stages();  // no shorter than the class in any stage

// The class with that index. Past the last: any no longer than the longest, anywhere in a cache.
inline const ClassPlan& choose_class(size_t index) {
  static ClassPlan c;
  the_class = &c;
  if (index < Plan::class_count) return c = longest = Plan::classes[index];
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  c.size = static_cast<uint32_t>(OneCache::kAnyCold ? any_bits("size", 31) : 0);
  c.bin_at = static_cast<uint32_t>(proof_any("bin_at", Plan::cache_entries));
  c.magazine = static_cast<uint32_t>(1 + any_below("magazine - 1", longest.magazine));
  c.queue = static_cast<uint32_t>(proof_any("queue", longest.queue));
  c.shuffle = static_cast<uint32_t>(proof_any("shuffle", longest.shuffle));
  c.choices = 1U << proof_any("logarithm of its choices", __builtin_ctz(longest.choices));
  proof_assume(c.choices <= c.magazine);
  const auto with_lanes = OneCache::kWithLanes;
  c.has_twin = Plan::thread_caches && any_bool("it has a twin");
  c.is_twin = c.index != 0 && any_bool("it is a twin");
  c.lanes = static_cast<uint16_t>(proof_any("lanes", kMostLanes));
  proof_assume(c.lanes == 0 || (c.index < with_lanes.classes && c.magazine <= with_lanes.magazine));
  proof_assume(c.bin_at + places(c) <= Plan::cache_entries || Plan::cache_entries == 0);
  return c;
}

// For a proof with several caches. The checker is slow to find out by itself which one is meant.
inline OneCache* all_caches[4];

template <class Action>
void with_plain(const OneCache* cache, Action action) {
  if (all_caches[0] == nullptr) return action(*cache);
  bool is_known = false;
  for (const OneCache* each : all_caches) {
    if (cache == each) action(*each), is_known = true;
  }
  proof_require(is_known, "no cache is made up");
}

struct Counters {
  explicit Counters(const OneCache& of) {
    with_plain(&of, [&](const OneCache& cache) {
      const size_t index = the_class->index;
      const Bin& bin = cache.bins_[index];
      count = bin.count.get(), limit = bin.limit, head = bin.head, held = bin.held.get();
      calls = cache.calls_[index], batch = cache.batches_[index];
      random_bytes = cache.random.left_, in_use = calls == OneCache::kInUse;
    });
  }

  [[nodiscard]] size_t outgoing() const { return in_use ? the_class->magazine - limit : 0; }
  [[nodiscard]] size_t waiting() const { return held - outgoing(); }  // in quarantine
  [[nodiscard]] bool is_flushed() const { return count == 0 && outgoing() == 0; }

  size_t count = 0, limit = 0, head = 0, held = 0, calls = 0, batch = 0, random_bytes = 0;
  bool in_use = false;
};

// The one cache whose entries a proof has in its memory, if there is one.
inline OneCache* open_cache;

inline bool is_open(const OneCache& cache) { return open_cache != nullptr && &cache == open_cache; }

inline Slot& entry_at(size_t place) { return open_cache->magazine(*the_class)[place]; }

inline bool is_occupied(size_t place) {
  const Counters bin(*open_cache);
  if (place >= the_class->magazine) return bool(entry_at(place));
  return place < bin.count || (bin.in_use && place >= bin.limit);
}

inline bool is_sound_entry(const void* /*context*/, size_t place) {
  const bool is_its_place = tracked.is_in(open_cache) && place == tracked.place;
  if (!is_occupied(place)) return !is_its_place;
  const Slot entry = entry_at(place);
  return Counters(*open_cache).in_use &&
         agrees_with_entry(place < the_class->magazine ? entry : unmarked(entry), is_its_place);
}

inline size_t any_place(const char* name) {
  const size_t place = any_below(name, places(longest));
  proof_assume(place < places(*the_class));
  return place;
}

// `calls` is the most that a bin which is not in use has counted.
inline void holds_of_counters(bool given, const OneCache& cache, size_t calls) {
  const ClassPlan& c = *the_class;
  const Counters bin(cache);
  holds(given, bin.count <= bin.limit && bin.limit <= c.magazine && bin.head < max(c.queue, 1U),
        "the bin's counters stay in range");
  holds(given, bin.held >= bin.outgoing(), "the outbox is counted");
  holds(given,
        bin.in_use ||
            (bin.limit == 0 && bin.held == 0 && !tracked.is_in(&cache) && bin.calls <= calls),
        "a bin that is not in use is empty");
  holds(given, c.choices + bin.batch <= c.magazine, "the next batch fits");
  holds(given, bin.random_bytes <= kRandomBytes, "the stream keeps to its buffer");
}

inline void holds_of_entries(bool given) {
  const ClassPlan& c = *the_class;
  if (!given) {
    proof_require(!tracked.is_in(open_cache) ||
                      (tracked.place < places(c) && is_sound_entry(nullptr, tracked.place)),
                  "no slot is lost");
    return proof_require(is_sound_entry(nullptr, probe),
                         "a bin names just the slots that its cache owns, each once");
  }
  tracked.array = &entry_at(0);
  tracked.place = tracked.is_in(open_cache) ? any_place("its place") : kNowhere;
  proof_each(&entry_at(0), places(c), sizeof(Slot), is_sound_entry, nullptr);
  proof_assume(!tracked.is_in(open_cache) || is_sound_entry(nullptr, tracked.place));
  proof_assume(is_sound_entry(nullptr, probe));
  proof_assume(Counters(*open_cache).waiting() <= size_t{c.queue} + c.shuffle);
}

inline void holds_of_bin(bool given, const OneCache& cache, size_t calls = Plan::warm_up_calls) {
  holds_of_counters(given, cache, calls);
  if (is_open(cache)) holds_of_entries(given);
}

// Numbers of few bits spare the solver. The invariant allows no others.
inline void set_any_counters(OneCache& cache) {
  Bin& bin = cache.bins_[the_class->index];
  bin.limit = static_cast<uint32_t>(proof_any("limit", longest.magazine));
  bin.count.set(static_cast<uint32_t>(proof_any("count", longest.magazine)));
  bin.head = static_cast<uint32_t>(proof_any("head", max(longest.queue, 1U) - 1));
  bin.held.set(static_cast<uint32_t>(proof_any("held", places(longest))));
  cache.random.left_ = proof_any("random bytes", kRandomBytes);
}

inline void forget_cache(const OneCache* of) {
  with_plain(of, [](const OneCache& cache) { proof_forget(&cache); });
}

// What a function may do to a cache without a contract for it.
inline void permit_bookkeeping(const OneCache& cache) {
  proof_permit(&cache, sizeof cache, false);
  proof_permit(&cache.random, sizeof cache.random, true);
  proof_permit(cache.calls_, sizeof cache.calls_, true);
  proof_permit(cache.batches_, sizeof cache.batches_, true);
  for (const Bin& bin : cache.bins_) proof_permit(&bin.ragged, sizeof bin.ragged, true);
}

}  // namespace temper
