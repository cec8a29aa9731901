// What the heap gives up when memory is out, and how it asks the kernel for room.
#include "kernel.h"
#include "statistics_contracts.h"

namespace temper {
namespace {

enum Step : uint8_t {
  kMagazines,
  kWarmSlabs,
  kStash,
  kPurgedSlabs,
  kVacancies,
  kSlotQuarantine,
  kLargeQuarantine
};

unsigned done;  // since the last retry
size_t answers, retries;
bool fits;

void note(Step step, unsigned after = 0) {
  proof_require(fits, "nothing is given up for a request that it could not help");
  if ((done & after) == after) done |= 1U << step;
}

}  // namespace

PROOF heap_reclaim(size_t /*only*/) {
  auto& state = any_object<OneState>("state");
  let_every_lock_be_free();
  rely_on_statistics();
  replace("would_fit", +[] { return answers++, fits = any_bool("it would fit"); });
  replace(
      "SmallHeap::flush_caches", +[](void*, void*, bool quarantines) {
        note(kMagazines);
        if (quarantines) note(kSlotQuarantine);
      });
  replace("Arenas::purge_while", +[] { return note(kWarmSlabs, 1U << kMagazines), Misuse{}; });
  replace("Arenas::each_class", +[] { note(kPurgedSlabs, 1U << kWarmSlabs); });
  replace("LargeHeap::drop_stash_while", +[] { note(kStash); });
  replace(
      "LargeHeap::drop_vacancies", +[](void*, bool pressed) {
        if (pressed) note(kVacancies);
      });
  replace(
      "LargeHeap::drop_quarantine", +[] { note(kLargeQuarantine), done &= ~(1U << kVacancies); });
  replace(
      "SamplePool::give_up_idle", +[](void*, bool quarantine) {
        proof_require(quarantine == (retries != 0),
                      "samples leave their quarantine with the others");
      });
  static bool succeeds;
  OneThread thread;
  const bool result = state.reclaim(thread, proof_any("bytes"), [] {
    proof_require(
        done == (retries == 0 ? (1U << kSlotQuarantine) - 1 : (2U << kLargeQuarantine) - 1),
        "idle memory goes first, and the quarantines only after a try has failed");
    proof_require(answers == ++retries && !succeeds, "each step is asked about first");
    return done = 0, succeeds = any_bool("it succeeds");
  });
  proof_require(result == succeeds && (result || !fits || retries == 2),
                "it gives up only when nothing can help");
}

// The case is how many mappings are tried together.
PROOF room_probe(size_t count) {
  any_kernel(Plan::page_size, any_object<Pages<Plan, Process>>("pages"));
  static size_t bytes;
  bytes = any_bits("bytes", 57);
  replace(
      "Linux::map", +[](size_t length, Access access) {
        proof_require(length >= bytes && length - bytes < Plan::page_size,
                      "it asks for the room in question");
        const uintptr_t start = calls::map(length, access);
        return answers++, retries += start == 0, start;
      });
  const bool could = could_map<Plan, Process>(bytes, Access::kNone, count);
  proof_require(could == (retries == 0) && (!could || answers == (bytes != 0 ? count : 0)),
                "it says what the kernel said");
  require_no_leak();
}

// The kernel has room left under a limit on addresses and one on data, and a most for any one
// writable mapping. Memory is not locked.
PROOF room_foreseen(size_t /*only*/) {
  static size_t addresses_left, data_left, most;
  const auto any_pages = [](const char* name) { return any_bits(name, 36) * Plan::page_size; };
  addresses_left = any_pages("addresses left"), data_left = any_pages("data left");
  most = any_pages("the machine's memory");
  const size_t bytes = any_pages("wanted"), writable = any_pages("data given up");
  const size_t addresses = writable + any_pages("other addresses given up");
  replace("Linux::map", +[] { return Plan::page_size; });
  replace("Linux::discard", +[] { return true; });
  replace("Linux::unmap", +[] { return true; });
  replace(
      "could_map", +[](size_t each, Access access, size_t count) {
        const size_t all = count == 1 ? each : 2 * each;
        proof_require(count == 1 || count == 2, "one mapping is tried, or two");
        return all <= addresses_left &&
               (access == Access::kNone || (all <= data_left && each <= most));
      });
  const bool said = would_fit<Plan, Process>(bytes, addresses, writable);
  proof_require(said || bytes > min(min(addresses_left + addresses, data_left + writable), most),
                "a request that would fit is not given up");
  proof_require(!said || (bytes <= addresses_left + addresses && bytes <= data_left + addresses),
                "one that passes a limit even so is");
}

}  // namespace temper
