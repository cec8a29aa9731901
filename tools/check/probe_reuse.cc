// When freed memory comes back: the slot and slab quarantines, random choice, and thread caches.
#include <bit>
#include <latch>
#include <set>
#include <thread>
#include <unordered_set>

#include "probes.h"

namespace checker {
namespace {

constexpr uint64_t kMostProbedBytes = 128 << 20;

uint64_t count_true(const std::vector<bool>& flags) {
  return static_cast<uint64_t>(std::ranges::count(flags, true));
}

// A random stage has filled all its places after this many frees, all but certainly.
size_t frees_to_fill(uint64_t held) { return (12 * held) + 1024; }

// Frees many blocks and allocates more than as many. Those that stay away are in quarantine.
// Gives their number, and how many of them are an unbroken run of the last to be freed.
Numbers held_slots(const Library& library, uint64_t slot, uint64_t expected) {
  const Blocks freed = allocate_spaced(library, slot, frees_to_fill(expected));
  library.release(freed);
  const std::vector<bool> away = stay_away(library, slot, freed, freed.size() + kDrain);
  const auto newest = std::find(away.rbegin(), away.rend(), false) - away.rbegin();
  return {count_true(away), static_cast<uint64_t>(newest)};
}

// A loop of malloc and free goes round the quarantined slots and those that malloc picks from.
// Gives how many there are, and whether they come in a fixed order.
Numbers circulating_slots(const Library& library, uint64_t slot, uint64_t expected) {
  static_cast<void>(library.allocate(request_for(slot)));  // keeps the slab in use
  Numbers order(2 * frees_to_fill(expected));
  for (int round = 0; round < 2; ++round) {  // the first fills the quarantine
    for (uint64_t& address : order) {
      char* block = library.allocate(request_for(slot));
      address = address_of(block);
      library.free(block);
    }
  }
  const size_t distinct = std::unordered_set(order.begin(), order.end()).size();
  const auto next_round = order.begin() + static_cast<ptrdiff_t>(distinct);
  return {distinct, std::equal(next_round, order.end(), order.begin())};
}

void probe_slot_reuse_in(Survey& survey, uint64_t slot) {
  const uint64_t wanted = survey.quarantined_slots(slot), choices = survey.choices(slot);
  const Numbers seen = survey.laboratory.measure(
      [&](const Library& library) { return held_slots(library, slot, wanted); });
  const uint64_t held = seen[0], newest = seen[1];
  survey.findings.compare("hardening.slot_quarantine_length",
                          counted(wanted, "freed slot") + " held back" + of_class(slot),
                          counted(held, "freed slot") + " held back" + of_class(slot));

  // A short random stage often holds the newest slots by chance.
  const std::string order = "hardening.slot_quarantine_random";
  const bool random = survey.config.on(order);
  if (held >= (random ? 32 : 1)) {
    const std::string delay = "reuse waits for " + counted(random ? held / 2 : held, "free");
    const std::string expected = delay + (random ? ", and then at random" : ", in order");
    const bool agrees = random ? newest >= held / 2 && newest < held : newest == held;
    survey.findings.add(order, agrees, expected,
                        agrees ? expected
                               : "the newest " + std::to_string(newest) + " of " +
                                     counted(held, "held slot") + " are in order");
  }

  const Numbers loop = survey.laboratory.measure([&](const Library& library) {
    return circulating_slots(library, slot, std::max(held, wanted) + 256);
  });
  uint64_t picked = loop[1] != 0 ? 1 : loop[0] - std::min(held, loop[0]);
  // Their number is a power of two. One more slot may be waiting to take the picked one's place.
  if (picked > 2 && std::has_single_bit(picked - 1)) --picked;
  survey.findings.compare("hardening.random_slots",
                          "malloc picks from " + counted(choices, "slot") + of_class(slot),
                          "malloc picks from " + counted(picked, "slot") + of_class(slot));
}

// Empties slabs and has them purged. Gives whether their slots then trap, and how many stay
// away when more than as many are allocated.
Numbers purged_slots(const Library& library, uint64_t slot, size_t count) {
  // A segment with no block left may be unmapped, sealed or not, so the first, the last and one in
  // the middle keep some. Only the middle one is sure to have an emptied slab as well.
  static_cast<void>(library.allocate(request_for(slot)));
  Blocks freed = library.allocate(request_for(slot), count + 1);
  freed.erase(freed.begin() + static_cast<ptrdiff_t>(count / 2));
  static_cast<void>(library.allocate(request_for(slot), kDrain));
  library.release(freed);
  library.malloc_trim(0);
  const bool sealed = std::ranges::any_of(freed, traps);
  return {sealed, count_true(stay_away(library, slot, freed, count + kDrain))};
}

// Gives the slots that another thread has freed, and that come back only once it has ended.
Numbers slots_kept_by_a_thread(const Library& library, uint64_t slot, size_t count) {
  const Blocks blocks = allocate_spaced(library, slot, count);
  std::latch freed(1), may_end(1);
  std::thread thread([&] {
    library.release(blocks);
    freed.count_down();
    may_end.wait();
  });
  freed.wait();
  const auto away_before = stay_away(library, slot, blocks, count + kDrain);
  may_end.count_down();
  thread.join();
  const auto away_after = stay_away(library, slot, blocks, count + kDrain);
  uint64_t kept = 0;
  for (size_t i = 0; i < count; ++i) kept += away_before[i] && !away_after[i] ? 1 : 0;
  return {kept};
}

}  // namespace

// The smallest class meets the limits on length, and the middle one those on bytes.
void probe_slot_reuse(Survey& survey) {
  if (!survey.slabs_are_shared("hardening.slot_quarantine_length")) return;
  for (const uint64_t slot : std::set{survey.smallest(), survey.middle()}) {
    probe_slot_reuse_in(survey, slot);
  }
}

void probe_slab_quarantine(Survey& survey) {
  const uint64_t slot = survey.middle(), aim = survey.slab_bytes(slot);
  const uint64_t wanted = survey.config.number("hardening.quarantine_length") +
                          survey.config.number("hardening.quarantine_random");
  const uint64_t probed = std::min(wanted, kMostProbedBytes / aim);
  const uint64_t slots = survey.slab_slots != 0 ? survey.slab_slots : aim / slot;
  const uint64_t held_singly = survey.laboratory.measure([&](const Library& library) {
    return held_slots(library, slot, survey.quarantined_slots(slot));
  })[0];
  // Slots in quarantine, and blocks from around the last allocation, keep some slabs in use.
  const size_t count = ((probed + 24) * slots) + (16 * (held_singly + survey.choices(slot)));
  const Numbers seen = survey.laboratory.measure(
      [&](const Library& library) { return purged_slots(library, slot, count); });

  survey.compare_switch("hardening.seal_empty_slabs", seen[0] != 0, "an emptied slab traps",
                        "an emptied slab can be read");
  if (!survey.slabs_are_shared("hardening.quarantine_length")) return;

  const uint64_t away = seen[1] - std::min(seen[1], held_singly);
  const uint64_t held = (away + (slots / 2)) / slots;
  // A cache may take whole slabs that it never hands out. Those are held too, and go uncounted.
  const uint64_t cached =
      std::min(survey.config.number("cache.length"), survey.config.number("cache.bytes") / slot);
  const uint64_t unseen = std::min(probed / 2, (cached + survey.choices(slot)) / slots);
  const uint64_t least = (survey.slab_slots != 0 ? probed : probed * 3 / 4) - unseen;
  survey.findings.add(
      "hardening.quarantine_length", held >= least && held <= wanted,
      counted(wanted, "empty slab") + " held back, quarantine_random included",
      (probed < wanted ? "at least " : "") + counted(held, "empty slab") + " held back");
}

void probe_thread_caches(Survey& survey) {
  if (!survey.slabs_are_shared("cache.length")) return;
  const uint64_t slot = survey.smallest(), length = survey.config.number("cache.length");
  const uint64_t held = survey.quarantined_slots(slot);
  const uint64_t kept = survey.laboratory.measure([&](const Library& library) {
    return slots_kept_by_a_thread(library, slot, frees_to_fill(held) + (2 * length));
  })[0];
  const uint64_t most = length == 0 ? 0 : length + survey.choices(slot) + held;
  survey.findings.add("cache.length", kept <= most && (kept == 0) == (length == 0),
                      length == 0 ? "a thread keeps 0 freed slots"
                                  : "a thread keeps 1 to " + counted(most, "freed slot"),
                      "a thread keeps " + counted(kept, "freed slot"));
}

}  // namespace checker
