// The invariant of a class's lock, for any number of segments and slabs, in a class of any shape.
//
// It is stated of one arbitrary slab, in which the watched page lies unless that is in another
// segment. So it holds of all, and may be assumed of whichever slab a list gives. A slab's list
// agrees with its count and its pages; it owns its stride just if it is mapped; and its guard
// traps. Where the tracked slot is this class's, that slab is its slab, and the page's `zero`
// speaks of one byte: the slot's watched one, or one that lies in no slot.
//
// `taken` counts the bits that are set. That is shown a step at a time: it changes by as many as
// are set or cleared. What follows from being such a count is taken from arithmetic.
#pragma once

#include "id_contracts.h"
#include "kernel.h"
#include "ownership.h"

namespace temper {

constexpr size_t kGap = Plan::guard_interval != 0 ? Plan::page_size : 0;

constexpr bool kAnyLanes = Plan::classes[OneCache::kWithLanes.classes - 1].lanes != 0;

inline ClassPlan our_class;
inline Slabs* slabs;
inline OneSlab the_slab;       // that is watched
inline Segment<Plan>* listed;  // holds the slabs that the lists give
inline size_t other_index;     // a second slab, whose place among the others matters
inline bool has_real_strides;

// ---- Where slabs lie. Only their order matters, which spares the solver a product.

inline size_t offset_of(size_t index) {
  if (has_real_strides) return index == our_class.slabs ? kSegmentBytes : index * our_class.stride;
  return proof_ghost(2, index) & (2 * kSegmentBytes - Plan::page_size);
}

inline Range segment_extent(const ClassPlan* of, size_t index) {
  const Contract contract;
  contract.needs(of == &our_class && index < our_class.slabs, "the slab is one of its segment's");
  const Range extent = between(offset_of(index), offset_of(index + 1));
  if (contract.proving) {
    const Range found = body<Range>(of, index);
    proof_require(found.start == extent.start && found.bytes == extent.bytes &&
                      (found.start | found.bytes) % Plan::page_size == 0,
                  "strides follow each other, in whole pages");
  }
  contract.gives(offset_of(index) + our_class.slab_bytes + kGap <= offset_of(index + 1) &&
                     offset_of(index + 1) <= kSegmentBytes,
                 "a stride holds its slab and its gap, in its segment");
  for (const size_t other : {the_slab.index, other_index}) {
    contract.gives((index >= other || offset_of(index + 1) <= offset_of(other)) &&
                       (index <= other || offset_of(other + 1) <= offset_of(index)),
                   "strides lie in the order of their numbers");
  }
  return extent;
}

// ---- The tracked slot

inline bool is_tracked_here, is_byte_in_it;
inline size_t tracked_bit, tracked_bytes;

inline bool is_same(OneSlab a, OneSlab b) { return a.segment == b.segment && a.index == b.index; }
inline bool has_tracked(OneSlab slab) { return is_tracked_here && is_same(slab, the_slab); }

// The one bitmap that a proof follows.
inline struct {
  OneSlab slab;
  uint64_t* words;
} bitmap;

inline size_t words_in_bitmap() { return Bitmap::bytes_for(our_class.slots) / sizeof(uint64_t); }
inline bool is_taken() { return (bitmap.words[tracked_bit / 64] >> tracked_bit % 64 & 1) != 0; }

inline void holds_of_the_bit(bool given) {
  if (!has_tracked(bitmap.slab)) return;
  holds(given, agrees_with_bit(is_taken()), "a slot's bit is clear just if its slab owns it");
  holds(given, tracked_bit / 64 >= the_slab.node().first_open || is_taken(),
        "words below first_open are full");
}

inline uint64_t* segment_bitmap(const Segment<Plan>* segment, const ClassPlan* of, size_t index) {
  const Contract contract;
  contract.needs(of == &our_class && index < our_class.slabs, "the slab is one of its segment's");
  const size_t bytes = Bitmap::bytes_for(our_class.slots);
  const bool is_followed = is_same({segment, index}, bitmap.slab);
  if (!contract.proving) {
    proof_require(is_followed || !has_tracked({segment, index}),
                  "a proof follows each bitmap it uses");
    return is_followed ? bitmap.words : &any_object<uint64_t>("another bitmap", bytes);
  }
  auto* const words = body<uint64_t*>(segment, of, index);
  const auto is_apart = [&](const void* other, size_t length) {
    return as_address(words) + bytes <= as_address(other) ||
           as_address(other) + length <= as_address(words);
  };
  contract.gives(
      is_within({as_address(words), bytes},
                {as_address(segment->metadata_), our_class.metadata_bytes}) &&
          as_address(words) % 8 == 0 &&
          (is_followed ? words == bitmap.words : is_apart(bitmap.words, bytes)) &&
          is_apart(segment->metadata_,
                   sizeof(SegmentHeader) + our_class.slabs * OneSlab::kNodes * sizeof(SlabNode)) &&
          (!is_tracked_here || is_apart(tracked.slot.cell, our_class.cells * sizeof(Cell))),
      "a bitmap shares no byte with another, a node or a state");
  return words;
}

// ---- The invariant

inline bool is_open(List list) {
  return list == List::kWarm || list == List::kPartial || list == List::kFull;
}

inline bool has_sound_node(OneSlab slab) {
  const SlabNode& node = slab.node();
  const List list = node.list;
  const bool is_unused = list == List::kNone || list == List::kGuard;
  const bool is_uncarved = slab.segment == slabs->next_.segment && slab.index >= slabs->next_.index;
  if (list > List::kGuard || !may_be(node.seal) || (is_uncarved && list != List::kNone))
    return false;
  if (is_open(list) ? !node.mapped || node.seal : is_unused && node.mapped) return false;
  if (list == List::kFull ? node.taken != our_class.slots
                          : node.taken >= (list == List::kPartial ? our_class.slots : 1))
    return false;
  if (node.first_open >= words_in_bitmap()) return false;
  if (!node.mapped && node.seal) return false;
  if constexpr (kGap == 0) return true;
  const SlabNode& gap = slab.gap_node();
  const bool guards = slab.has_guard(our_class);
  return gap.list == (guards && list != List::kNone ? List::kGuard : List::kNone) &&
         may_be(gap.seal) && (!gap.seal || (guards && node.mapped));
}

// Where the plan wipes, and unless a program has written where it had no right to.
inline bool must_be_zero() {
  const Owner owner = tracked.owner;
  return Plan::wipe_on_free && (!is_byte_in_it || owner == Owner::kSlab || owner == Owner::kCache ||
                                owner == Owner::kHand);
}

inline bool has_sound_page(OneSlab slab) {
  const SlabNode& node = slab.node();
  if (!watched.is_in(slab.stride(our_class))) return !watched.own;
  if (watched.own != node.mapped) return false;
  if (!watched.own) return true;
  if (watched.lent || watched.shown || watched.stuck || !watched.plain || !may_be(watched))
    return false;
  if (!watched.is_in(slab.memory(our_class)))
    return kGap == 0 || watched.traps_by(slab.gap_node().seal);
  return watched.traps_by(node.seal) && watched.opens_by(node.seal) &&
         (watched.zero || !must_be_zero());
}

inline void holds_of_all(bool given) {
  holds(given, has_sound_node(the_slab), "a slab's node agrees with its list");
  holds(given, has_sound_page(the_slab), "a slab's pages are as its node says");
  holds(given, !is_tracked_here || tracked.owner == Owner::kSlab || the_slab.node().taken != 0,
        "a slab whose slot has another owner is in use");
  holds_of_the_bit(given);
  holds(given, knows_the_kernel(), "markers count as real only if they are");
}

// Of any other slab, at a time when it can be shown of all.
inline void assume_sound(OneSlab slab) {
  holds_of_all(false);
  proof_assume(has_sound_node(slab));
}

// What the watched slab was at some time.
struct Then {
  [[nodiscard]] bool is_so_now() const {
    return the_slab.node().list == list && the_slab.node().taken == taken &&
           (!watched.own || (watched.origin == origin && watched.zero == zero));
  }

  List list = the_slab.node().list;
  bool mapped = the_slab.node().mapped, zero = watched.zero;
  size_t taken = the_slab.node().taken, first_open = the_slab.node().first_open;
  uintptr_t origin = watched.origin;
  SegmentHeader header = the_slab.segment->header();
  uint32_t strides = slabs->mapped_;
  size_t partial = slabs->list(List::kPartial).size();
};

// Anything that a step under the lock can change.
inline void forget_the_class() {
  proof_forget(listed->metadata_), proof_forget(the_slab.segment->metadata_);
  proof_forget(bitmap.words);
  for (IndexList<SlabId>& list : slabs->lists_)
    list.size_ = static_cast<uint32_t>(any_bits("length", 31));
  slabs->mapped_ = static_cast<uint32_t>(any_bits("strides", 31));
  slabs->next_.index = proof_any("first uncarved", kMostSlabs);
  kernel.pages->thinned_.store<kRelaxed>(any_bits("guards lost so far", 32));
  forget_the_kernel();
  forget(watched), watched.own = any_bool("it is the heap's");
  watched.origin = any_bool("it has its contents") ? watched.address : 0;
}

// A step that keeps the invariant, and leaves alone every slab that has its pages.
template <class Result, class... Arguments>
Result step_on_purged_slabs(bool proving, Result any, Arguments... arguments) {
  holds_of_all(proving);
  const Then before;
  const Result result = proving ? body<Result>(arguments...) : (forget_the_class(), any);
  holds_of_all(!proving);
  holds(!proving, !is_open(before.list) || before.is_so_now(),
        "a slab that has pages is left alone");
  return result;
}

// ---- The lists, of which slabs.lists speaks

inline size_t any_slab_index() {
  const size_t index = any_below("slab", kMostSlabs);
  proof_assume(index < our_class.slabs);
  return index;
}

inline SlabId any_member(const IndexList<SlabId>* list, bool is_oldest) {
  proof_require(!list->empty(), "a list that is used has a slab");
  picked = {{listed, any_slab_index()}, list, is_oldest};
  const List name = picked.slab.node().list;
  proof_assume(name != List::kNone && name <= List::kGuard && &slabs->list(name) == list);
  return slab_id(picked.slab);
}

inline void rely_on_the_lists() {
  the_lists = slabs, node_with = node_at_hand;
  any_slab_on = [](const IndexList<SlabId>* list, bool is_oldest) {
    const SlabId id = any_member(list, is_oldest);
    return assume_sound(picked.slab), id;
  };
  rely_on_ids(), replace("SizeClass::move", class_move);
  replace("IndexList::front", list_end<true>), replace("IndexList::back", list_end<false>);
}

// These tell only what a change costs in mappings, so any answer will do.
inline constexpr const char* kAboutNeighbours[] = {
    "SlabMemory::mapped_before", "SlabMemory::mapped_after", "SlabMemory::between_protected_gaps"};

inline bool looks_at_neighbours(void* memory, OneSlab slab) {
  const Contract contract;
  contract.needs(slab.index < our_class.slabs, "the slab is one of its segment's");
  return contract.proving ? only_reads<bool>(memory, slab) : any_bool("a neighbour");
}

inline void track_a_slot_of_the_class() {
  the_class = &our_class, track_any_slot();
  tracked_bit = any_below("its bit", kMostSlots), tracked_bytes = 1 + any_bits("its size - 1", 31);
  is_tracked_here = tracked.is_of_the_class() && any_bool("it is in the watched slab");
  is_byte_in_it = is_tracked_here && any_bool("the watched byte is in it");
  proof_assume(tracked_bit < our_class.slots && tracked.slot.address < kAddresses);
}

// A class in any state. The watched slab is in the segment that the lists give, or else in another.
inline void any_class(bool is_listed) {
  auto& ground = any_object<Ground<Plan, Process>>("ground");
  any_kernel(Plan::page_size, ground.resources.pages);
  ground.segments.access_ = Access::kData;
  our_class.slabs = static_cast<uint32_t>(1 + any_below("slabs - 1", kMostSlabs));
  our_class.slab_bytes =
      static_cast<uint32_t>(Plan::page_size + any_pages("more bytes", Plan::segment_shift));
  our_class.size = static_cast<uint32_t>(any_bits("size", 31)),
  our_class.stride = static_cast<uint32_t>(any_bits("stride", 31));
  our_class.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  our_class.slots = static_cast<uint32_t>(1 + any_below("slots - 1", kMostSlots));
  our_class.cells = static_cast<uint32_t>(1 + any_bits("cells - 1", 1));
  our_class.lanes = static_cast<uint16_t>(proof_any("lanes", kAnyLanes ? kMostLanes : 0));
  our_class.choices = static_cast<uint32_t>(proof_any("choices", 256));
  our_class.per_slot = any_object<Reciprocal>("its reciprocal");
  slabs = &any_object<Slabs>("class");
  slabs->bind(our_class, any_below("arena", kAllArenas), ground);
  listed = &any_segment();
  the_slab = {is_listed ? listed : &any_segment(), any_slab_index()};
  proof_assume(is_listed || the_slab.segment->base() != listed->base());
  slabs->next_.segment = any_bool("it has carved there") ? listed : nullptr;
  replace("Segment::extent", segment_extent);
  track_a_slot_of_the_class();
  bitmap = {the_slab, &any_object<uint64_t>("bitmap", Bitmap::bytes_for(our_class.slots))};
  replace("Segment::bitmap", segment_bitmap);
  if (Plan::huge_pages_after != 0) {
    replace("Slab::is_dense", +[] { return false; });
    replace("SizeClass::carve_dense", +[] { return false; });
  }
  rely_on_the_lists();
  for (const char* name : kAboutNeighbours) replace(name, looks_at_neighbours);
  replace("Resources::random_below", any_random_below);
  forget_the_class();
  const Range all = {the_slab.segment->base(), kSegmentBytes};
  proof_assume(watched.is_in(the_slab.stride(our_class)) ||
               !(watched.is_in(all) || watched.is_in({listed->base(), kSegmentBytes})));
}

}  // namespace temper
