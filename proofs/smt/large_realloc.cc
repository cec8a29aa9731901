// realloc of any pointer that is no live slot: which of the large blocks' steps it takes, and what
// becomes of the old block. Between two holds of the lock, another thread may free that.
#include "state_contracts.h"
#include "tree_contracts.h"

namespace temper {
namespace {

using Large = LargeHeap<Plan, Process>;

LargeBlock* old;
size_t size, usable_bytes, watched, releases;
uintptr_t fresh, resized;
bool is_readable, is_locked, was_refused, was_lost;

bool has_the_old_byte(uintptr_t block) {
  return watched >= min(size, usable_bytes) ||
         byte_at(block + watched) == byte_at(old->key + watched);
}

void* new_block(size_t bytes, Kind kind, bool zeroed) {
  proof_require(bytes == size && kind == Kind::kMalloc && !is_locked,
                "a new block has the new size");
  proof_require(old->seized, "the old block is kept from other threads meanwhile");
  proof_require(is_readable || size == 0 || size > usable_bytes,
                "a shrink reads no page that is shut");
  if (any_bool("memory is out")) return nullptr;
  fresh = as_address(proof_region("the new block", size, 16));
  proof_assume(!zeroed || watched >= size || byte_at(fresh + watched) == 0);
  return as_pointer(fresh);
}

}  // namespace

// The case is 1 for a size that stays large.
PROOF large_realloc(size_t stays_large) {
  heap.root_.fixed_.thawed().state.store<kRelaxed>(&any_object<OneState>("state"));
  old = &any_object<LargeBlock>("its record");
  old->size = any_bits("old size", 55), old->bytes = old->size + any_bits("spare bytes", 16);
  old->key = as_address(proof_region("the old block", old->bytes, 4096));
  old->freed = any_bool("freed"), old->seized = false, usable_bytes = Large::usable(*old);
  proof_assume(old->bytes != 0);
  is_readable = any_bool("it can be read");
  size = proof_any("new size"), watched = any_bits("byte", 55);
  proof_assume((size > Sizes<Plan>::kMostSmall) == (stays_large != 0));
  const uintptr_t pointer = any_bool("it is the block") ? old->key : proof_any("pointer");
  old->kind = any_kind("its kind - 1");
  const bool is_sound =
      pointer == old->key && !old->freed && (!Plan::kind_mismatch || old->kind == Kind::kMalloc);

  replace("SamplePaths::find", +[]() -> void* { return nullptr; });
  keep_no_large_stacks(), replace("Linux::out_of_memory", +[] {});
  replace("State::settle", state_settle);
  rely_on_locks(
      [](const void* /*mutex*/) {
        if (!old->freed && !old->seized && resized == 0 && any_bool("another thread frees it"))
          old->freed = was_lost = true;
        is_locked = true;
      },
      [](const void* /*mutex*/) { is_locked = false; });
  watched_entry = {old->key, true};
  rely_on_searches<LargeBlock>([](uintptr_t) -> void* { return any_bool("none") ? nullptr : old; });
  replace("LargeCanary::inspect", +[] { return Large::Canaries::kIntact; });
  replace(
      "Linux::readable",
      +[](Range range) { return range.start != old->key || range.bytes < size || is_readable; });
  replace("could_map", +[] { return any_bool("there is room"); });
  replace("State::reclaim", +[] { return false; });
  replace("State::react", +[](Misuse misuse) { was_refused |= bool(misuse); });
  replace(
      "LargeHeap::resize", +[](void*, Large::Checked found, size_t to) {
        proof_require(is_locked && found.block == old && !old->freed && resized == 0,
                      "a live block is resized, once");
        proof_require(to == size && size <= LargeSizes<Plan>::kMost,
                      "to the size that was asked for");
        return resized =
                   any_bool("its pages will do")
                       ? (any_bool("it moves") && size > usable_bytes ? old->key + 4096 : old->key)
                       : 0;
      });
  replace(
      "LargeHeap::shrink_bare", +[](void*, LargeBlock* block, size_t to) {
        proof_require(is_locked && block == old && to == size && size <= usable_bytes,
                      "only a shrink writes nothing");
        resized = old->key;
      });
  replace(
      "LargePaths::allocate", +[](size_t bytes, Kind kind, void*, void*, size_t, bool zeroed) {
        return new_block(bytes, kind, zeroed);
      });
  replace(
      "Heap::allocate",
      +[](void*, void*, size_t bytes, Kind kind) { return new_block(bytes, kind, false); });
  replace(
      "LargePaths::release", +[](uintptr_t block, Claim, void*, Misuse, bool seized) {
        proof_require(block == old->key && seized && old->seized && has_the_old_byte(fresh),
                      "the old block is freed once it is copied");
        releases++;
      });
  replace(
      "Linux::is_zero", +[](Range range) {
        proof_require(is_within(range, {old->key, usable_bytes}), "only the old block is read");
        return (watched + old->key - range.start >= range.bytes ||
                byte_at(old->key + watched) == 0) &&
               any_bool("it is zero");
      });
  proof_loop("Heap::copy_sparse", 0, [](bool given) {
    if (given) proof_set_local("at", Plan::page_size * any_bits("pages done", 44));
    const size_t at = proof_local("at");
    holds(given,
          at % Plan::page_size == 0 &&
              (watched < at ? has_the_old_byte(fresh)
                            : watched >= size || byte_at(fresh + watched) == 0),
          "the pages that it has passed are copied, and the rest are zero");
  });

  OneThread thread;
  const uintptr_t block = as_address(heap.reallocate_large(thread, as_pointer(pointer), size, {}));
  proof_possible(block != 0 && block == fresh, "a copy");
  proof_require(was_refused == (!is_sound || (was_lost && resized == 0)),
                "just a block that is not live is refused");
  if (was_refused)
    return proof_require(block == 0 && fresh == 0 && resized == 0, "and nothing changes");
  proof_require(block == (resized != 0 ? resized : fresh) && releases == (fresh != 0 ? 1 : 0),
                "there is one block in the end");
  proof_require(block != 0 || size > usable_bytes, "shrinking never fails");
  proof_require(old->seized == (releases != 0) && !is_locked, "a block that stays is live");
}

}  // namespace temper
