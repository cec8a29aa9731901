#include "probes.h"

#include <bit>
#include <unordered_set>

namespace checker {

uint64_t Survey::slab_bytes(uint64_t slot) const {
  const uint64_t aim =
      std::min(config.number("heap.slab_size"), slot * config.number("heap.slab_slots"));
  return round_up(std::max(aim, slot), page());
}

uint64_t Survey::quarantined_slots(uint64_t slot) const {
  const uint64_t fit = std::max<uint64_t>(
      1, config.number("hardening.slot_quarantine_bytes") / std::bit_floor(slot));
  const uint64_t stage = std::min(config.number("hardening.slot_quarantine_length"), fit);
  return config.on("hardening.slot_quarantine_random") ? 2 * stage : stage;
}

uint64_t Survey::choices(uint64_t slot) const {
  const uint64_t fit = std::max<uint64_t>(2, config.number("hardening.random_slots_bytes") / slot);
  return std::bit_floor(std::clamp<uint64_t>(config.number("hardening.random_slots"), 1, fit));
}

bool Survey::slabs_are_shared(const std::string& key) const {
  if (4 * smallest() <= slab_bytes(smallest())) return true;
  findings.skip(key, "no slab has room for four blocks");
  return false;
}

Blocks allocate_spaced(const Library& library, uint64_t slot, size_t count) {
  Blocks all = library.allocate(request_for(slot), 2 * count);
  std::ranges::sort(all, {}, address_of);
  Blocks spaced;
  for (size_t i = 1; i < all.size(); i += 2) spaced.push_back(all[i]);
  return spaced;
}

std::vector<bool> stay_away(const Library& library, uint64_t slot, const Blocks& freed,
                            size_t count) {
  std::unordered_set<uint64_t> returned;
  for (const char* block : library.allocate(request_for(slot), count)) {
    returned.insert(address_of(block));
  }
  std::vector<bool> away;
  for (const char* block : freed) away.push_back(!returned.contains(address_of(block)));
  return away;
}

}  // namespace checker
