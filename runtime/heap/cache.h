// Free slots kept near the code that uses them, out of line like all other state.
//
//   free -> shuffle -> queue -> magazine -> malloc
//                        |        ^   |
//                        v        |   v
//                      outbox --> slabs
//
// The shuffle and the queue are the slot quarantine. malloc picks at random from the top of the
// magazine. A slot of another arena goes home through the outbox, which fills the magazine's array
// from the far end: threads that reused each other's slots would fight over the cache lines that
// hold their states.
//
// Invariant: each entry is a distinct slot that is taken in its slab's bitmap, not live, and in no
// other cache. In a bin that is in use, the magazine is [0, count) and the outbox is
// [limit, c.magazine), with count <= limit; `held` counts the quarantine and the outbox.
#pragma once

#include "base/bytes.h"
#include "base/index_list.h"
#include "slab/slot.h"

namespace temper {

struct Bin {
  Gauge<uint32_t> count;
  uint32_t limit = 0;  // 0 while the bin is not in use, so that puts go slow
  uint32_t head = 0;   // the oldest entry of the queue
  Gauge<uint32_t> held;
};

// Its entries follow it in memory. One thread uses it at a time.
template <class Plan, class Os>
class alignas(16) Cache {
 public:
  // Marks the address of a slot from another arena, from put() until it leaves the quarantine.
  static constexpr uintptr_t kRemote = Plan::arenas > 1 ? 1 : 0;

  static constexpr size_t bytes() { return sizeof(Cache) + Plan::cache_entries * sizeof(Slot); }

  static constexpr Slot unmarked(Slot slot) { return {slot.address & ~kRemote, slot.cell}; }

  [[nodiscard]] TEMPER_INLINE bool can_take(const ClassPlan& c) const {
    return count(c) >= c.choices && (c.choices == 1 || random.ready());
  }

  // Requires can_take(c), or at least `choices` entries and a ready stream.
  TEMPER_INLINE Slot take(const ClassPlan& c, size_t choices) {
    Slot* const slots = magazine(c);
    const size_t top = count(c) - 1;
    bins_[c.index].count.set(static_cast<uint32_t>(top));
    if (choices == 1) return slots[top];
    Slot& chosen = slots[top - random.pick(choices)];
    const Slot slot = chosen;
    chosen = slots[top];
    return slot;
  }

  [[nodiscard]] TEMPER_INLINE bool can_put(const ClassPlan& c) const {
    return count(c) < bins_[c.index].limit && (c.shuffle == 0 || random.ready());
  }

  // Requires can_put(c).
  TEMPER_INLINE void put(const ClassPlan& c, Slot slot) {
    Bin& bin = bins_[c.index];
    if (c.shuffle != 0 && !exchange(bin, slot, shuffle(c)[random.draw(c.shuffle)])) return;
    if (c.queue != 0) {
      Slot& oldest = queue(c)[bin.head];
      bin.head = bin.head + 1 == c.queue ? 0 : bin.head + 1;
      if (!exchange(bin, slot, oldest)) return;
    }
    if ((slot.address & kRemote) != 0) [[unlikely]] {
      magazine(c)[--bin.limit] = unmarked(slot);
      return bin.held.set(bin.held.get() + 1);
    }
    const uint32_t top = bin.count.get();
    magazine(c)[top] = slot;
    bin.count.set(top + 1);
  }

  // Tops the magazine up through `take_slots(out, wanted)`. Requires an empty outbox.
  // Batches grow slowly, so a class that is little used touches few pages.
  template <class Take>
  void refill(const ClassPlan& c, Take take_slots) {
    uint16_t& batch = batches_[c.index];
    Slot* const slots = magazine(c);
    const size_t have = count(c);
    const size_t total = have + take_slots(slots + have, c.choices + batch - have);
    bins_[c.index].count.set(static_cast<uint32_t>(total));
    batch = static_cast<uint16_t>(min<size_t>(batch + 1, (c.magazine - c.choices) * 3 / 4));

    // With the highest address at the bottom, the slots to choose from move up through memory.
    // Programs often walk their blocks in the order they got them, and the CPU can follow that.
    for (size_t i = have; i < total; i++) __builtin_prefetch(as_pointer(slots[i].address), 1);
    for (size_t low = 0, high = total; low + 1 < high; low++) {
      const Slot slot = slots[low];
      slots[low] = slots[--high];
      slots[high] = slot;
    }
  }

  // Passes the outbox, and all but the newest `keep` entries of the magazine, to
  // `give_back(slots, count)`.
  template <class GiveBack>
  void flush(const ClassPlan& c, size_t keep, GiveBack give_back) {
    Bin& bin = bins_[c.index];
    Slot* const slots = magazine(c);
    if (const uint32_t outgoing = in_use(c) ? c.magazine - bin.limit : 0; outgoing != 0) {
      bin.held.set(bin.held.get() - outgoing);
      give_back(slots + bin.limit, outgoing);
      bin.limit = c.magazine;
    }
    const size_t surplus = excess(count(c), keep);
    if (surplus == 0) return;
    bin.count.set(static_cast<uint32_t>(keep));
    give_back(slots, surplus);
    __builtin_memmove(slots, slots + surplus, keep * sizeof(Slot));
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
    for (size_t i = 0; i < c.shuffle && bin.held.get() != 0; i++) leave(shuffle(c)[i]);
    bin.head = 0;
  }

  [[nodiscard]] bool in_use(const ClassPlan& c) const { return calls_[c.index] == kInUse; }

  void use(const ClassPlan& c) {
    if (in_use(c)) return;
    calls_[c.index] = kInUse;
    bins_[c.index].limit = c.magazine;
  }

  // Counts a call that found the bin out of use, and returns how many there have been.
  size_t count_call(const ClassPlan& c) { return ++calls_[c.index]; }

  // Requires an empty bin.
  void stop_using(const ClassPlan& c) {
    bins_[c.index].limit = 0;
    batches_[c.index] = calls_[c.index] = 0;
  }

  [[nodiscard]] TEMPER_INLINE size_t count(const ClassPlan& c) const {
    return bins_[c.index].count.get();
  }

  // Any thread may ask.
  [[nodiscard]] size_t slots(const ClassPlan& c) const {
    return count(c) + bins_[c.index].held.get();
  }

  [[nodiscard]] Range entries() const {
    return {reinterpret_cast<uintptr_t>(this + 1), Plan::cache_entries * sizeof(Slot)};
  }

  typename Os::Random random;
  Links<Cache*> links = {};  // for the registry of threads, under its lock

 private:
  friend struct temper::Inspector;
  static constexpr uint16_t kInUse = UINT16_MAX;

  // Swaps a slot for an entry of the quarantine. False if that entry was vacant.
  TEMPER_INLINE static bool exchange(Bin& bin, Slot& slot, Slot& entry) {
    const Slot leaving = entry;
    entry = slot;
    slot = leaving;
    if (leaving) [[likely]] {
      return true;
    }
    bin.held.set(bin.held.get() + 1);
    return false;
  }

  TEMPER_INLINE Slot* magazine(const ClassPlan& c) {
    return reinterpret_cast<Slot*>(this + 1) + c.bin_at;
  }
  TEMPER_INLINE Slot* queue(const ClassPlan& c) { return magazine(c) + c.magazine; }
  TEMPER_INLINE Slot* shuffle(const ClassPlan& c) { return queue(c) + c.queue; }

  Bin bins_[Plan::class_count];
  uint16_t batches_[Plan::class_count] = {};
  uint16_t calls_[Plan::class_count] = {};
};

}  // namespace temper
