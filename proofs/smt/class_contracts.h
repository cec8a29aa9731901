// What is done under a class's lock keeps its invariant, and the bitmap's part of the heap's.
#pragma once

#include "slot_contracts.h"

namespace temper {

// For a caller with claims of its own.
inline void (*on_entering)(const Slabs* of);
inline void (*on_adding_a_slab)();

// A call that the class's invariant holds before and after. Only a proof that has the class's slabs
// in its memory can tell.
struct ClassCall : Contract {
  explicit ClassCall(Slabs* of) : of(of) {
    if (on_entering != nullptr) on_entering(of);
    if (slabs != nullptr) holds_of_all(proving);
  }

  void needs_the_class() const {
    needs(of->c_->index == the_class->index, "the slots' own class is used");
  }

  void forget() const {
    if (slabs != nullptr) return forget_the_class();
    of->list(List::kWarm).size_ = static_cast<uint32_t>(any_bits("warm slabs", 31));
  }

  void end() const {
    if (slabs != nullptr) holds_of_all(!proving);
  }

  Slabs* of;
  Tracked before = tracked;
};

// Entries [begin, end) have been filled from the slabs.
inline void gives_a_batch(const Contract& contract, const Tracked& before, Slot* out, size_t begin,
                          size_t end) {
  if (!contract.proving && before.owner == Owner::kSlab && any_bool("it is among them")) {
    pass_to(Owner::kHand), tracked.array = out, tracked.place = any_below("place", kMostSlots);
  }
  const bool came = tracked.owner != before.owner;
  const Row row = {out, begin, end, came ? tracked.place : kNowhere};
  contract.gives(!came || (before.owner == Owner::kSlab && tracked.owner == Owner::kHand &&
                           tracked.array == out && row.has_tracked()),
                 "just the batch's slots come into hand, from their slabs");
  row.holds_of_each(!contract.proving);
}

inline size_t class_take(Slabs* of, Slot* out, size_t wanted, const Pick* picks) {
  const ClassCall call(of);
  call.needs_the_class(), call.needs(wanted <= kMostSlots, "a batch can be counted");
  const Slot first = wanted != 0 ? *out : Slot{};
  size_t got = proof_any("slots got", kMostSlots);
  if (call.proving) {
    got = body<size_t>(of, out, wanted, picks);
    if (tracked.owner != call.before.owner) tracked.place -= wanted - got;
  } else {
    call.forget(), forget(out, wanted), memory_ran_out |= any_bool("memory runs out");
  }
  call.gives(got == wanted || (got < wanted && memory_ran_out),
             "a batch is short only if memory is out");
  call.gives(got != 0 || wanted == 0 || *out == first, "with no slot, nothing is written");
  gives_a_batch(call, call.before, out, 0, got);
  return call.end(), got;
}

inline size_t class_take_from(Slabs* of, OneSlab slab, Slot* out, size_t wanted,
                              const Pick* picks) {
  const ClassCall call(of);
  call.needs(slab.segment == listed && slab.index < our_class.slabs && has_sound_node(slab) &&
                 slab.node().list == List::kPartial && wanted != 0 && wanted <= kMostSlots,
             "slots come from a partial slab");
  size_t count = proof_any("slots got", kMostSlots);
  if (call.proving) count = body<size_t>(of, slab, out, wanted, picks);
  call.gives(count != 0 && count <= wanted, "a partial slab gives a slot");
  if (!call.proving) call.forget(), forget(out + (wanted - count), count);
  gives_a_batch(call, call.before, out, wanted - count, wanted);
  return call.end(), count;
}

inline size_t class_give_back(Slabs* of, const Segment<Plan>* segment, Slot* slots, size_t count) {
  const ClassCall call(of);
  const Row row = {slots, 0, count, place_from(slots)};
  call.needs_the_class();
  call.needs(count != 0 && count <= kMostSlots &&
                 segment->word() == word_at(Segment<Plan>::table_index(slots->address)) &&
                 segment->arena() == of->arena_,
             "a slot goes back to its own segment and arena");
  call.needs(!row.has_tracked() || tracked.owner == Owner::kCache || tracked.owner == Owner::kHand,
             "only free slots that the caller has go back");
  row.holds_of_each(call.proving);
  size_t done = proof_any("slots done", kMostSlots);
  call.proving ? void(done = body<size_t>(of, segment, slots, count)) : call.forget();
  call.gives(done != 0 && done <= count, "some of the slots are taken back");
  if (row.place < done) pass_to(Owner::kSlab);
  return call.end(), done;
}

inline bool class_add_partial(Slabs* of) {
  const ClassCall call(of);
  if (on_adding_a_slab != nullptr) on_adding_a_slab();
  const size_t partial = of->list(List::kPartial).size();
  const bool added = call.proving ? body<bool>(of) : (call.forget(), any_bool("a slab is added"));
  call.gives(of->list(List::kPartial).size() == partial + added,
             "one slab becomes partial, or none");
  memory_ran_out |= !added;
  return call.end(), added;
}

inline Misuse any_misuse() {
  return {static_cast<Mistake>(any_bits("a mistake", 4)), 0, proof_any("its address")};
}

inline Misuse last_purged;  // for a caller: what the last purge found

inline Misuse class_purge(Slabs* of) {
  const ClassCall call(of);
  call.needs(of->has_warm_slab(), "there is a slab to purge");
  if (!call.proving) return call.forget(), call.end(), last_purged = any_misuse();
  const Misuse found = body<Misuse>(of);
  return call.end(), found;
}

inline void class_unmap_purged(Slabs* of) {
  const ClassCall call(of);
  call.proving ? body(of) : call.forget();
  call.end();
}

// ---- Steps of taking from one slab

// What the proof of SizeClass::take_from() knows of the batch that is being dealt.
inline struct {
  Slot* out;
  size_t wanted, count;
} dealing;

inline void gives_slots_of_the_slab(const Contract& contract, const Tracked& before, size_t count) {
  Slot* const batch = dealing.out + (dealing.wanted - count);
  if (contract.proving) {
    proof_end(), proof_permit(nullptr, SIZE_MAX, false);
    proof_permit(batch, count * sizeof(Slot), true);
    proof_permit(bitmap.words, Bitmap::bytes_for(our_class.slots), true);
    proof_permit(&bitmap.slab.node().first_open, sizeof(uint16_t), true);
    proof_footprint("a batch fills the last of the places that are wanted");
  } else {
    forget(batch, count), proof_forget(bitmap.words);
    bitmap.slab.node().first_open = static_cast<uint16_t>(any_bits("first_open", 16));
  }
  gives_a_batch(contract, before, dealing.out, dealing.wanted - count, dealing.wanted);
  contract.gives(tracked.owner == before.owner || has_tracked(bitmap.slab), "they are the slab's");
  contract.gives(batch->address - start_of(bitmap.slab) <= our_class.slab_bytes - our_class.size,
                 "and lie in it");
  contract.gives(bitmap.slab.node().first_open < words_in_bitmap(), "first_open names a word");
  holds_of_the_bit(!contract.proving);
  if (contract.proving) proof_possible(tracked.owner != before.owner, "a slot"), proof_stop();
}

inline void needs_free_slots(const Contract& contract, const Bitmap& of, size_t count) {
  contract.needs(of.words_ == bitmap.words && &of.first_open_ == &bitmap.slab.node().first_open,
                 "the slab's own bitmap is used");
  contract.needs(
      count != 0 && count <= dealing.wanted && count + bitmap.slab.node().taken <= our_class.slots,
      "no more are taken than are wanted and free");
  holds_of_the_bit(contract.proving);
  dealing.count = count;
  if (contract.proving) proof_begin();
}

// `deal` is that of SizeClass::take_from().
inline void bitmap_take_lowest(Bitmap* of, size_t count, void* deal) {
  const Contract contract;
  needs_free_slots(contract, *of, count);
  const Tracked before = tracked;
  if (contract.proving) body(of, count, deal);
  gives_slots_of_the_slab(contract, before, count);
}

inline void lanes_deal(const ClassPlan* of, Bitmap from, size_t upward, const Pick* picks,
                       size_t count, void* deal) {
  const Contract contract;
  needs_free_slots(contract, from, count);
  contract.needs(of == &our_class && our_class.lanes != 0 && count <= kMostDealt,
                 "a mask can hold the turns");
  proof_show("picks", size_t(picks[0]) + size_t(picks[count - 1]));
  const Tracked before = tracked;
  if (contract.proving) body(of, from, upward, picks, count, deal);
  gives_slots_of_the_slab(contract, before, count);
}

inline void memory_prefault(void* memory, OneSlab slab, size_t bytes, bool all) {
  const Contract contract;
  SlabNode& node = slab.node();
  contract.needs(
      slab.index < our_class.slabs && is_open(node.list) && bytes <= our_class.slab_bytes,
      "only an open slab's own pages are faulted in");
  const size_t touched = node.touched;
  if (contract.proving) {
    body(memory, slab, bytes, all);
  } else {
    node.touched = any_bits("pages touched", kTouchedBits) & ((1U << kTouchedBits) - 1);
  }
  contract.gives(touched <= node.touched, "pages stay touched");
}

}  // namespace temper
