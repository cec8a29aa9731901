// The invariant of the large blocks' lock, for any number of blocks.
//
// Each page that they have belongs to one record, or to one extent in the stash, and is as its
// owner describes it below. Each record is in the tree, on the list that its state names, and
// counted. An operation takes a record when a container gives it one, and must give each back by
// the time that it releases the lock. No other record can change, and no other page.
#pragma once

#include "contracts.h"
#include "kernel.h"
#include "state_contracts.h"

namespace temper {

using Large = LargeHeap<Plan, Process>;
using OneRegistry = Registry<Plan, Process>;
using OneRetirement = Retirement<Plan, Process>;
using Finding = Large::Canaries::Finding;

constexpr bool kShows = kOutlinesLargeBlocks<Plan>;

// ---- What each owner says of its pages

// The page before the block shows what a mapping is like that no program has had.
inline bool is_witness(const Span& span, const Page& page) {
  return page.address + kernel.page != span.key ||
         (page.plain && (span.front.means == Seal::kProtection || page.protection == Page::kOpen));
}

// The program may have done anything to the block's own pages.
inline bool is_of_live(const Span& span, const Page& page) {
  if (page.address < span.key) return is_witness(span, page) && page.traps_by(span.front);
  if (page.is_in(span.body()) || page.address > span.limit) return true;
  if (page.address == span.limit) return page.traps_by(span.rear);
  return page.traps_by(span.rear) && page.opens_by(span.rear) && page.plain &&
         (page.zero || !Plan::wipe_on_free);
}

inline bool is_of_vacancy(const Page& page) {
  return page.protection == Page::kOpen && page.plain && page.zero;
}

// The first page is to be a witness, and may have been a marker.
inline bool is_kept(Range extent, const Page& page) {
  return page.protection == Page::kOpen && page.plain && !page.shown &&
         (page.address == extent.start || (!page.marked && (page.zero || !Plan::wipe_on_free)));
}

inline bool is_in_order(const Span& span) {
  return (span.start | span.key | span.bytes | span.limit | span.end) % kernel.page == 0 &&
         span.start != 0 && span.start <= span.key && span.key < span.end &&
         span.bytes <= kAddresses && span.key + span.bytes <= span.limit &&
         span.limit <= span.end && span.end <= kAddresses &&
         (span.bytes == 0 || span.start < span.key) && may_be(span.front) && may_be(span.rear);
}

inline Span any_span() {
  return {any_pages("start", 56),
          any_pages("key", 56),
          any_pages("bytes", 56),
          any_pages("limit", 56),
          any_pages("end", 56),
          any_seal(),
          any_seal(),
          static_cast<uint8_t>(any_bits("splits", 2))};
}

// ---- Records

// A loose one is freed, and on its way into the quarantine or out of it.
enum class Role : uint8_t { kLive, kHeld, kVacant, kLoose, kSpare };

struct Record : OneRegistry::Node {
  const void* list;
  bool in_tree, shown;
  bool is_taken;
};

inline Large* large;

// The counts of all that this operation has not taken.
inline struct Counts {
  size_t blocks, bytes, held, held_bytes, vacant_bytes;
} elsewhere;

inline Record& record_of(const LargeBlock* block) {
  auto& record = *static_cast<Record*>(const_cast<LargeBlock*>(block));
  proof_require(record.is_taken, "only a record that was taken is used");
  return record;
}

inline size_t rank_of(size_t bytes) { return proof_ghost(1, bytes) % OneRegistry::kRanks; }

// Any ranking will do. Its proof has no memory, so the rank follows from the length alone.
inline size_t registry_rank(size_t bytes) {
  const Contract contract;
  const size_t rank = contract.proving ? body<size_t>(bytes) : rank_of(bytes);
  contract.gives(rank < OneRegistry::kRanks, "a length has a list");
  return rank;
}

inline const void* list_for(const Record& record, Role role) {
  OneRegistry& registry = large->registry_;
  if (role == Role::kVacant) return &registry.vacancies_[rank_of(record.all().bytes)];
  return role == Role::kHeld ? &registry.quarantine_ : nullptr;
}

inline void hand_over(bool taking, Record& record, Role role) {
  const bool is_shown = kShows && (role == Role::kLive || role == Role::kHeld);
  if (taking) record.list = list_for(record, role), record.in_tree = true, record.shown = is_shown;
  holds(taking, is_in_order(record), "the parts of a span are in order");
  holds(taking, record.in_tree && record.list == list_for(record, role) && record.shown == is_shown,
        "a record is in the tree, on its list, and shown just if it is a block");
  holds(taking, (record.bytes == 0) == (role == Role::kVacant), "just a vacancy has no block");
  holds(taking, role != Role::kVacant || record.key == record.start,
        "a vacancy's key is its start");
  holds(
      taking,
      role != Role::kLive || (!record.freed && record.bytes == pages_for(record.size, kernel.page)),
      "a live block has the fewest pages that hold its size");
  holds(taking, role != Role::kHeld || record.freed, "a block in quarantine is freed");
  hand_over(
      taking, record.all(),
      [&](const Page& page) {
        if (page.shown != is_shown) return false;
        if (role == Role::kVacant) return is_of_vacancy(page);
        return role == Role::kLive ? is_of_live(record, page) : is_witness(record, page);
      },
      "each page is as its record says");
  const auto count = [&](Role of, size_t& total, size_t amount) {
    if (role != of) return;
    if (taking) proof_assume(total >= amount);
    total = taking ? total - amount : total + amount;
  };
  count(Role::kLive, elsewhere.blocks, 1), count(Role::kLive, elsewhere.bytes, record.bytes);
  count(Role::kHeld, elsewhere.held, 1),
      count(Role::kHeld, elsewhere.held_bytes, record.all().bytes);
  count(Role::kVacant, elsewhere.vacant_bytes, record.all().bytes);
  record.is_taken = taking;
}

inline Record& any_record() {
  auto& record = any_object<Record>("a record");
  static_cast<Span&>(record) = any_span();
  record.size = any_bits("size", 56), record.kind = any_kind("kind - 1");
  record.freed = any_bool("freed"), record.seized = any_bool("seized");
  record.bare = any_bool("bare"), record.starts_run = any_bool("it starts a run");
  record.is_taken = false;
  return record;
}

// For the block that an operation is about.
inline void take_subject(Record& record, Role role) {
  second = page_at(record.key - kernel.page);
  kernel.span = record.all(), kernel.hole = {};
  kernel.mixed = role == Role::kLive ? record.body() : record.all();
  hand_over(true, record, role);
}

// As whatever it has become.
inline void give_back(Record& record) {
  if (!record.is_taken) return;
  if (record.in_tree) {
    const Role of_block = record.freed ? Role::kHeld : Role::kLive;
    return hand_over(false, record, record.bytes == 0 ? Role::kVacant : of_block);
  }
  proof_require(record.list == nullptr && !record.shown,
                "a record out of the tree is nowhere else");
  record.is_taken = false;
}

// ---- The lock

inline void hand_over_counts(bool taking) {
  OneRegistry& registry = large->registry_;
  if (taking) {
    elsewhere = {any_bits("blocks", 56), any_bits("their bytes", 56), any_bits("held", 31),
                 any_bits("held bytes", 56), any_bits("vacant bytes", 56)};
    large->blocks_ = elsewhere.blocks, large->bytes_ = elsewhere.bytes;
    registry.quarantine_.size_ = static_cast<uint32_t>(elsewhere.held);
    registry.held_bytes_ = elsewhere.held_bytes, registry.vacant_bytes_ = elsewhere.vacant_bytes;
    proof_assume(elsewhere.held != 0 || elsewhere.held_bytes == 0);  // a sum of nothing
    return;
  }
  proof_require(large->blocks_ == elsewhere.blocks && large->bytes_ == elsewhere.bytes &&
                    registry.held() == elsewhere.held &&
                    registry.held_bytes_ == elsewhere.held_bytes &&
                    registry.vacant_bytes_ == elsewhere.vacant_bytes,
                "every record is given back, and counted");
}

// ---- The containers, of which tree.shapes, list.* and large.outlines speak

inline void stand_in_for_containers() {
  replace(
      "AvlTree::insert", +[](void*, LargeBlock* block) {
        proof_require(!record_of(block).in_tree, "a record enters the tree once");
        record_of(block).in_tree = true;
      });
  replace(
      "AvlTree::remove", +[](void*, LargeBlock* block) {
        proof_require(record_of(block).in_tree, "a record leaves the tree once");
        record_of(block).in_tree = false;
      });
  replace(
      "IndexList::push_back", +[](IndexList<LargeBlock*>* list, LargeBlock* block) {
        proof_require(record_of(block).list == nullptr, "a record is on one list");
        record_of(block).list = list;
        if (list == &large->registry_.quarantine_) large->registry_.quarantine_.size_++;
      });
  replace(
      "IndexList::remove", +[](IndexList<LargeBlock*>* list, LargeBlock* block) {
        proof_require(record_of(block).list == list, "a record leaves the list that it is on");
        record_of(block).list = nullptr;
        if (list == &large->registry_.quarantine_) large->registry_.quarantine_.size_--;
      });
  replace(
      "Outlines::show",
      +[](void*, Outline* outline, LargeBlock& block, size_t size, size_t usable, bool freed) {
        Record& record = record_of(&block);
        proof_require(as_address(outline) == as_address(&block + 1) && !record.shown,
                      "a block is shown once, by its own outline");
        proof_require(size == block.size && freed == block.freed &&
                          usable == (freed        ? 0
                                     : kHasCanary ? size
                                                  : block.bytes),
                      "a block is shown as it is");
        record.shown = true;
        watched.shown |= watched.is_in(block.all());
      });
  replace(
      "Outlines::hide", +[](void*, LargeBlock* outline) {
        Record& record = record_of(outline - 1);
        if (record.shown && watched.is_in(record.all())) watched.shown = false;
        record.shown = false;
      });
  replace("Registry::rank", registry_rank);
  // These are for the budget of mappings alone.
  replace("Registry::recount", +[] {});
  replace("AvlTree::above", +[]() -> LargeBlock* { return nullptr; });
}

// ---- The stash

inline void hand_over_kept(bool taking, Range extent) {
  holds(taking, is_whole_pages(extent) && extent.bytes >= 2 * kernel.page,
        "an extent has two pages or more");
  hand_over(
      taking, extent, [=](const Page& page) { return is_kept(extent, page); },
      "kept pages are plain, writable, and zero if the plan wipes");
}

inline Range take_extent() {
  proof_require(!large->stash_.empty(), "the stash has an extent");
  const Range extent = {any_pages("an extent", 56), any_pages("its bytes", 56)};
  second = page_at(extent.start);
  hand_over_kept(true, extent);
  large->stash_.count_--;
  return extent;
}

// The large blocks of a heap that has started. Their lock has yet to be taken.
inline void any_large_heap(size_t page) {
  auto& state = any_object<OneState>("state");
  heap.root_.fixed_.thawed().state.store<kRelaxed>(&state);
  any_kernel(page, state.resources().pages);
  large = &state.large.data_;
  large->bind(state.resources(), heap.checks().canary);
  large->stash_.count_ = proof_any("extents", Large::kStashes ? Plan::stash_length : 0);
  stand_in_for_containers();
  replace("Stash::take_for", take_extent), replace("Stash::take_oldest", take_extent);
  replace(
      "Stash::add", +[](void*, Range extent) {
        proof_require(!large->stash_.full(), "the stash has room");
        hand_over_kept(false, extent);
      });
  replace("random_below", any_random_below);
  replace("Canary::write", +[](void*, uintptr_t at, size_t bytes) { require_writable(at, bytes); });
  replace("Canary::erase", +[](uintptr_t at, size_t bytes) { require_writable(at, bytes); });
  replace("State::settle", state_settle);
}

}  // namespace temper
