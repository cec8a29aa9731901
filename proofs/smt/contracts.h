// The contracts that more than one harness has a use for. One proves each; the others call it.
#pragma once

#include "world.h"

namespace temper {

// ---- Look-up, for the one address that a proof is about

inline const ClassPlan* the_class;
inline uintptr_t the_address;
inline size_t the_index;
inline const Segment<Plan>* the_entry;
inline Segment<Plan>::Position the_position;  // for a caller: any, which it has chosen beforehand

inline const Segment<Plan>* directory_at(const Directory<Plan>* directory, size_t index) {
  const Contract contract;
  contract.needs(index == the_index && index < Plan::table_entries, "the right entry is used");
  const auto* entry = contract.proving ? body<const Segment<Plan>*>(directory, index) : the_entry;
  contract.gives(entry == the_entry, "each entry has a place of its own");
  return entry;
}

// The word of each entry in the table. It is written once, so this is what it holds for good.
inline uintptr_t word_at(size_t index) { return proof_ghost(5, index); }

inline const Segment<Plan>* any_directory_at(const Directory<Plan>* directory, size_t index) {
  const Contract contract;
  contract.needs(index < Plan::table_entries, "the table has that entry");
  auto* entry = contract.proving ? body<Segment<Plan>*>(directory, index)
                                 : &any_object<Segment<Plan>>("an entry");
  contract.gives(entry->word() == word_at(index), "an index leads to its entry");
  return entry;
}

inline void require_the_address(uintptr_t address) {
  proof_require(address == the_address, "the address itself is looked up");
}

// Of a directory, or of the table that has one.
inline const Segment<Plan>* entry_of(void* table, uintptr_t address) {
  const Contract contract;
  require_the_address(address);
  const auto* entry = contract.proving ? body<const Segment<Plan>*>(table, address) : the_entry;
  contract.gives(entry == the_entry, "an address leads to its entry");
  return entry;
}

// The same in two steps.
inline uintptr_t the_leaf;

inline uintptr_t directory_leaf_of(void* directory, uintptr_t address) {
  const Contract contract;
  require_the_address(address);
  const uintptr_t leaf = contract.proving ? body<uintptr_t>(directory, address) : the_leaf;
  contract.gives(leaf == the_leaf, "an address leads to its leaf");
  return leaf;
}

inline const Segment<Plan>* directory_entry_in(void* directory, uintptr_t leaf, uintptr_t address) {
  const Contract contract;
  contract.needs(leaf == the_leaf && address == the_address, "it looks in the address's leaf");
  const auto* entry =
      contract.proving ? body<const Segment<Plan>*>(directory, leaf, address) : the_entry;
  contract.gives(entry == the_entry, "and there to its entry");
  return entry;
}

inline void rely_on_the_directory() {
  replace("Directory::entry", entry_of), replace("SegmentTable::entry", entry_of);
  replace("Directory::leaf_of", directory_leaf_of);
  replace("Directory::entry_in", directory_entry_in);
}

// ---- An entry that was published for the class, at this base and in this arena

inline uintptr_t the_base;
inline size_t published_arena;

inline void needs_published(const Contract& contract, const Segment<Plan>* segment) {
  const uintptr_t word = the_base | published_arena << segment->kClassBits | (the_class->index + 1);
  contract.needs(segment->word() == word && the_base % kSegmentBytes == 0 &&
                     published_arena < kAllArenas && the_class->index < Plan::class_count,
                 "the segment is the class's");
}

inline size_t segment_route_of(const Segment<Plan>* segment, uintptr_t address) {
  const Contract contract;
  needs_published(contract, segment);
  contract.needs(address - the_base < kSegmentBytes, "the address is the segment's");
  const size_t route = contract.proving ? body<size_t>(segment, address) : the_class->index + 1;
  contract.gives(route == the_class->index + 1, "an entry names the class of its addresses");
  return route;
}

inline uintptr_t segment_base(const Segment<Plan>* segment) {
  const Contract contract;
  needs_published(contract, segment);
  const uintptr_t base = contract.proving ? body<uintptr_t>(segment) : the_base;
  contract.gives(base == the_base, "an entry gives back its base");
  return base;
}

inline Segment<Plan>& publish_the_entry(void* metadata) {
  auto& segment = any_object<Segment<Plan>>("entry");
  the_base = any_bits("segment", 56 - Plan::segment_shift) << Plan::segment_shift;
  published_arena = any_below("arena", kAllArenas), the_entry = &segment;
  segment.publish(the_base, published_arena, *the_class, metadata);
  replace("Segment::route", segment_route_of), replace("Segment::base", segment_base);
  return segment;
}

// A quotient is right if what it leaves is neither negative nor as large as the divisor.
inline Segment<Plan>::Position segment_position(const ClassPlan* given, uintptr_t address) {
  const Contract contract;
  const ClassPlan& c = *the_class;
  contract.needs(address == the_address && given->size == c.size && given->slots == c.slots &&
                     given->stride == c.stride &&
                     given->per_stride.multiplier == c.per_stride.multiplier &&
                     given->per_stride.shift == c.per_stride.shift &&
                     given->per_slot.multiplier == c.per_slot.multiplier &&
                     given->per_slot.shift == c.per_slot.shift,
                 "the block's own class is used");
  const auto found =
      contract.proving ? body<Segment<Plan>::Position>(given, address) : the_position;
  contract.gives(found.stride <= (kSegmentBytes - 1) / c.stride, "the stride is the segment's");
  contract.gives(!found.is_slot_start || (found.slot < c.slots && address % 16 == 0),
                 "a slot is its slab's, and aligned");
  if (!contract.proving) return found;  // its callers need no more, and the rest is slow
  const size_t within = address % kSegmentBytes - found.stride * c.stride;
  const size_t remainder = within - found.slot * c.size;
  contract.gives(within < c.stride, "the stride is the quotient");
  contract.gives(found.slot < c.stride && remainder < c.size, "the slot is the quotient");
  contract.gives(found.is_slot_start == (remainder == 0 && found.slot < c.slots),
                 "look-up accepts exactly the starts of slots");
  return found;
}

inline const ClassPlan* segment_plan(const Segment<Plan>* segment) {
  const Contract contract;
  contract.needs(segment->route(segment->base()) == the_class->index + 1,
                 "the segment is the class's");
  const auto* plan = contract.proving ? body<const ClassPlan*>(segment) : the_class;
  contract.gives(plan == the_class, "a segment names its class");
  return plan;
}

// The overload that is given no alignment.
inline size_t sizes_class_of(size_t size) {
  const Contract contract;
  const size_t index = contract.proving ? body<size_t>(size) : proof_ghost(8, size) & 0xffff;
  contract.gives(
      index <= Plan::class_count && (index <= the_class->index) == (size <= capacity(*the_class)),
      "a size gets the smallest class that fits");
  contract.gives(!the_class->is_twin || index != the_class->index, "and never a twin");
  return index;
}

// A claimed size is near enough if it fits the block's class, and no class between the two would
// have served it: alignment may have put the block in a larger class than its size would.
inline bool is_near_its_size(const ClassPlan& c, size_t size, size_t claimed) {
  bool is_of_a_smaller = false;
  for (const ClassPlan& each : Plan::classes) {
    is_of_a_smaller |= claimed <= capacity(each) && capacity(each) < size;
  }
  return Plan::sized_free != SizedFree::kExact && claimed <= capacity(c) && !is_of_a_smaller;
}

inline bool checks_is_near_enough(const ClassPlan* c, size_t size, size_t claimed) {
  const Contract contract;
  contract.needs(c->index < Plan::class_count && c->size == Plan::classes[c->index].size &&
                     size <= capacity(*c),
                 "the block fits its class");
  const bool due = is_near_its_size(*c, size, claimed);
  const bool said = contract.proving ? body<bool>(c, size, claimed) : due;
  contract.gives(said == due, "a size is near enough just if it could have had the class");
  return said;
}

// ---- The canary. Its proof has only the keys in memory, so a hash follows from its address alone.

inline uint64_t canary_hash(const Canary<Plan>* canary, uintptr_t address) {
  return Contract().proving ? only_reads<uint64_t>(canary, address) : proof_ghost(0, address);
}

// ---- The wipe and the zero check. What holds of any one byte holds of all.

inline Range the_bytes;  // that may be read and written
inline uintptr_t watched_address;

inline bool is_zero_where_watched(Range range) {
  return watched_address - range.start >= range.bytes || byte_at(watched_address) == 0;
}

inline void needs_granules(Contract contract, Range range) {
  contract.needs(is_within(range, the_bytes) && (range.start | range.bytes) % 16 == 0,
                 "the vector loops are given whole granules of the slot");
}

inline bool is_zero(Range range) {
  const Contract contract;
  needs_granules(contract, range);
  const bool zero = contract.proving ? body<bool>(range) : any_bool("it is all zero");
  contract.gives(!zero || is_zero_where_watched(range), "the check misses no byte");
  return zero;
}

inline void wipe(Range range) {
  const Contract contract;
  needs_granules(contract, range);
  contract.proving ? body(range) : void(__builtin_memset(as_pointer(range.start), 0, range.bytes));
  contract.gives(is_zero_where_watched(range), "the wipe misses no byte");
}

inline void rely_on_vectors() {
  replace("Linux::is_zero", is_zero);
  replace("Linux::wipe", wipe);
}

// ---- The random stream

inline constexpr size_t kRandomBytes = sizeof RandomStream::bytes_;
inline size_t last_drawn;

inline size_t random_number(RandomStream* stream, size_t bound, uint64_t any) {
  const Contract contract;
  contract.needs(stream->ready() && stream->left_ <= kRandomBytes, "the stream is ready");
  const size_t number = contract.proving ? body<size_t>(stream, bound) : any;
  if (!contract.proving) stream->left_ = proof_any("bytes left", kRandomBytes);
  contract.gives(number < bound && stream->left_ <= kRandomBytes, "a choice is in range");
  return last_drawn = number;
}

inline size_t random_pick(RandomStream* stream, size_t bound) {
  Contract().needs(is_power_of_two(bound) && bound <= 256, "one byte can make the choice");
  return random_number(stream, bound, any_bits("pick", 8));
}

inline size_t random_draw(RandomStream* stream, size_t bound) {
  Contract().needs(bound != 0 && bound <= size_t{1} << 32, "one word can make the choice");
  return random_number(stream, bound, any_bits("draw", 32));
}

inline void random_make_ready(RandomStream* stream) {
  const Contract contract;
  contract.needs(stream->left_ <= kRandomBytes, "the stream keeps to its buffer");
  contract.proving ? body(stream) : void(stream->left_ = proof_any("bytes made", kRandomBytes));
  contract.gives(stream->ready() && stream->left_ <= kRandomBytes, "the stream is ready");
}

inline void stream_refill(RandomStream* stream) {
  const Contract contract;
  contract.proving ? body(stream) : void(stream->left_ = proof_any("bytes made", kRandomBytes));
  contract.gives(stream->left_ == kRandomBytes, "the whole buffer is new");
}

// For random_below(), and for the same call under the resources' lock.
inline size_t any_random_below(void* source, size_t bound) {
  const Contract contract;
  const size_t number =
      contract.proving ? body<size_t>(source, bound) : any_bits("a random number", 32);
  contract.gives(number < max<size_t>(bound, 1) && number >> 32 == 0, "a choice is in range");
  return number;
}

inline void rely_on_random_stream() {
  replace("RandomStream::pick", random_pick);
  replace("RandomStream::draw", random_draw);
  replace("RandomStream::make_ready", random_make_ready);
}

// ---- Metadata. Its mappings are fresh, and the pool touches none of their bytes, so it is zero.

inline Range older_piece;  // any that was given before

inline struct {
  void* start;
  size_t bytes;
} last_piece;
inline void* next_piece;  // for a caller that has made the object beforehand

template <class... Arguments>
void* gives_metadata(void* from, size_t bytes, Arguments... arguments) {
  const Contract contract;
  contract.needs(bytes != 0 && bytes <= kAddresses / 2, "some bytes are asked for");
  void* piece = nullptr;
  if (contract.proving) {
    piece = body<void*>(from, bytes, arguments...);
  } else if (!any_bool("memory is out")) {
    piece = __builtin_memset(next_piece != nullptr ? next_piece : proof_object("metadata", bytes),
                             0, bytes);
  }
  const uintptr_t start = as_address(piece);
  contract.gives(start == 0 || (start % 64 == 0 &&
                                (start + bytes <= older_piece.start || older_piece.end() <= start)),
                 "a piece is aligned, and shares no byte with another");
  last_piece = {piece, bytes};
  return piece;
}

inline void* pool_allocate(void* pool, size_t bytes, void* pages) {
  return gives_metadata(pool, bytes, pages);
}
inline void* resources_allocate(void* resources, size_t bytes) {
  return gives_metadata(resources, bytes);
}

inline void rely_on_metadata() {
  replace("MetadataPool::allocate", pool_allocate);
  replace("Resources::allocate_metadata", resources_allocate);
}

}  // namespace temper
