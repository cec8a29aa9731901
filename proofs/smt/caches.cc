// The contract of each operation on a bin, from any state that keeps the invariant; and the order
// in which a bin lets its slots go. The case is the class, as choose_class() takes it.
#include <utility>

#include "bin_contracts.h"

namespace temper {
namespace {

Small* small;
OneCache* other;  // any cache that is not the one at hand

// With `is_open` false the entries are out of reach, but for the contracts.
OneCache& any_bin(size_t index, const char* subject, bool is_open = true) {
  choose_class(index);
  rely_on_bins(), proof_subject(subject);
  // A plan with no caches still has the code that would empty them.
  const size_t bytes =
      OneCache::bytes() + (Plan::cache_entries == 0 ? places(longest) * sizeof(Slot) : 0);
  small = &any_object<Small>("small heap");
  other = &any_object<OneCache>("another cache");
  auto& cache = any_object<OneCache>("cache", is_open ? bytes : sizeof(OneCache));
  if (is_open) open_cache = &cache;
  set_any_counters(cache);
  track_any_slot(any_bool("its cache is this one") ? &cache : other, places(longest));
  proof_assume(probe < places(*the_class));
  proof_begin();
  return cache;
}

// A call that the cache does not serve may only read the counters.
void require_own_bin(OneCache& cache, bool served = true) {
  const ClassPlan& c = *the_class;
  proof_end();
  permit_all_before(other), permit_bookkeeping(*other);
  proof_permit(&cache, sizeof cache, false);
  proof_permit(&cache.bins_[c.index], sizeof(Bin), served);
  proof_permit(&cache.random, sizeof cache.random, served);
  proof_permit(&cache.calls_[c.index], sizeof *cache.calls_, served);
  proof_permit(&cache.batches_[c.index], sizeof *cache.batches_, served);
  if (c.lanes != 0) proof_permit(cache.picks_[c.index], c.magazine, served);
  proof_permit(cache.magazine(c), places(c) * sizeof(Slot), served);
  proof_footprint("an operation keeps to its own bin");
}

void require_only_contracts(const OneCache& cache) {
  proof_end(), permit_all_before(other), permit_bookkeeping(cache);
  proof_footprint("a bin changes only by its contracts");
}

bool is_quarantine(size_t place) { return place >= the_class->magazine; }

// What the watched place was before an operation.
struct Then {
  void require_same_quarantine(bool given = false) const {
    const Counters now(*open_cache);
    holds(given,
          now.head == bin.head && now.waiting() == bin.waiting() &&
              (!is_quarantine(probe) || entry_at(probe) == entry),
          "the quarantine is left alone");
  }

  Counters bin{*open_cache};
  Slot entry = entry_at(probe);
};

const Then* then;

// ---- Taking. The hot paths have a copy for each run of classes.

size_t chosen;

template <size_t kLeast>
bool take_as(OneCache& cache, size_t choices, Slot& slot) {
  return cache.try_take<kLeast>(*the_class, choices, slot);
}

template <size_t... kIndex>
bool take_in_copy(size_t copy, OneCache& cache, size_t choices, Slot& slot,
                  std::index_sequence<kIndex...> /*all*/) {
  constexpr decltype(&take_as<0>) kCopies[] = {take_as<Plan::classes[kIndex].size>..., take_as<0>};
  return kCopies[copy](cache, choices, slot);
}

// ---- Draining. Turns are the quarantine's places, in the order of leaving.

size_t turn;

size_t place_in_turn(size_t number) {
  const ClassPlan& c = *the_class;
  const size_t wrapped =
      then->bin.head + number - (then->bin.head + number < c.queue ? 0 : c.queue);
  return c.magazine + (number < c.queue ? wrapped : number);
}

size_t turn_of(size_t place) {
  const ClassPlan& c = *the_class;
  const size_t at = place - c.magazine;
  return at >= c.queue ? at : at - then->bin.head + (at >= then->bin.head ? 0 : c.queue);
}

OneCache* target;  // of the slots; null for the slabs

void while_draining(bool given, size_t next, size_t end) {
  if (given) {
    proof_forget(open_cache), set_any_counters(*open_cache), proof_forget(other);
    pass_to(any_owner(), any_bool("its cache is this one") ? open_cache : other);
    turn = next;
  }
  const Counters bin(*open_cache);
  holds(given,
        next <= end && bin.head == then->bin.head && bin.is_flushed() &&
            bin.in_use == then->bin.in_use,
        "it keeps to the quarantine");
  holds_of_bin(given, *open_cache);
  if (target != nullptr) holds_of_bin(given, *target);
  const bool is_free = tracked.is_outside() || (target != nullptr && tracked.is_in(target));
  const bool was_free = (at_first.is_outside() && at_first.is_of_the_class()) ||
                        (target != nullptr && at_first.is_in(target));
  const bool stays = tracked.is_in(open_cache) && turn_of(tracked.place) >= next;
  holds(given,
        at_first.is_in(open_cache) ? stays || is_free
        : was_free                 ? is_free
                                   : tracked.is_as(at_first),
        "each slot leaves in its turn");
  holds(given, !is_quarantine(probe) || turn_of(probe) >= next || !is_occupied(probe),
        "and its place is vacant then");
  if (!given) return;
  // As `held` is their count.
  if (next == size_t{the_class->queue} + the_class->shuffle) proof_assume(bin.held == 0);
  if (bin.held == 0) proof_assume(!is_occupied(probe) && !tracked.is_in(open_cache));
}

size_t any_turn(bool given, const char* variable) {
  if (given) proof_set_local(variable, proof_any("turn", places(longest)));
  return proof_local(variable);
}

bool is_shuffle, has_begun;

void follow_the_drain(size_t stage) {
  is_shuffle = stage != 0;
  replace(
      "Cache::drain::lambda", +[](void* closure, Slot* entry) {
        const size_t place = place_in_turn(turn), held = Counters(*open_cache).held;
        proof_require(entry == &entry_at(place), "the longest held leaves first");
        const bool was_occupied = bool(*entry);
        const Slot bystander = entry_at(probe);
        if (tracked.is_in(open_cache) && tracked.place == place) pass_to(Owner::kHand);
        const size_t its_place = tracked.place;
        body(closure, entry);
        if (tracked.is_in(open_cache)) tracked.place = its_place;
        proof_require(Counters(*open_cache).held == held - was_occupied &&
                          (probe == place || entry_at(probe) == bystander),
                      "the quarantine is counted");
      });
  // A loop starts from any state that keeps its invariant, so each can have a run of its own.
  proof_loop("Cache::drain", 0, [](bool given) {
    if (given && is_shuffle) return proof_set_local("i", the_class->queue);
    if (!is_shuffle) while_draining(given, any_turn(given, "i"), the_class->queue);
  });
  proof_loop("Cache::drain", 1, [](bool given) {
    if (given && !is_shuffle) proof_possible(true, "the queue's end"), proof_stop();
    if (!given && is_shuffle && !has_begun) return void(has_begun = true);
    const size_t queue = the_class->queue;
    while_draining(given, queue + any_turn(given, "place"), queue + the_class->shuffle);
  });
}

}  // namespace

// The case adds 256 times the class whose copy it is; past the last, the slow path's.
PROOF cache_take(size_t which) {
  // Without prefetches the copies are alike, as whole.contracts checks; so each is run only once.
  const size_t copy = which / 256;
  if (!OneCache::kAnyCold && copy != Plan::class_count && copy != which % 256) return;
  OneCache& cache = any_bin(which % 256, "Cache::try_take");
  const ClassPlan& c = *the_class;
  const Then before;
  then = &before;
  const size_t choices = size_t{1} << proof_any("logarithm of the choices", 8);
  const size_t top = before.bin.count - 1;
  chosen = top;
  if (c.choices != 1 && top < c.magazine)
    chosen = size_t(cache.pick_for(c, top + 1)) & (choices - 1);
  place_after = [] { return tracked.place == then->bin.count - 1 ? chosen : tracked.place; };
  Slot slot = any_slot();
  const bool taken =
      take_in_copy(copy, cache, choices, slot, std::make_index_sequence<Plan::class_count>{});
  require_own_bin(cache, taken);
  proof_require(Counters(cache).limit == before.bin.limit && cache.count(c) == top + !taken,
                "one slot leaves the magazine");
  proof_require(!taken || probe != chosen || slot == before.entry, "it is the one that was picked");
  before.require_same_quarantine();
}

PROOF cache_put(size_t index) {
  OneCache& cache = any_bin(index, "Cache::try_put");
  const ClassPlan& c = *the_class;
  const Then before;
  then = &before;
  static Slot slot;
  slot = any_slot();
  static constexpr auto oldest = [] { return the_class->magazine + then->bin.head; };
  static constexpr auto drawn = [] { return the_class->magazine + the_class->queue + last_drawn; };
  static constexpr auto exit = [] {
    return Counters(*open_cache).limit != then->bin.limit ? then->bin.limit - 1 : then->bin.count;
  };
  // A freed slot enters the first stage that there is, and each pushes one on to the next.
  place_after = [] {
    const bool is_new = tracked.is(slot), has_shuffle = the_class->shuffle != 0;
    const bool has_queue = the_class->queue != 0;
    if (has_shuffle && is_new) return drawn();
    if (has_shuffle ? tracked.place == drawn() : is_new) return has_queue ? oldest() : exit();
    const bool is_pushed =
        has_queue && tracked.place == oldest() && !tracked.is(entry_at(oldest()));
    return is_pushed ? exit() : tracked.place;
  };
  const size_t the_draw = any_below("the draw", max(longest.shuffle, 1U));
  proof_assume(the_draw < max(c.shuffle, 1U) && before.bin.head < max(c.queue, 1U));
  const bool fills_shuffle = c.shuffle != 0 && !entry_at(c.magazine + c.queue + the_draw);
  const bool fills_queue = !fills_shuffle && c.queue != 0 && !entry_at(oldest());
  const bool kept = cache.try_put(c, slot);
  require_own_bin(cache, kept);
  if (!kept) return;
  proof_assume(c.shuffle == 0 || last_drawn == the_draw);
  const Counters now(cache);
  proof_require(now.count + now.held == before.bin.count + before.bin.held + 1,
                "one slot is added");
  proof_require(now.waiting() == before.bin.waiting() + (fills_shuffle || fills_queue) &&
                    (!is_quarantine(probe) ||
                     is_occupied(probe) == (before.entry || (fills_queue && probe == oldest()) ||
                                            (fills_shuffle && probe == drawn()))),
                "the quarantine is counted");
  const size_t next = before.bin.head + 1 < c.queue ? before.bin.head + 1 : 0;
  proof_require(now.head == (fills_shuffle ? before.bin.head : next),
                "the queue is first in, first out");
  if (probe != (c.queue != 0 ? oldest() : drawn()) || !is_quarantine(probe)) return;
  proof_require(fills_shuffle || fills_queue ||
                    (now.limit != before.bin.limit) != (before.entry == unmarked(before.entry)),
                "just another arena's slot goes to the outbox");
}

PROOF cache_first_use(size_t index) {
  OneCache& cache = any_bin(index, "Cache::use");
  const Then before;
  proof_loop("Cache::choose_next", 0, [](bool given) {
    if (given) proof_set_local("count", proof_any("picks left", longest.magazine));
    holds(given, proof_local("count") <= the_class->magazine, "it keeps to the bin's picks");
    holds(given, open_cache->in_use(*the_class) && Counters(*open_cache).is_flushed(),
          "the bin is new");
    holds_of_bin(given, *open_cache);
    then->require_same_quarantine(given);
  });
  then = &before;
  cache.use(*the_class);
  require_own_bin(cache);
  before.require_same_quarantine();
}

PROOF cache_flush(size_t index) {
  OneCache& cache = any_bin(index, "SmallHeap::flush");
  const Then before;
  then = &before;
  static size_t surplus;
  const size_t keep = proof_any("keep", longest.magazine);
  surplus = excess(before.bin.count, keep);
  place_after = [] {
    // What is known of an entry reaches the solver when it is read.
    const size_t source = probe + surplus;
    if (source < the_class->magazine) proof_show("an entry that moves", entry_at(source).address);
    return tracked.place - (is_quarantine(tracked.place) ? 0 : surplus);
  };
  small->flush(cache, *the_class, keep);
  require_own_bin(cache);
  before.require_same_quarantine();
  const size_t first_place = at_first.place;
  const bool is_due =
      first_place < surplus || (first_place >= before.bin.limit && !is_quarantine(first_place));
  proof_require(tracked.is_in(&cache) == (at_first.is_in(&cache) && !is_due),
                "just the outbox and the oldest slots go back");
}

// Only take_from() can make the call.
PROOF cache_batch(size_t index) {
  OneCache& cache = any_bin(index, "Cache::refill");
  open_cache = nullptr;
  static size_t slots_before;
  replace(
      "SmallHeap::take_from",
      +[](void* of, void* into, size_t arena, void* c) { return body<Slot>(of, into, arena, c); });
  on_taking = [](const Slot* out, size_t wanted, const Pick* picks) {
    const ClassPlan& c = *the_class;
    const size_t have = slots_before = open_cache->count(c);
    proof_require(out == &entry_at(have) && wanted <= c.magazine - have,
                  "a batch fits after the slots that there are");
    proof_require(picks == (c.lanes != 0 ? &open_cache->picks_[c.index][0] + have : nullptr),
                  "each slot of a batch has the pick for its count");
  };
  proof_loop("Cache::refill", 0, [](bool given) {
    if (given) proof_set_local("i", proof_any("slots left", longest.magazine));
    holds(given, proof_local("i") <= open_cache->count(*the_class) - slots_before,
          "only the batch is looked at");
  });
  const size_t arena = any_below("arena", kAllArenas);
  proof_assume(arena < small->arenas.open_count() && cache.in_use(*the_class));
  holds_of_bin(true, cache);
  small->take_from(cache, arena, *the_class);
  require_own_bin(cache);
}

PROOF cache_take_from(size_t index) {
  OneCache& cache = any_bin(index, "SmallHeap::take_from", false);
  on_choosing = [](size_t count, size_t choices) {
    proof_require(choices == the_class->choices || 2 * choices > count,
                  "the choice is as wide as the slots allow");
  };
  on_flushing = [](size_t keep) {
    proof_require(keep >= the_class->magazine, "before a refill only the outbox is emptied");
  };
  small->take_from(cache, any_below("arena", kAllArenas), *the_class);
  require_only_contracts(cache);
}

PROOF cache_put_in(size_t index) {
  OneCache& cache = any_bin(index, "SmallHeap::put_in", false);
  small->put_in(cache, *the_class, any_slot());
  require_only_contracts(cache);
}

// Of any bin. The case is 0 for its queue, and 1 for its shuffle and the end.
PROOF cache_pour(size_t stage) {
  if (stage == 0 && any_bool("there is no call")) return;
  OneCache& cache = any_bin(Plan::class_count, "SmallHeap::pour");
  const Then before;
  then = &before, target = other, follow_the_drain(stage);
  small->pour(cache, *other, *the_class);
  require_own_bin(cache);
}

// Likewise.
PROOF cache_release_held(size_t stage) {
  if (stage == 0 && any_bool("there is no call")) return;
  OneCache& cache = any_bin(Plan::class_count, "SmallHeap::release_held");
  const Then before;
  then = &before, follow_the_drain(stage);
  small->release_held(cache, *the_class);
  require_own_bin(cache);
}

}  // namespace temper
