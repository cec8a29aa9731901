// One operation on a cache's bin, from any state that keeps its invariant.
#include "bin_invariant.h"

namespace temper {
namespace {

// Any range of a bin that Arenas::give_back() has been given, which it may reorder.
struct Flush {
  const ClassPlan* c;
  Slot* entries;
  size_t watched;
  Slot was;
  size_t times_given, slots_given;
  bool as_remote;
  const void* anything = nullptr;
} flushing;

void give_back(void* /*arenas*/, const ClassPlan& c, Slot* slots, size_t count, bool are_remote) {
  const size_t first = (as_address(slots) - as_address(flushing.entries)) / sizeof(Slot);
  proof_require(&c == flushing.c && first <= c.magazine && count <= c.magazine - first,
                "only entries of the magazine's array go back");
  if (flushing.watched - first < count) {
    proof_require(flushing.entries[flushing.watched] == flushing.was, "they go back as they were");
    flushing.times_given++;
    flushing.as_remote = are_remote;
  }
  flushing.slots_given += count;
  __builtin_memmove(slots, flushing.anything, count * sizeof(Slot));
}

size_t slots_got;

}  // namespace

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
  bin.require_put(slot, last_drawn);
  bin.require_queue_order();
}

PROOF cache_flush(size_t index) {
  auto [c, most, cache] = AnyBin(index);
  const Bin& bin = cache.bins_[c.index];
  const size_t count = bin.count.get(), limit = bin.limit, held = bin.held.get();
  const size_t outgoing = cache.in_use(c) ? c.magazine - limit : 0;
  const size_t keep = proof_any("keep", most.magazine), watched = any_below("place", most.magazine);
  proof_assume(watched < c.magazine && outgoing <= held && (cache.in_use(c) || limit == 0));
  flushing = {&c, cache.magazine(c), watched, cache.magazine(c)[watched], 0, 0, false};
  const void* anything = flushing.anything = proof_object("anything", most.magazine * sizeof(Slot));
  replace("Arenas::give_back", give_back);
  proof_begin();
  any_object<SmallHeap<Plan, Process>>("small heap").flush(cache, c, keep);
  proof_end();
  proof_permit(&cache.calls_[c.index], sizeof *cache.calls_, false);
  proof_permit(&bin, sizeof bin, true);
  proof_permit(cache.magazine(c), c.magazine * sizeof(Slot), true);
  proof_permit(anything, most.magazine * sizeof(Slot), false);
  proof_footprint("a flush keeps to its own bin");
  const size_t surplus = excess(count, keep);
  const bool is_outgoing = watched + outgoing >= c.magazine;
  proof_require(flushing.times_given == (is_outgoing || watched < surplus ? 1 : 0) &&
                    flushing.as_remote == is_outgoing && flushing.slots_given == outgoing + surplus,
                "the outbox and the oldest slots go back, each once");
  proof_require(
      watched < surplus || watched >= count || cache.magazine(c)[watched - surplus] == flushing.was,
      "the others stay, in their order");
  proof_require(bin.count.get() == count - surplus && bin.held.get() == held - outgoing &&
                    bin.limit == limit + outgoing,
                "the counters follow");
}

// Invariant: a batch and the choices together fit the magazine.
PROOF cache_refill(size_t index) {
  auto [c, most, cache] = AnyBin(index);
  const size_t have = cache.count(c);
  const auto fits = [&](size_t batch) { return c.choices + batch <= c.magazine; };
  proof_assume(have < c.choices && cache.bins_[c.index].limit == c.magazine);
  proof_assume(fits(cache.batches_[c.index]));
  flushing = {&c, cache.magazine(c), have, {}, 0, 0, false};
  static OneCache* the_cache;
  the_cache = &cache;
  replace(
      "SmallHeap::flush", +[](void*, void*, const ClassPlan& of, size_t keep) {
        proof_require(keep >= of.magazine, "before a refill only the outbox is emptied");
      });
  replace(
      "Arenas::take",
      +[](void*, size_t, const ClassPlan& of, Slot* out, size_t wanted, const Pick* picks) {
        const size_t before = flushing.watched;
        proof_require(&of == flushing.c && out == flushing.entries + before &&
                          before + wanted >= of.choices && wanted <= of.magazine - before,
                      "a batch fills the choices, and fits after the slots that there are");
        proof_require(picks == (of.lanes != 0 ? &the_cache->picks_[of.index][0] + before : nullptr),
                      "each slot of a batch has the pick for its count");
        slots_got = proof_any("slots got", UINT16_MAX);
        proof_assume(slots_got <= wanted);
        return slots_got;
      });
  replace(
      "Cache::try_take", +[](OneCache& from, const ClassPlan& of, size_t choices) {
        const size_t count = from.count(of);
        proof_require(count == flushing.watched + slots_got && from.random.ready(),
                      "the magazine gains just the batch");
        proof_require(is_power_of_two(choices) && choices <= min<size_t>(count, of.choices) &&
                          (choices == of.choices || 2 * choices > count),
                      "the choice is as wide as the slots allow");
        flushing.times_given++;
        return true;
      });
  proof_loop("Cache::refill", 0, [](bool given) {
    if (given) proof_set_local("i", proof_any("slots left", UINT16_MAX));
    holds(given, proof_local("i") <= slots_got, "only the batch is looked at");
  });
  any_object<SmallHeap<Plan, Process>>("small heap").take_from(cache, 0, c);
  proof_require(flushing.times_given == (have + slots_got != 0 ? 1 : 0), "any slot will serve");
  proof_require(fits(cache.batches_[c.index]), "the next batch fits too");
}

}  // namespace temper
