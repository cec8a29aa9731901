// The last page of a large block, of any size. What holds of one byte holds of all.
//
// Invariant: past the block it holds the canary, a copy at its end if there is room, and zeros.
#include "canary_contracts.h"
#include "contracts.h"

namespace temper {
namespace {

using Large = LargeHeap<Plan, Process>;
using Canaries = Large::Canaries;

size_t page;
Large* large;
LargeBlock* block;

// The memory is the block and its headroom. It has a constant address, so that of a byte is plain.
void any_block(size_t page_size) {
  page = page_size, block = &any_object<LargeBlock>("its record");
  block->size = any_bits("size", 37), block->bytes = pages_for(block->size, page);
  const size_t room = block->bytes + page * any_bits("pages of headroom", 20);
  block->key = as_address(proof_object("its pages", room));
  block->limit = block->key + room, block->bare = false;
  large = &any_object<Large>("large heap"), large->page_ = page;
  large->canary_ = &any_object<Canary<Plan>>("secrets");
  large->resources_ = &any_object<Resources<Plan, Process>>("resources");
  replace("Canary::hash", canary_hash);
}

uint8_t byte_of_canary(uintptr_t at, size_t index) {
  return static_cast<uint8_t>(large->canary_->value_at(at) >> 8 * index);
}

uint8_t due_past(const LargeBlock& of, uintptr_t address) {
  const uintptr_t end = of.key + of.size, copy = of.key + of.bytes - 8;
  if (address - end < 8) return byte_of_canary(end, address - end);
  return of.bytes - of.size >= 16 && address >= copy ? byte_of_canary(copy, address - copy) : 0;
}

}  // namespace

// Whatever the program has done to that page. The case is the kernel's page size.
PROOF block_finding(size_t page_size) {
  static bool is_readable, is_anonymous, is_intact, has_intact_copy, looks_discarded;
  static uintptr_t end, last;
  static size_t spare;
  any_block(page_size), block->bare = any_bool("bare");
  end = block->key + block->size, spare = block->bytes - block->size, last = end / page * page;
  is_readable = any_bool("it can be read"), is_anonymous = any_bool("it is no file's");
  static constexpr auto require_last_page = [](Range range) {
    proof_require(range.start == last && range.bytes == page, "it asks about the last page");
  };
  replace("Linux::readable", +[](Range range) { return require_last_page(range), is_readable; });
  replace(
      "Linux::is_anonymous", +[](Range range) { return require_last_page(range), is_anonymous; });
  replace(
      "Canary::intact", +[](void* canary, uintptr_t at, size_t bytes) {
        const bool is_first = at == end && bytes == min<size_t>(spare, 8);
        proof_require(
            is_readable && (is_first || (at == end + spare - 8 && bytes == 8 && spare >= 16)),
            "it reads the canary or its copy, and only if it can");
        return (is_first ? is_intact : has_intact_copy) = body<bool>(canary, at, bytes);
      });
  proof_loop("LargeCanary::is_zero", 0, [](bool given) {
    holds(given, proof_local("range") <= (spare >= 8 ? spare : page), "it keeps to the range");
  });
  static bool was_searched;
  replace(
      "LargeCanary::is_zero", +[](Range range) {
        proof_require(
            is_readable && range.start == (spare >= 8 ? end : last) && range.end() == end + spare,
            "a few zeros past the block do not pass for a discarded page");
        return was_searched = true, looks_discarded = body<bool>(range);
      });
  rely_on_inspection(nullptr), proof_subject("LargeCanary::inspect");
  const Canaries::Finding found = large->canaries().inspect(*block);
  Canaries::Finding due = looks_discarded || !is_anonymous ? Canaries::kTaken : Canaries::kBroken;
  if (has_intact_copy) due = Canaries::kBroken;
  if (is_intact) due = Canaries::kIntact;
  if (!is_readable) due = Canaries::kTaken;
  if (spare == 0) due = Canaries::kNone;
  proof_require(found == (block->bare ? Canaries::kTaken : due),
                "a changed canary is an overflow, unless the program has made the page its own");
  if (!was_searched || spare < 16) return;
  uint64_t copy = 0;
  __builtin_memcpy(&copy, as_pointer(end + spare - 8), sizeof copy);
  proof_require(copy != large->canary_->value_at(end + spare - 8), "an intact copy is not missed");
}

// The case is the kernel's page size, plus 0 for a new block, 1 for a resize where it lies, and 2
// for pages that leave their block.
PROOF block_tail(size_t which) {
  any_block(which / 4 * 4);
  const LargeBlock old = *block;
  const size_t offset = any_bits("byte", 38);
  const uintptr_t watched = old.key + offset;
  proof_assume(watched < old.limit);
  const bool has_canaries = which % 4 != 0 && offset < old.bytes;
  const uint8_t was = byte_at(watched);
  proof_assume(offset < old.size || was == (has_canaries ? due_past(old, watched) : 0));
  if (which % 4 == 2) {
    Canaries::erase(old, old.key);
    return proof_require(byte_at(watched) == (offset < old.size ? was : 0), "no secret is left");
  }
  for (const char* name : {"Registry::show", "Registry::hide"}) replace(name, +[] {});
  if (which % 4 == 0) {
    large->count_in(*block);
  } else {
    const size_t size = any_bits("new size", 38);
    proof_assume(pages_for(size, page) <= old.limit - old.key);
    // large.in-place speaks of the pages.
    replace(
        "LargeHeap::move", +[] { proof_require(false, "a block with room stays"), proof_stop(); });
    replace("LargeHeap::may_write_ends", +[] { return any_bool("its ends may be written"); });
    replace("Pages::open", +[] { return any_bool("it opens"); });
    replace("LargeHeap::shrink", +[](void*, LargeBlock* of, size_t bytes) { of->bytes = bytes; });
    const Canaries::Finding finding = old.bytes == old.size ? Canaries::kNone : Canaries::kIntact;
    proof_possible(large->resize({block, finding}, size, Fit::kRoomy) != 0, "a resize");
  }
  if (offset >= block->bytes) return;
  const bool is_stale = !Plan::wipe_on_free && offset < old.size;
  proof_require(offset < block->size ? byte_at(watched) == (offset < old.size ? was : 0)
                                     : byte_at(watched) == due_past(*block, watched) ||
                                           (is_stale && due_past(*block, watched) == 0),
                "a block keeps its bytes, gains zeros, and has its canaries and zeros after it");
}

}  // namespace temper
