// Claiming a segment, in a table with any entries claimed, whichever system calls fail.
//
// Invariant: an entry is written once, the first never; and the window is at a segment's boundary.
#include "contracts.h"
#include "segment_contracts.h"

namespace temper {
namespace {

Table* table;
size_t published;

Table::Cursor& cursor() { return table->cursor_.data_; }
uintptr_t any_base(const char* name) {
  return any_bits(name, 60 - Plan::segment_shift) * kSegmentBytes;
}
bool is_claimed(size_t index) { return word_at(index) != 0; }

void holds_between_tries(bool given) {
  if (given)
    cursor().window = any_base("window"), forget(watched),
    watched.own = watched.stuck = any_bool("stuck");
  holds(given, cursor().window % kSegmentBytes == 0, "the window is at a boundary");
  holds(given, !watched.own || (watched.stuck && !watched.lent), "a try that fails leaks nothing");
}

}  // namespace

// The case is 1 for a segment of samples.
PROOF segment_claim(size_t bare) {
  auto& resources = any_object<Resources<Plan, Process>>("resources");
  any_kernel(Plan::page_size, resources.pages);
  table = &any_object<Table>("table");
  table->attach(any_object<Directory<Plan>>("directory"), Access::kData);
  cursor() = {any_base("window"), any_bits("limit", 48), any_below("claimed", Plan::table_entries)};
  const size_t claimed = cursor().claimed;
  static Segment<Plan>* entry;
  static uintptr_t reserved;
  entry = &any_object<Segment<Plan>>("the new entry");

  let_every_lock_be_free();
  replace("Linux::address_limit", +[] { return any_bits("limit", 48); });
  replace("Resources::random_below", any_random_below);
  rely_on_metadata(), replace("Directory::at", any_directory_at);
  replace(
      "Directory::reserve", +[](void*, uintptr_t base) {
        const size_t index = Segment<Plan>::table_index(reserved = base);
        proof_require(index != 0 && !is_claimed(index), "a segment takes an entry that is free");
        return any_bool("there is no leaf") ? nullptr : entry;
      });
  proof_loop("SegmentTable::place", 0, holds_between_tries);
  proof_loop("SegmentTable::next_free", 0, [](bool given) {
    if (given) proof_set_local("base", any_bits("base", 64 - Plan::segment_shift) * kSegmentBytes);
    holds(given, proof_local("base") % kSegmentBytes == 0, "it keeps to boundaries");
  });
  proof_loop("SegmentTable::place_anywhere", 0, [](bool given) {
    if (given) proof_set_local("bytes", any_base("room"));
    holds(given, proof_local("bytes") % kSegmentBytes == 0 && proof_local("bytes") != 0,
          "it asks for segments");
    holds_between_tries(given);
  });
  proof_on_atomic([](const void* address, int order, bool done) {
    if (address != &entry->word_ || !done || order == __ATOMIC_RELAXED) return;
    if (order == __ATOMIC_RELEASE && entry->metadata_ == last_piece.start) published++;
  });

  ClassPlan c{};
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  c.metadata_bytes = static_cast<uint32_t>(1 + any_bits("metadata bytes - 1", 31));
  const size_t arena = any_below("arena", kAllArenas);
  Segment<Plan> last;
  last.publish(any_base("the last segment"), arena, c, nullptr);
  const Segment<Plan>* const before = any_bool("it has one") ? &last : nullptr;
  const Range stride = {any_pages("offset", Plan::segment_shift),
                        any_pages("bytes", Plan::segment_shift + 1)};
  const Segment<Plan>* segment = nullptr;
  if (bare == 0) {
    replace("SegmentTable::claim", table_claim);
    proof_subject("SegmentTable::claim");
    segment = table->claim(c, arena, stride, before, resources);
  } else {
    proof_assume(stride.bytes != 0);
    segment =
        table->claim_bare(stride.bytes, c.metadata_bytes, before, resources, [](void* metadata) {
          proof_require(metadata == last_piece.start && published == 0,
                        "it is filled before it is seen");
        });
  }
  proof_possible(segment != nullptr, "a segment");
  require_no_leak();
  proof_require(cursor().window % kSegmentBytes == 0 && cursor().claimed < Plan::table_entries &&
                    cursor().claimed == claimed + (segment != nullptr),
                "the cursor follows");
  proof_require(published == (segment != nullptr ? 1 : 0),
                "an entry is released, after its metadata");
  if (segment == nullptr) return;
  proof_require(segment == entry && reserved % kSegmentBytes == 0 && reserved != 0 &&
                    segment->base() == reserved && last_piece.start != nullptr &&
                    last_piece.bytes == c.metadata_bytes,
                "the segment has its own entry and metadata");
  proof_require(bare != 0 ? segment->metadata_if_bare(reserved) == last_piece.start &&
                                segment->route(reserved) == 0
                          : segment->route(reserved) == c.index + 1 && segment->arena() == arena,
                "it names its class and its arena");
}

// Invariant: a leaf's offset is set once, to zeroed memory.
PROOF directory_reserve(size_t /*only*/) {
  using Leaves = Directory<Plan>;
  auto& directory = any_object<Leaves>("directory");
  const uintptr_t address = proof_any("address");
  const size_t index = Segment<Plan>::table_index(address),
               other = any_below("leaf", Leaves::kLeaves);
  const auto offset = [&](size_t leaf) { return directory.offsets_[leaf].load<kRelaxed>(); };
  const uintptr_t before = offset(index / Leaves::kLeafEntries), others = offset(other);
  void* const fresh =
      any_bool("memory is out") ? nullptr : proof_object("leaf", sizeof directory.empty_);
  const Segment<Plan>* entry = directory.reserve(address, [&](size_t bytes) {
    proof_require(before == 0 && bytes == Leaves::kLeafEntries * sizeof(Segment<Plan>),
                  "a leaf is made once");
    return fresh;
  });
  proof_require(offset(other) == others || (others == 0 && other == index / Leaves::kLeafEntries),
                "no other leaf changes");
  if (before == 0 && fresh == nullptr)
    return proof_require(entry == nullptr, "it fails for want of a leaf");
  proof_require(entry == &directory.entry(address) && offset(index / Leaves::kLeafEntries) != 0 &&
                    entry == &directory.entry_in(directory.leaf_of(address), address),
                "the entry is the one that look-up finds, and not in the empty leaf");
  proof_require(
      before != 0 || entry == static_cast<Segment<Plan>*>(fresh) + index % Leaves::kLeafEntries,
      "a new leaf is the memory that was given");
}

}  // namespace temper
