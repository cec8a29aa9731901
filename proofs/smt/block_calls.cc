// The calls on large blocks as a program sees them: sizes, the report of a mistake, and failure.
// Among any number of blocks, of which one is watched.
#include "state_contracts.h"
#include "statistics_contracts.h"
#include "tree_contracts.h"

namespace temper {
namespace {

using Paths = LargePaths<Plan, Process>;
using Blocks = LargeHeap<Plan, Process>;

LargeBlock *block, *other;
Misuse due;

void any_heap(bool has_started) {
  auto* const whole = &any_object<OneState>("state");
  heap.root_.fixed_.thawed().state.store<kRelaxed>(has_started ? whole : nullptr);
  let_every_lock_be_free();
}

bool has(const LargeBlock& record, uintptr_t address) {
  return record.key <= address && address - record.key < record.bytes;
}

LargeBlock* any_record(const char* name) {
  auto& record = any_object<LargeBlock>(name);
  record.key = any_bits("its start", 56), record.bytes = any_bits("its bytes", 56);
  record.size = any_bits("its size", 56), record.kind = any_kind("its kind - 1");
  record.freed = any_bool("freed"), record.seized = any_bool("seized");
  return &record;
}

// An address that is neither a slab's nor a sample's, and no block's unless the watched one's.
// Invariant: spans do not overlap, so none starts inside another.
bool any_pointer(bool has_started) {
  any_heap(has_started);
  the_address = proof_any("pointer"), the_entry = &any_object<Segment<Plan>>("entry");
  auto& fixed = heap.root_.fixed_.thawed();
  fixed.table.store<kRelaxed>(has_started ? &any_object<Directory<Plan>>("directory") : nullptr);
  fixed.checks.tagging.on_ = false, rely_on_the_directory();
  proof_assume(the_address != 0);
  // These run as they are, on an entry that does not cover the address.
  for (const char* name : {"Segment::route", "Segment::metadata_if_bare"}) {
    replace(
        name, +[](void* entry, uintptr_t at) {
          return require_the_address(at), proof_assume(body<uintptr_t>(entry, at) == 0), 0UL;
        });
  }
  block = any_record("its record"), other = any_record("another");
  proof_assume(other->key != block->key && !has(*other, the_address));
  proof_assume(!has(*block, the_address) || other->key < block->key || other->key > the_address);
  watched_entry = {block->key, true}, proof_freeze(other);
  rely_on_searches<LargeBlock>([](uintptr_t /*sought*/) -> void* {
    if (any_bool("there is none")) return nullptr;
    return any_bool("it is the watched one") ? block : other;
  });
  replace(
      "Process::report", +[](Misuse misuse) {
        proof_require(due && misuse.mistake == due.mistake && misuse.home == due.home &&
                          misuse.address == due.address,
                      "just a mistake is reported, by its name, its home and its address");
        proof_stop();
      });
  return has_started && has(*block, the_address);
}

void require_no_mistake() {
  proof_require(!Plan::abort_on_misuse || !due, "a mistake ends the process");
}

}  // namespace

// malloc_usable_size and the size of an object.
PROOF block_size(size_t /*only*/) {
  const bool is_inside = any_pointer(any_bool("the heap has started"));
  proof_freeze(block);
  const size_t usable = kHasCanary ? block->size : block->bytes;
  const size_t left = block->freed ? 0 : excess(usable, the_address - block->key);
  proof_require(heap.object_size(as_pointer(the_address)) == (is_inside ? left : SIZE_MAX),
                "an object ends where its live block does, and other memory has no known end");
  const bool is_start = is_inside && the_address == block->key;
  const Mistake of_start = block->freed || block->seized ? Mistake::kUseAfterFree : Mistake::kNone;
  due = {is_start ? of_start : Mistake::kInvalidUse, is_inside ? Misuse::kLarge : Misuse::kForeign,
         the_address};
  proof_require(heap.usable_size(as_pointer(the_address)) == (due ? 0 : usable),
                "just a live block has a size");
  require_no_mistake();
}

// A free that fails before the canary is read. large.check has the rest, and large.release a free
// that passes.
PROOF block_report(size_t /*only*/) {
  const bool is_inside = any_pointer(any_bool("the heap has started"));
  const Misuse otherwise = {static_cast<Mistake>(any_bits("what the slabs say", 3)),
                            static_cast<uint32_t>(any_bits("their class", 32)), the_address};
  const bool is_start = is_inside && the_address == block->key;
  const bool is_its_own = any_bool("realloc has seized it for this");
  proof_assume(!is_its_own || (is_start && block->seized));
  const Kind kind = any_kind("claimed kind - 1");
  due = {Mistake::kInvalidFree, is_inside ? Misuse::kLarge : Misuse::kForeign, the_address};
  if (is_start) {
    due.mistake = Plan::kind_mismatch && kind != block->kind ? Mistake::kMismatch : Mistake::kNone;
    if (block->freed || (block->seized && !is_its_own)) due.mistake = Mistake::kDoubleFree;
  }
  if (!is_inside && otherwise) due = otherwise;
  replace(
      "LargeHeap::canaries", +[](void* large) {
        proof_require(!due, "no bad free goes on");
        body<Blocks::Canaries>(large), proof_possible(true, "a good free"), proof_stop();
      });
  replace(
      "LargeHeap::release",
      +[] { proof_require(false, "a bad free changes nothing"), proof_stop(); });
  replace("State::settle", state_settle);
  if (!is_its_own) proof_freeze(block);
  // With the mild reactions it returns; otherwise only this lets a path reach the end.
  if (any_bool("it is null")) return Paths::release(nullptr, kind, heap.root_, {}, false);
  Paths::release(as_pointer(the_address), kind, heap.root_, otherwise, is_its_own);
  proof_require(bool(due), "a good free goes on"), require_no_mistake();
}

namespace {

struct {
  size_t size, alignment;
  Kind kind;
  Fit first;
} asked;

size_t attempts, reclaims;
uintptr_t made;
Fit last_fit;
bool has_set_errno;

}  // namespace

// What malloc does when an attempt fails. large.allocate speaks of each attempt.
PROOF block_retries(size_t /*only*/) {
  any_heap(true), replace("Linux::out_of_memory", +[] { has_set_errno = true; });
  asked = {proof_any("size"), size_t{1} << any_bits("logarithm of the alignment", 6),
           any_kind("kind - 1"), static_cast<Fit>(any_below("fit", 3))};
  replace(
      "LargeHeap::allocate", +[](void*, size_t size, size_t alignment, Kind kind, Fit fit) {
        proof_require(size == asked.size && alignment == asked.alignment && kind == asked.kind &&
                          max(size, alignment) <= kAddresses,
                      "each attempt is for the block that was asked for");
        proof_require(made == 0, "none follows a success");
        proof_require(attempts++ == 0 ? fit == asked.first : last_fit == asked.first,
                      "only the last makes do with the least guards");
        return last_fit = fit, Blocks::Made{made = proof_any("the block"), false};
      });
  replace(
      "would_fit", +[](size_t bytes) {
        proof_require(bytes == asked.size + excess(asked.alignment, Plan::page_size),
                      "room is made for the block and its alignment");
        return reclaims++, any_bool("it would fit");
      });
  keep_no_large_stacks();
  for (const char* name : {"State::give_up_idle", "LargeHeap::drop_quarantine"}) {
    replace(name, +[] {});
  }
  replace("State::settle", state_settle), rely_on_statistics();
  const uintptr_t result = as_address(Paths::allocate(
      asked.size, asked.kind, this_thread, heap.root_, asked.alignment, false, asked.first));
  proof_possible(result != 0 && attempts == 4, "a block at the last attempt");
  proof_require(result == made, "the program gets the block that was made");
  proof_require(has_set_errno == (result == 0), "just a failure sets errno");
  proof_require(result != 0 || max(asked.size, asked.alignment) > kAddresses ||
                    (reclaims != 0 && last_fit == Fit::kTight),
                "it fails only after it has tried to make room, and the least guards");
}

// calloc of recycled pages, in a plan that does not wipe them.
PROOF block_zeros(size_t /*only*/) {
  const size_t bytes = any_bits("bytes", 55);
  the_bytes = {as_address(proof_region("the block", bytes, 16)), bytes};
  watched_address = the_bytes.start + any_bits("byte", 55);
  rely_on_vectors(), Paths::zero(the_bytes.start, bytes);
  proof_require(is_zero_where_watched(the_bytes), "each byte is cleared, and none past the end");
}

}  // namespace temper
