// One operation on a bitmap of any length, from any state that keeps its invariant.
#include "world.h"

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

// A walk along a lane, which may stop at any slot.
struct Walk {
  [[nodiscard]] size_t steps() const { return (end - 1) / 64 - begin / 64 + 1; }
  [[nodiscard]] size_t word(size_t step) const {
    return upward ? begin / 64 + step : (end - 1) / 64 - step;
  }
  [[nodiscard]] bool has_passed(size_t step) const {
    return upward ? map->watched / 64 < word(step) : map->watched / 64 + step > word(0);
  }
  [[nodiscard]] bool has_watched() const { return map->watched - begin < end - begin; }

  const AnyBitmap* map;
  size_t begin, end;
  bool upward, was_set, visited, stopped;
} walk;

void between_words(bool given) {
  const size_t step = proof_local("step");
  const bool is_due = walk.has_watched() && walk.has_passed(step) && !walk.was_set;
  holds(given, step <= walk.steps() && !walk.stopped, "it keeps to the lane's words");
  holds(given, walk.visited == is_due, "each free slot that it passed was taken");
  holds(given, walk.map->is_set(walk.map->watched) == (walk.was_set || is_due), "and is marked");
}

void within_a_word(bool given) {
  const size_t step = proof_local("step"), word = walk.word(step), watched = walk.map->watched;
  const uint64_t open = proof_local("open");
  const uint64_t lane = bits_below(walk.end, word) & ~bits_below(walk.begin, word);
  const bool is_behind =
      watched / 64 == word ? (open >> watched % 64 & 1) == 0 : walk.has_passed(step);
  holds(given, (open & ~(lane & ~walk.map->words[word])) == 0, "what is open is the lane's");
  holds(given, walk.visited == (walk.has_watched() && is_behind && !walk.was_set),
        "each free slot that it passed was taken");
  holds(given, proof_local("wanted") == (walk.stopped ? 0 : 1), "it stops when it is told to");
}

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
  Bitmap(words, first_open).take_lowest(1, [&](size_t, size_t bit) {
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
  AnyBitmap map(most_slots());
  const size_t begin = any_below("begin", most_slots()), end = proof_any("end", most_slots());
  proof_assume(begin < end && end <= map.slots);
  walk = {&map, begin, end, upward != 0, map.is_set(map.watched), false, false};
  const auto visit = [](size_t bit) {
    proof_require(bit >= walk.begin && bit < walk.end && !walk.stopped, "slots are the lane's");
    const bool is_watched = bit == walk.map->watched;
    proof_require(!is_watched || !(walk.was_set || walk.visited), "a slot is free, and taken once");
    walk.visited |= is_watched;
    return !(walk.stopped = any_bool("it is the last"));
  };
  proof_loop("Bitmap::take_within", 0, between_words);
  proof_loop("Bitmap::take_within", 1, within_a_word);
  Bitmap bitmap(map.words, map.first_open);
  upward != 0 ? bitmap.take_within<true>(begin, end, visit)
              : bitmap.take_within<false>(begin, end, visit);
  proof_require(map.is_set(map.watched) == (walk.was_set || walk.visited), "just those are set");
  proof_require(walk.stopped || !walk.has_watched() || map.is_set(map.watched),
                "a lane runs out only when it is full");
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

}  // namespace temper
