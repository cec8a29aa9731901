// One large block, of any size: the checks on its free, its canary, and resizing it in place.
//
// Invariant: its pages are the fewest that hold its size, and they, its headroom and its guards lie
// in that order in its span.
#include <initializer_list>

#include "canary_contracts.h"
#include "contracts.h"
#include "tree_contracts.h"

namespace temper {
namespace {

using Large = LargeHeap<Plan, Process>;
using Canaries = Large::Canaries;

constexpr size_t kMost = size_t{1} << 56;

size_t page;
LargeBlock* block;

size_t usable_of(const LargeBlock& of) { return kHasCanary ? of.size : of.bytes; }

// The case is the kernel's page size. The memory is the block and its headroom.
Large& any_heap_with_a_block(size_t which) {
  page = which;
  block = &any_object<LargeBlock>("its record");
  block->size = any_bits("size", 55);
  block->bytes = pages_for(block->size, page);
  const size_t room = block->bytes + page * any_bits("pages of headroom", 40);
  block->key = as_address(proof_region("its pages", room, page));
  block->limit = block->key + room;
  block->end = block->limit + page * any_bits("pages of rear guard", 30);
  block->kind = any_kind("its kind - 1");
  block->freed = any_bool("freed"), block->seized = any_bool("seized"), block->bare = false;

  auto& large = any_object<Large>("large heap");
  large.page_ = page;
  large.canary_ = &any_object<Canary<Plan>>("secrets");
  large.resources_ = &any_object<Resources<Plan, Process>>("resources");
  replace("Canary::hash", canary_hash);
  return large;
}

Canaries::Finding finding;
Range opened, dropped;

}  // namespace

PROOF large_check(size_t which) {
  Large& large = any_heap_with_a_block(which);
  const uintptr_t address = proof_any("address");
  const size_t claimed = proof_any("claimed size");
  const Kind kind = any_kind("claimed kind - 1");
  const bool sized = any_bool("sized");
  finding = static_cast<Canaries::Finding>(any_below("the canary", 4));
  watched_entry = {block->key, true};
  rely_on_searches<LargeBlock>(
      [](uintptr_t) -> void* { return any_bool("none") ? nullptr : block; });
  rely_on_inspection([](const LargeBlock* /*of*/) { return finding; });

  proof_freeze(block);
  Large::Checked found;
  const Misuse misuse = large.check(address, sized ? Claim(kind, claimed) : Claim(kind), found);
  const bool is_near = Plan::sized_free == SizedFree::kClass && claimed <= kMost &&
                       pages_for(claimed, page) == block->bytes;
  Mistake due = finding == Canaries::kBroken ? Mistake::kOverflow : Mistake::kNone;
  if (sized && Plan::sized_free != SizedFree::kOff && claimed != block->size && !is_near) {
    due = Mistake::kWrongSize;
  }
  if (Plan::kind_mismatch && kind != block->kind) due = Mistake::kMismatch;
  if (block->freed || block->seized) due = Mistake::kDoubleFree;
  if (address != block->key) due = Mistake::kInvalidFree;
  proof_require(misuse.mistake == due,
                "exactly the live, intact blocks pass, and a mistake is named");
  proof_require(misuse || (found.block == block && found.canary == finding), "it finds the block");
  proof_require((misuse.home == Misuse::kForeign) == (address - block->key >= block->bytes),
                "an address is a large block's just if it lies in its pages");
  proof_require(Large::usable(*block) == usable_of(*block), "its usable size is right");
}

// An overflow that changes the first byte past the block is found, unless it has wiped the page's
// end as well: that is how a page looks that the program has discarded.
PROOF large_canary(size_t which) {
  const Canaries canaries = any_heap_with_a_block(which).canaries();
  const Range spare = between(block->key + block->size, block->body().end());
  replace("Linux::readable", +[] { return true; });
  replace("Linux::is_anonymous", +[] { return true; });
  replace("LargeCanary::is_zero", +[] { return false; });
  proof_begin();
  canaries.write(*block);
  const Canaries::Finding first = canaries.inspect(*block);
  proof_end();
  proof_permit(as_pointer(spare.start), spare.bytes, true);
  proof_permit(block, sizeof *block, false);
  proof_permit(&canaries.canary_, sizeof canaries.canary_, false);
  proof_footprint("the canary lies between the block's end and its last page's");
  const bool has_one = kHasCanary && spare.bytes != 0;
  proof_require(first == (has_one ? Canaries::kIntact : Canaries::kNone), "a new one is intact");
  if (!has_one) return;
  byte_at(spare.start) ^= static_cast<uint8_t>(1 + any_below("change - 1", 255));
  proof_require(canaries.inspect(*block) == Canaries::kBroken, "an overflow is found");
}

// Whether the end of a block's last page looks discarded.
PROOF large_zeros(size_t /*only*/) {
  static Range range;
  static size_t watched;
  range.bytes = any_bits("bytes", 17), watched = any_bits("byte", 17);
  range.start = as_address(proof_region("the range", range.bytes, 1));
  const bool is_all_zero = any_bool("it is all zero");
  if (is_all_zero) __builtin_memset(as_pointer(range.start), 0, range.bytes);
  proof_loop("LargeCanary::is_zero", 0, [](bool given) {
    const size_t left = proof_local("range");
    holds(given,
          left <= range.bytes &&
              (watched < left || watched >= range.bytes || byte_at(range.start + watched) == 0),
          "each byte that it passed is zero");
  });
  const bool zero = Canaries::is_zero(range);
  proof_require(zero ? watched >= range.bytes || byte_at(range.start + watched) == 0 : !is_all_zero,
                "it says just that");
}

// To any size that its span has room for, whichever calls fail.
PROOF large_resize(size_t which) {
  Large& large = any_heap_with_a_block(which);
  const LargeBlock old = *block;
  const size_t size = any_bits("new size", 56), bytes = pages_for(size, page), total = large.bytes_;
  proof_assume(bytes <= old.limit - old.key);
  const size_t watched = any_bits("byte", 56);
  proof_assume(watched < min(bytes, old.bytes));
  const uint8_t was = byte_at(old.key + watched);

  replace("LargeHeap::may_write_ends", +[] { return any_bool("its ends may be written"); });
  replace("LargeHeap::guard_for", +[] { return page * any_bits("pages of new guard", 30); });
  replace(
      "LargeHeap::move", +[] {
        proof_require(false, "a block that has room stays where it is");
        proof_stop();
      });
  replace("LargeCanary::write", +[] {});
  replace("LargeCanary::erase", +[] {});
  for (const char* name : {"Registry::show", "Registry::hide", "Registry::resized"}) {
    replace(name, +[] {});
  }
  replace("Pages::open", +[](Range range) { return opened = range, any_bool("it opens"); });
  replace(
      "Linux::unmap", +[](Range range) {
        proof_require(range.start >= block->body().end() && range.end() == block->end,
                      "only the span's end is unmapped");
        return any_bool("it is unmapped");
      });
  replace(
      "Spans::add_to_rear",
      +[](void*, void*, Range range) { return dropped = range, any_bool("it is sealed"); });

  const uintptr_t result = large.resize({block, Canaries::kIntact}, size, Fit::kRoomy);
  proof_possible(result != 0 && bytes < old.bytes, "a shrink");
  proof_require(block->key == old.key && block->body().end() <= block->limit &&
                    block->limit <= block->end && block->end <= old.end,
                "the block stays in its span");
  if (result == 0) {
    return proof_require(block->size == old.size && block->bytes == old.bytes &&
                             byte_at(old.key + watched) == was && large.bytes_ == total,
                         "a failure changes nothing");
  }
  proof_require(result == old.key && block->size == size && block->bytes == bytes &&
                    large.bytes_ == total - old.bytes + bytes,
                "it has its new size");
  proof_require(bytes <= old.bytes ||
                    (opened.start == old.key + old.bytes && opened.end() == old.key + bytes),
                "just the added pages are opened");
  const uintptr_t left = min(old.key + old.bytes, block->end);
  proof_require(
      left <= old.key + bytes || (dropped.start == old.key + bytes && dropped.end() == left),
      "all the dropped pages are unmapped or sealed");
  const bool is_kept = watched < usable_of(*block), was_usable = watched < usable_of(old);
  proof_require(is_kept ? byte_at(old.key + watched) == was
                        : !Plan::wipe_on_free || !was_usable || byte_at(old.key + watched) == 0,
                "its bytes stay, and those that it gave up are wiped");
}

// Invariant: the pool's spare bytes are aligned, and nobody has been given them.
PROOF metadata_pool(size_t /*only*/) {
  auto& pool = any_object<MetadataPool<Plan, Process>>("pool");
  older_piece = {any_bits("an older piece", 55), any_bits("its bytes", 55)};
  const Range spare = pool.spare_ = {64 * any_bits("spare", 49), 64 * any_bits("its length", 49)};
  pool.used_ = any_bits("used", 55);
  const size_t bytes = 1 + any_bits("bytes - 1", 55);
  static constexpr auto is_new = [](Range range) {
    return range.end() <= older_piece.start || older_piece.end() <= range.start;
  };
  proof_assume((spare.start != 0 || spare.bytes == 0) && is_new(spare));
  replace(
      "Linux::map", +[](size_t length) {
        opened = {Plan::page_size * any_bits("first page", 39), length};
        proof_require(length % Plan::page_size == 0, "whole pages are mapped");
        const Range before = dropped;
        proof_assume(opened.start == 0 || (is_new(opened) && (opened.end() <= before.start ||
                                                              before.end() <= opened.start)));
        return opened.start;
      });
  replace("Linux::unmap", +[] { return true; });
  replace(
      "Pages::guard_always", +[](void*, Range front, Range rear) {
        proof_require(front.start == opened.start && rear.end() == opened.end() &&
                          front.bytes == Plan::page_size && rear.bytes == Plan::page_size,
                      "a guard lies at each end");
        return any_bool("the guards are made");
      });
  dropped = spare;
  rely_on_metadata(), proof_subject("MetadataPool::allocate");
  const Range given = {as_address(pool.allocate(bytes, any_object<Pages<Plan, Process>>("pages"))),
                       bytes};
  const Range now = pool.spare_;
  const Range fresh = {opened.start + Plan::page_size, excess(opened.bytes, 2 * Plan::page_size)};
  proof_possible(given.start != 0, "some metadata");
  proof_require(
      (is_within(now, spare) || is_within(now, fresh)) && (now.start | now.bytes) % 64 == 0,
      "what is spare is the pool's");
  if (given.start == 0) return;
  proof_require((is_within(given, spare) || is_within(given, fresh)) && given.start % 64 == 0,
                "metadata lies between guards, on cache lines of its own");
  proof_require(given.end() <= now.start || now.end() <= given.start, "it is given once");
}

PROOF metadata_under_lock(size_t /*only*/) {
  rely_on_metadata(), let_every_lock_be_free(), proof_subject("Resources::allocate_metadata");
  const size_t bytes = proof_any("bytes");
  auto& resources = any_object<Resources<Plan, Process>>("resources");
  older_piece = {any_bits("an older piece", 55), any_bits("its bytes", 55)};
  static size_t asked;
  static void* from_the_pool;
  asked = bytes;
  locking.on_release = [](const void* /*mutex*/) {
    proof_require(last_piece.bytes == asked, "the pool is asked for those bytes, under its lock");
    from_the_pool = last_piece.start;
  };
  next_piece = proof_region("the piece", bytes, 64);
  proof_require(resources.allocate_metadata(bytes) == from_the_pool, "the piece is the pool's");
}

}  // namespace temper
