// One operation on a bitmap, a list or a cache, from any state that keeps its invariant.
#include "bin_invariant.h"

namespace temper {
namespace {

// Invariant: `first_open` names a word, and every word below it is full.
struct AnyBitmap {
  explicit AnyBitmap(size_t most_slots)
      : slots(1 + any_below("slots - 1", most_slots)),
        words(&any_object<uint64_t>("bitmap", Bitmap::bytes_for(slots))),
        first_open(static_cast<uint16_t>(any_below("first_open", (most_slots + 63) / 64))),
        watched(any_below("bit", most_slots)) {
    proof_assume(watched < slots && first_open < (slots + 63) / 64);
    const auto is_full = [](const void* all, size_t word) {
      return static_cast<const uint64_t*>(all)[word] == UINT64_MAX;
    };
    proof_each(words, first_open, sizeof *words, is_full, words);
  }

  [[nodiscard]] bool is_set(size_t bit) const { return (words[bit / 64] >> bit % 64 & 1) != 0; }

  void require_invariant() const {
    proof_require(first_open < (slots + 63) / 64, "first_open names a word");
    proof_require(watched / 64 >= first_open || is_set(watched), "words below first_open are full");
  }

  size_t slots;
  uint64_t* words;
  uint16_t first_open;
  size_t watched;
};

constexpr size_t most_slots() {
  size_t most = 0;
  for (const ClassPlan& c : Plan::classes) most = max<size_t>(most, c.slots);
  return most;
}

// A list of any length among 2^32 nodes: an arbitrary set of ids, in an arbitrary order.
//
// Invariant: each member but the back links to a later one that links back, and likewise towards
// the front. In a finite set that makes one chain, through all the members in their order.
struct AnyList {
  static bool was_member(SlabId id) { return id != 0 && (proof_ghost(0, id) & 1) != 0; }
  static bool was_before(SlabId a, SlabId b) {
    return static_cast<SlabId>(proof_ghost(1, a)) < static_cast<SlabId>(proof_ghost(1, b));
  }

  [[nodiscard]] bool holds_at(SlabId id, auto member, auto before) const {
    if (!member(id)) return true;
    const auto [previous, next] = nodes[id];
    const bool behind = member(previous) && before(previous, id) && nodes[previous].next == id;
    const bool ahead = member(next) && before(id, next) && nodes[next].previous == id;
    return (id == list.front() ? previous == 0 : behind) && (id == list.back() ? next == 0 : ahead);
  }

  [[nodiscard]] bool has_ends(auto member) const {
    return list.front() == 0 ? list.back() == 0 : member(list.front()) && member(list.back());
  }

  // The invariant holds at every node; the solver is told of those that matter.
  void assume_at(SlabId id) const { proof_assume(holds_at(id, was_member, was_before)); }

  void check(SlabId id, uint32_t growth, auto member, auto before, auto operation) {
    const auto watched = static_cast<SlabId>(any_bits("node", 32));
    proof_assume(has_ends(was_member));
    assume_at(watched);
    const Links<SlabId> links = nodes[watched];
    const auto size = static_cast<uint32_t>(list.size());

    operation([this](SlabId node) -> Links<SlabId>& {
      proof_require(node != 0, "no link is followed past an end");
      return nodes[node];
    });
    proof_require(has_ends(member) && list.size() == size + growth, "the ends and size are right");
    proof_require(holds_at(watched, member, before), "each node has its neighbours");
    proof_require(
        was_member(watched) || watched == id ||
            (nodes[watched].previous == links.previous && nodes[watched].next == links.next),
        "nodes of other lists are left alone");
  }

  Links<SlabId>* nodes = &any_object<Links<SlabId>>("nodes", sizeof(Links<SlabId>) << 32);
  IndexList<SlabId>& list = any_object<IndexList<SlabId>>("list");
};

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
size_t drawn;

// cache.choices proves that the real stream keeps this contract.
struct AnyChoice : Linux {
  struct Random {
    [[nodiscard]] bool ready() const { return (filled & 1) != 0; }
    size_t pick(size_t bound) {
      proof_require(is_power_of_two(bound) && bound <= 256, "one byte can make the choice");
      return take(any_below("pick", 256), bound);
    }
    size_t draw(size_t bound) { return take(proof_any("draw", kLongest.shuffle), bound); }
    size_t take(size_t number, size_t bound) {
      proof_require(ready() && bound != 0, "the stream is ready");
      proof_assume(number < bound);
      filled = 0;
      return drawn = number;
    }
    size_t filled;
  };
};

// A class's bin. Past the last class: any bin no longer than the longest, anywhere in a cache.
struct AnyBin {
  using AnyCache = Cache<Plan, AnyChoice>;

  explicit AnyBin(size_t index) {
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
    const auto with_lanes = Inspector::with_lanes(cache);
    c.lanes = static_cast<uint32_t>(proof_any("lanes", kMostLanes));
    proof_assume(c.lanes == 0 ||
                 (c.index < with_lanes.classes && c.magazine <= with_lanes.magazine));
    proof_assume(c.bin_at + places(c) <= Plan::cache_entries);
  }

  ClassPlan c{}, most = kLongest;
  AnyCache& cache = any_object<AnyCache>("cache", AnyCache::bytes());
};

}  // namespace

// The case is how many full words follow `first_open`. No word below that is touched.
PROOF bitmap_take_one(size_t full) {
  const size_t length = (most_slots() + 63) / 64;
  auto* words = &any_object<uint64_t>("bitmap", length * sizeof(uint64_t));
  const size_t first = any_below("first_open", length - full), last = first + full;
  for (size_t i = 0; i < full; i++) words[first + i] = UINT64_MAX;
  const uint64_t before = words[last];
  proof_assume(before != UINT64_MAX);

  auto first_open = static_cast<uint16_t>(first);
  size_t visits = 0, taken = 0;
  proof_begin();
  Bitmap(words, first_open).take_lowest(1, [&](size_t bit) {
    taken = bit;
    visits++;
  });
  proof_end();
  proof_permit(words + first, (full + 1) * sizeof *words, true);
  proof_footprint("a search reads no further than it must");
  const uint64_t lowest_clear = ~before & (before + 1);
  proof_require(visits == 1 && taken / 64 == last && uint64_t{1} << taken % 64 == lowest_clear,
                "the lowest clear bit is taken");
  proof_require(words[last] == (before | lowest_clear), "just that bit is set");
  for (size_t i = 0; i < full; i++)
    proof_require(words[first + i] == UINT64_MAX, "and none cleared");
  proof_require(first_open <= last, "words below first_open are full");
}

// The case is the direction: 1 is upward.
PROOF bitmap_take_within(size_t upward) {
  constexpr size_t kSlots = 192, kBatch = 2;
  AnyBitmap map(kSlots);
  const size_t begin = any_below("begin", kSlots), end = 1 + any_below("end - 1", kSlots);
  proof_assume(begin < end && end <= map.slots);
  const bool was_set = map.is_set(map.watched);
  size_t visits = 0;
  bool visited = false;
  const auto visit = [&](size_t bit) {
    proof_require(bit >= begin && bit < end, "slots are the lane's");
    proof_require(bit != map.watched || !(was_set || visited), "a slot is free, and taken once");
    visited |= bit == map.watched;
    return ++visits < kBatch;
  };
  Bitmap bitmap(map.words, map.first_open);
  upward != 0 ? bitmap.take_within<true>(begin, end, visit)
              : bitmap.take_within<false>(begin, end, visit);
  proof_require(map.is_set(map.watched) == (was_set || visited), "just those bits are set");
  proof_require(visits == kBatch || map.watched - begin >= end - begin || map.is_set(map.watched),
                "a lane runs out only when it is full");
  map.require_invariant();
}

PROOF bitmap_take_batch(size_t slots) {
  constexpr size_t kBatch = 3;
  AnyBitmap map(slots);
  for (size_t i = 0, least = 0; i < kBatch; i++) {
    const size_t bit = any_below("clear bit", slots);
    proof_assume(bit >= least && bit < map.slots && !map.is_set(bit));
    least = bit + 1;
  }
  const bool was_set = map.is_set(map.watched);
  size_t visits = 0, past_last = 0;
  bool visited = false;
  Bitmap(map.words, map.first_open).take_lowest(kBatch, [&](size_t bit) {
    proof_require(bit >= past_last && bit < map.slots, "slots are the slab's, in rising order");
    past_last = bit + 1;
    visited |= bit == map.watched;
    visits++;
  });
  proof_require(visits == kBatch, "as many slots are taken as were asked for");
  proof_require(visited == (!was_set && map.watched < past_last), "the lowest clear bits go");
  proof_require(map.is_set(map.watched) == (was_set || visited), "just those bits are set");
  map.require_invariant();
}

PROOF bitmap_clear(size_t /*only*/) {
  AnyBitmap map(most_slots());
  const size_t bit = any_below("cleared", most_slots());
  proof_assume(bit < map.slots);
  const bool was_set = map.is_set(map.watched);
  Bitmap(map.words, map.first_open).clear(bit);
  proof_require(map.is_set(map.watched) == (was_set && map.watched != bit),
                "just that bit is cleared");
  map.require_invariant();
}

PROOF list_push(size_t /*only*/) {
  AnyList any;
  const auto id = static_cast<SlabId>(any_bits("id", 32));
  proof_assume(id != 0 && !AnyList::was_member(id));
  any.assume_at(any.list.back());
  any.check(
      id, 1, [&](SlabId node) { return node == id || AnyList::was_member(node); },
      [&](SlabId a, SlabId b) { return a != id && (b == id || AnyList::was_before(a, b)); },
      [&](auto at) { any.list.push_back(id, at); });
}

PROOF list_remove(size_t /*only*/) {
  AnyList any;
  const auto id = static_cast<SlabId>(any_bits("id", 32));
  proof_assume(AnyList::was_member(id));
  for (const SlabId near : {id, any.nodes[id].previous, any.nodes[id].next}) any.assume_at(near);
  any.check(
      id, UINT32_MAX, [&](SlabId node) { return node != id && AnyList::was_member(node); },
      AnyList::was_before, [&](auto at) { any.list.remove(id, at); });
}

PROOF cache_take(size_t index) {
  auto [c, most, cache] = AnyBin(index);
  const BinInvariant bin(cache, c, most);
  const size_t choices = size_t{1} << proof_any("logarithm of the choices", 8);
  proof_assume(choices <= c.choices);
  const bool able = cache.count(c) >= choices && cache.random.ready();
  Slot slot{};
  proof_begin();
  const bool taken = cache.try_take(c, choices, slot);
  proof_end();
  permit_bin(cache, c, taken);
  proof_footprint("a take keeps to its own bin");
  proof_require(taken == able, "a take fails only for want of slots or random bytes");
  if (taken) bin.require_taken(slot);
}

PROOF cache_put(size_t index) {
  auto [c, most, cache] = AnyBin(index);
  const BinInvariant bin(cache, c, most);
  const Slot slot = {proof_any("slot"), static_cast<Cell*>(as_pointer(proof_any("cell")))};
  const bool able = !cache.is_full(c) && (c.shuffle == 0 || cache.random.ready());
  bin.assume_absent(slot);
  proof_begin();
  const bool kept = cache.try_put(c, slot);
  proof_end();
  permit_bin(cache, c, kept);
  proof_footprint("a put keeps to its own bin");
  proof_require(kept == able, "a put fails only for want of room or random bytes");
  if (!kept) return;
  bin.require_put(slot, drawn);
  bin.require_queue_order();
}

PROOF random_range(size_t index) {
  const ClassPlan& c = Plan::classes[index];
  auto& random = any_object<RandomStream>("stream");
  size_t& left = Inspector::bytes_left(random);
  left = proof_any("bytes left", Inspector::kRandomBytes);
  proof_assume(random.ready());
  const size_t choices = c.choices >> any_bits("halvings", 4);
  if (c.shuffle != 0 && any_bool("draw")) {
    proof_require(random.draw(c.shuffle) < c.shuffle, "a draw is in range");
  } else if (choices != 0) {
    proof_require(random.pick(choices) < choices, "a pick is in range");
  }
  proof_require(left <= Inspector::kRandomBytes, "the stream keeps to its buffer");
}

}  // namespace temper
