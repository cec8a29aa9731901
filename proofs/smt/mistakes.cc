// What a mistake on a small block is called, and that one which is found is reported.
#include "contracts.h"
#include "process.h"

namespace temper {
namespace {

using Slow = SlowPaths<Plan, Process>;

ClassPlan c;
Misuse due;

bool is_due(Misuse misuse) {
  return misuse.mistake == due.mistake && misuse.home == due.home && misuse.address == due.address;
}

void any_class() {
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  c.size = Plan::classes[c.index].size, the_class = &c;
}

void expect_the_report() {
  replace(
      "Process::report", +[](Misuse misuse) {
        proof_require(Plan::abort_on_misuse && misuse && is_due(misuse),
                      "the report names the mistake, the class and the address");
        proof_possible(true, "a report"), proof_stop();
      });
}

}  // namespace

// The general path's checks, for any address of a class's segment and any claim. The case is the
// number of cells in a state.
PROOF slot_mistake(size_t cells) {
  any_class(), c.cells = static_cast<uint32_t>(cells);
  c.slots = static_cast<uint32_t>(any_bits("slots", 16));
  c.stride = static_cast<uint32_t>(Plan::page_size *
                                   (1 + any_below("pages - 1", kSegmentBytes / Plan::page_size)));
  c.states_at = static_cast<uint32_t>(any_bits("states_at", 31));
  c.record_bytes = static_cast<uint32_t>(any_bits("record bytes", 31));
  const Slot slot = {as_address(proof_region("slot", c.size, 16)),
                     &any_object<Cell>("cells", cells * sizeof(Cell))};
  the_address = slot.address;
  the_position = {any_below("stride", kSegmentBytes / Plan::page_size),
                  any_below("number", UINT16_MAX), any_bool("it starts a slot")};
  auto& segment = any_object<Segment<Plan>>("entry");
  segment.metadata_ = nullptr;
  const uintptr_t offset = as_address(segment.cell(c, the_position.stride, the_position.slot));
  segment.metadata_ = static_cast<char*>(as_pointer(as_address(slot.cell) - offset));
  auto& checks = any_object<SlotChecks<Plan, Process>>("checks");
  checks.tagging.on_ = false;
  replace("Segment::position", segment_position), replace("Canary::hash", canary_hash);
  replace("SlotChecks::is_near_enough", checks_is_near_enough);

  const size_t claimed = any_bits("claimed size", 61);
  const Kind kind = any_kind("claimed kind - 1");
  const bool sized = any_bool("sized");
  const SlotState was = slot.state();
  Mistake named =
      was.history() == SlotState::kUnused ? Mistake::kInvalidFree : Mistake::kDoubleFree;
  if (was.is_live()) {
    const size_t size = slot.size(c, was);
    proof_assume(size <= capacity(c));
    const uintptr_t end = slot.address + (Plan::exact_canaries ? size : capacity(c));
    uint64_t canary = 0;
    __builtin_memcpy(&canary, as_pointer(end), kCanaryBytes);
    const bool is_intact = !Plan::canaries || canary == checks.canary.value_at(end);
    named = is_intact ? Mistake::kNone : Mistake::kOverflow;
    if (Plan::sized_free != SizedFree::kOff && sized && claimed != size &&
        !is_near_its_size(c, size, claimed)) {
      named = Mistake::kWrongSize;
    }
    if (Plan::kind_mismatch && kind != was.kind()) named = Mistake::kMismatch;
  }
  if (!the_position.is_slot_start) named = Mistake::kInvalidFree;
  Seized block{};
  const Claim claim = sized ? Claim(kind, claimed) : Claim(kind);
  proof_require(checks.seize(c, segment, slot.address, claim, block) == named,
                "exactly the live, intact blocks pass, and each mistake has its own name");
}

PROOF near_size(size_t /*only*/) {
  any_class();
  replace("SlotChecks::is_near_enough", checks_is_near_enough);
  proof_subject("SlotChecks::is_near_enough");
  SlotChecks<Plan, Process>::is_near_enough(c, any_bits("size", 31), proof_any("claimed size"));
}

PROOF keyed_hash(size_t /*only*/) {
  const auto& canary = any_object<Canary<Plan>>("secrets");
  const uintptr_t address = proof_any("address");
  const uint64_t keyed = address ^ canary.keys_[0];
  const auto product = static_cast<unsigned __int128>(keyed) * canary.keys_[1];
#ifdef __x86_64__  // the same number, in the form that spares the solver two multipliers
  const auto low = static_cast<uint64_t>(product);
#else
  const uint64_t low = keyed * canary.keys_[1];
#endif
  replace("Canary::hash", canary_hash), proof_subject("Canary::hash");
  proof_require(canary.hash(address) == (static_cast<uint64_t>(product >> 64) ^ low),
                "the hash folds the product of the keyed address and the second key");
}

// The case is 0 for any finding, 1 for a bad free, and 2 for a slot that was written while free.
PROOF slot_report(size_t which) {
  any_process(true), any_class(), expect_the_report();
  due = {static_cast<Mistake>(any_below("mistake", size_t(Mistake::kReadAfterFree) + 1)), c.size,
         proof_any("address")};
  if (which == 0) {
    OneState::react(due);
    return proof_require(!Plan::abort_on_misuse || !due, "a finding ends the process");
  }
  if (which == 1) {
    static Claim claim;
    static bool was_heard;
    claim.word_ = proof_any("claim");
    replace(
        "LargePaths::release",
        +[](uintptr_t at, Claim given, void*, Misuse otherwise, bool seized) {
          was_heard =
              at == due.address && given.word_ == claim.word_ && is_due(otherwise) && !seized;
        });
    Slow::refuse_release(as_pointer(due.address), claim, due.mistake, heap.root_, c.index);
    return proof_require(was_heard, "the large blocks get it, with what the slabs had to say");
  }
  if (!Plan::abort_on_misuse) return;
  due.mistake = Mistake::kWriteAfterFree;
  replace("Linux::wipe", +[] { proof_require(false, "the slot stays for the report to read"); });
  replace("SlowPaths::put_slow", +[] { proof_require(false, "a dirty slot ends the process"); });
  if (any_bool("it is dirty")) {
    Slow::refuse_dirty(due.address, nullptr, this_thread, heap.root_, c.index);
    proof_require(false, "a dirty slot ends the process");
  }
}

}  // namespace temper
