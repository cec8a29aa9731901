// Free slots kept near the code that uses them, out of line like all other state.
//
//   free -> shuffle -> queue -> magazine -> malloc
//                        |        ^   |
//                        v        |   v
//                      outbox --> slabs
//
// The shuffle and the queue are the slot quarantine. malloc picks at random from the magazine's
// first `choices` entries, and the last entry fills the gap. A slot of another arena goes home
// through the outbox, which fills the magazine's array from the far end: threads that reused each
// other's slots would fight over the cache lines that hold their states.
//
// Invariant: each entry is a distinct slot that is taken in its slab's bitmap, not live, and in no
// other cache. In a bin that is in use, the magazine is [0, count) and the outbox is
// [limit, c.magazine), with count <= limit; `held` counts the quarantine and the outbox.
#pragma once

#include "base/bytes.h"
#include "base/index_list.h"
#include "base/random_stream.h"
#include "slab/lanes.h"
#include "slab/sizes.h"
#include "slab/slot.h"

namespace temper {

struct Bin {
  Gauge<uint32_t> count;
  uint32_t limit = 0;  // 0 while the bin is not in use, so that puts go slow
  uint32_t head = 0;   // the oldest entry of the queue
  Gauge<uint32_t> held;
  Pick next{};         // drawn early, so that its slot can be prefetched
  uint8_t ragged = 0;  // a request whose size has one of these bits goes to the class's twin
};

// Its entries follow it in memory. One thread uses it at a time.
template <class Plan, class Os>
class alignas(16) Cache {
 public:
  // Marks the address of a slot from another arena, from try_put() until it leaves the quarantine.
  static constexpr uintptr_t kRemote = Plan::arenas > 1 ? 1 : 0;

  static constexpr size_t bytes() { return sizeof(Cache) + Plan::cache_entries * sizeof(Slot); }

  static constexpr Slot unmarked(Slot slot) { return {slot.address & ~kRemote, slot.cell}; }

  // False, with nothing changed, where there are too few slots or the stream is not ready.
  // Every take uses a byte of it, so a thread that allocates comes by the slow path now and then.
  // The slot is known to have kLeast bytes or more.
  template <size_t kLeast = 0>
  TEMPER_INLINE bool try_take(const ClassPlan& c, Slot& slot) {
    return try_take<kLeast>(c, c.choices, slot);
  }

  // The same, among a smaller power of two.
  template <size_t kLeast = 0>
  TEMPER_INLINE bool try_take(const ClassPlan& c, size_t choices, Slot& slot) {
    Bin& bin = bins_[c.index];
    const size_t have = count(c);
    if (have < choices || !random.ready()) [[unlikely]] {
      return false;
    }
    bin.count.set(static_cast<uint32_t>(have - 1));
    const Slot& top = entry(c.bin_at, have - 1);
    if (c.choices == 1) {
      random.pick(1);
      copy(top, slot);
      return true;
    }
    Pick& pick = pick_for(c, have);
    Slot& chosen = entry(c.bin_at, static_cast<size_t>(pick) & (choices - 1));
    pick = static_cast<Pick>(random.pick(c.choices));
    copy(chosen, slot);
    copy(top, chosen);
    if (kAnyCold && c.lanes == 0 && is_cold(c)) {
      fetch<kLeast>(c, entry(c.bin_at, static_cast<size_t>(pick)));
    }
    return true;
  }

  // False, with nothing changed, where the bin is full or the stream is not ready.
  TEMPER_INLINE bool try_put(const ClassPlan& c, Slot slot) {
    Bin& bin = bins_[c.index];
    const size_t have = count(c), queue_at = c.bin_at + c.magazine;
    if (have >= bin.limit || (c.shuffle != 0 && !random.ready())) [[unlikely]] {
      return false;
    }
    if (c.shuffle != 0) {
      if (!exchange(bin, slot, entry(queue_at + c.queue, random.draw(c.shuffle)))) return true;
    }
    if (c.queue != 0) {
      Slot& oldest = entry(queue_at, bin.head);
      bin.head = after(bin.head, c.queue);
      if (!exchange(bin, slot, oldest)) return true;
    }
    if ((slot.address & kRemote) != 0) [[unlikely]] {
      copy(unmarked(slot), entry(c.bin_at, --bin.limit));
      bin.held.set(bin.held.get() + 1);
      return true;
    }
    copy(slot, entry(c.bin_at, have));
    bin.count.set(static_cast<uint32_t>(have + 1));
    return true;
  }

  // Tops the magazine up through `take_slots(out, wanted, picks)`. Requires an empty outbox.
  // Batches grow slowly, so a class that is little used touches few pages.
  template <class Take>
  void refill(const ClassPlan& c, Take take_slots) {
    uint16_t& batch = batches_[c.index];
    const size_t have = count(c), wanted = c.choices + batch - have;
    Slot* const fresh = magazine(c) + have;
    const size_t got = take_slots(fresh, wanted, c.lanes != 0 ? &pick_for(c, have + 1) : nullptr);
    bins_[c.index].count.set(static_cast<uint32_t>(have + got));
    batch = static_cast<uint16_t>(min<size_t>(batch + 1, (c.magazine - c.choices) * 3 / 4));
    for (size_t i = got; i > 0; i--) __builtin_prefetch(as_pointer(fresh[i - 1].address), 1);
  }

  // Passes the outbox, and all but the newest `keep` entries of the magazine, to
  // `give_back(slots, count, are_remote)`.
  template <class GiveBack>
  void flush(const ClassPlan& c, size_t keep, GiveBack give_back) {
    Bin& bin = bins_[c.index];
    Slot* const slots = magazine(c);
    if (const uint32_t outgoing = in_use(c) ? c.magazine - bin.limit : 0; outgoing != 0) {
      bin.held.set(bin.held.get() - outgoing);
      give_back(slots + bin.limit, outgoing, true);
      bin.limit = c.magazine;
    }
    const size_t surplus = excess(count(c), keep);
    if (surplus == 0) return;
    bin.count.set(0);  // or peek() would meanwhile name slots that have gone back
    give_back(slots, surplus, false);
    __builtin_memmove(slots, slots + surplus, keep * sizeof(Slot));
    bin.count.set(static_cast<uint32_t>(keep));
  }

  [[nodiscard]] bool is_full(const ClassPlan& c) const { return count(c) == bins_[c.index].limit; }

  // What a full magazine keeps.
  static constexpr size_t half(const ClassPlan& c) { return (c.magazine + c.choices) / 2 - 1; }

  // Empties the quarantine into `visit(slot)`, the longest held first and marks and all.
  // Requires an empty outbox.
  template <class Visit>
  void drain(const ClassPlan& c, Visit visit) {
    Bin& bin = bins_[c.index];
    const auto leave = [&](Slot& entry) {
      if (!entry) return;
      const Slot slot = entry;
      entry = {};
      bin.held.set(bin.held.get() - 1);
      visit(slot);
    };
    for (size_t i = 0; i < c.queue && bin.held.get() != 0; i++) {
      leave(queue(c)[bin.head + i < c.queue ? bin.head + i : bin.head + i - c.queue]);
    }
    for (size_t place = 0; place < c.shuffle && bin.held.get() != 0; place++) {
      leave(shuffle(c)[place]);
    }
    bin.head = 0;
  }

  [[nodiscard]] bool in_use(const ClassPlan& c) const { return calls_[c.index] == kInUse; }

  void use(const ClassPlan& c) {
    if (in_use(c)) return;
    calls_[c.index] = kInUse;
    bins_[c.index].limit = c.magazine;
    choose_next(c);
  }

  void use_twin(const ClassPlan& c) { bins_[c.index].ragged = Sizes<Plan>::kRagged; }

  [[nodiscard]] TEMPER_INLINE bool is_for_twin(const ClassPlan& c, size_t size) const {
    return (size & bins_[c.index].ragged) != 0;
  }

  // Only a plan that needs shared caches has a use for the numbers.
  void make_ready() { Plan::shared_caches ? random.make_ready() : random.rewind(); }

  // A stream that was ready stays so, as RandomStream::seed() promises.
  void seed(const Seed& seed) {
    const bool was_ready = random.ready();
    random.seed(seed);
    for (const ClassPlan& c : Plan::classes) {
      if (in_use(c)) choose_next(c);
    }
    if (was_ready) random.make_ready();
  }

  // Counts a call, and returns how many there have been. Requires a bin that is not in use.
  size_t count_call(const ClassPlan& c) { return ++calls_[c.index]; }

  // For the next thread: its batches start small, and it earns the bins that are not in use.
  void start_over(const ClassPlan& c) {
    batches_[c.index] = 0;
    bins_[c.index].ragged = 0;
    if (!in_use(c)) calls_[c.index] = 0;
  }

  // Requires an empty bin.
  void stop_using(const ClassPlan& c) {
    bins_[c.index].limit = 0;
    calls_[c.index] = 0;
  }

  [[nodiscard]] TEMPER_INLINE size_t count(const ClassPlan& c) const {
    return bins_[c.index].count.get();
  }

  // Any thread may ask.
  [[nodiscard]] size_t slots(const ClassPlan& c) const {
    return count(c) + bins_[c.index].held.get();
  }

  // The address in one of a bin's places, or 0. Any thread may ask: wherever the cache's user is
  // stopped, these name wiped slots alone. That is not so of the outbox, which takes `at_rest`.
  [[nodiscard]] uintptr_t peek(const ClassPlan& c, size_t place, bool at_rest) const {
    if (place < c.magazine && place >= count(c)) {
      if (!at_rest || !in_use(c) || place < bins_[c.index].limit) return 0;
    }
    const Slot& slot = reinterpret_cast<const Slot*>(this + 1)[c.bin_at + place];
    return __atomic_load_n(&slot.address, __ATOMIC_ACQUIRE) & ~kRemote;
  }

  // The place that a slot has after `age` later ones have joined the queue.
  [[nodiscard]] size_t place_in_queue(const ClassPlan& c, size_t age) const {
    return c.magazine + (bins_[c.index].head + c.queue - 1 - age) % c.queue;
  }

  [[nodiscard]] Range entries() const {
    return {reinterpret_cast<uintptr_t>(this + 1), Plan::cache_entries * sizeof(Slot)};
  }

  typename Os::Random random;
  Links<Cache*> links = {};  // for the registry of threads, under its lock

 private:
  friend struct temper::Inspector;
  static constexpr uint16_t kInUse = UINT16_MAX;

  // The classes up to the last that has lanes, and their longest magazine.
  static constexpr auto kWithLanes = [] {
    struct {
      size_t classes = 1, magazine = 1;
    } most;
    for (const ClassPlan& c : Plan::classes) {
      if (c.lanes != 0) most = {c.index + 1, max<size_t>(most.magazine, c.magazine)};
    }
    return most;
  }();

  // For a take from a magazine that has so many slots. With lanes each count has a pick of its own,
  // so a refill knows which entry each new slot will replace.
  TEMPER_INLINE Pick& pick_for(const ClassPlan& c, size_t count) {
    if (c.lanes == 0) return bins_[c.index].next;
    Pick* const picks = picks_[c.index];
    return picks[count - 1];
  }

  void choose_next(const ClassPlan& c) {
    for (size_t count = c.lanes != 0 ? c.magazine : 1; count > 0 && c.choices > 1; count--) {
      random.make_ready();
      pick_for(c, count) = static_cast<Pick>(random.pick(c.choices));
    }
  }

  // Whether slots wait so long that they have left the CPU's nearer caches.
  static constexpr bool is_cold(const ClassPlan& c) {
    return (size_t{c.queue} + c.shuffle) * c.size > size_t{64} << 10;
  }

  // Not for the sake of a longest slot or two, which the CPU reads ahead by itself.
  static constexpr bool kAnyCold = [] {
    bool any = false;
    for (const ClassPlan& c : Plan::classes) any |= c.queue + c.shuffle > 2 && is_cold(c);
    return any;
  }();

  // A prefetch cannot fault, so the entry may be stale.
  template <size_t kLeast>
  TEMPER_INLINE static void fetch(const ClassPlan& c, Slot slot) {
    __builtin_prefetch(slot.cell, 1);
    prefetch<kLeast>({slot.address, c.size});
  }

  TEMPER_INLINE static uint32_t after(uint32_t place, uint32_t length) {
    if (__builtin_constant_p(length) && is_power_of_two(length)) return (place + 1) & (length - 1);
    return place + 1 == length ? 0 : place + 1;
  }

  // Word by word, as it was stored: one wide load would have to wait for both stores to finish.
  TEMPER_INLINE static void copy(const Slot& from, Slot& to) {
    to.address = from.address;
    to.cell = from.cell;
  }

  // Swaps a slot for an entry of the quarantine. False if that entry was vacant.
  TEMPER_INLINE static bool exchange(Bin& bin, Slot& slot, Slot& entry) {
    const Slot entering = {slot.address, slot.cell};
    copy(entry, slot);
    copy(entering, entry);
    if (slot) [[likely]] {
      return true;
    }
    bin.held.set(bin.held.get() + 1);
    return false;
  }

  TEMPER_INLINE Slot& entry(size_t first, size_t place) {
    char* row = reinterpret_cast<char*>(this) + place * sizeof(Slot);
    asm("" : "+r"(row));  // so that the constant part of the address stays a displacement
    return *reinterpret_cast<Slot*>(row + sizeof(Cache) + first * sizeof(Slot));
  }

  TEMPER_INLINE Slot* magazine(const ClassPlan& c) {
    return reinterpret_cast<Slot*>(this + 1) + c.bin_at;
  }
  TEMPER_INLINE Slot* queue(const ClassPlan& c) { return magazine(c) + c.magazine; }
  TEMPER_INLINE Slot* shuffle(const ClassPlan& c) { return queue(c) + c.queue; }

  Bin bins_[Plan::class_count];
  uint16_t batches_[Plan::class_count] = {};
  uint16_t calls_[Plan::class_count] = {};
  Pick picks_[kWithLanes.classes][kWithLanes.magazine] = {};
};

}  // namespace temper
