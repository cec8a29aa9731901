// Sampled guards: how often a block ends at a guard, and traps as soon as it is freed.
#include <unordered_set>

#include "probes.h"

namespace checker {
namespace {

constexpr uint64_t kExpectedSamples = 12;
constexpr uint64_t kCallsWithoutSamples = 1 << 21;

Numbers count_samples(const Library& library, size_t size, uint64_t calls) {
  std::unordered_set<uint64_t> slots;  // that end a page, and need not be asked about again
  const uint64_t page = kernel_page_size();
  uint64_t samples = 0;
  // Or a library that keeps nothing would purge the slab at every free.
  [[maybe_unused]] const char* const kept = library.allocate(size);
  for (uint64_t call = 0; call < calls; ++call) {
    char* block = library.allocate(size);
    const uint64_t address = address_of(block), end = round_up(address + size, kAlignment);
    library.free(block);
    if ((end & (page - 1)) != 0 || slots.contains(address)) continue;
    if (is_guard(end) && is_guard(address)) {
      ++samples;
    } else {
      slots.insert(address);
    }
  }
  return {samples};
}

}  // namespace

void probe_samples(Survey& survey) {
  const std::string key = "hardening.sample_interval";
  const bool tagged = survey.config.on("hardening.memory_tagging") && cpu_has_memory_tags();
  const uint64_t interval = tagged ? 0 : survey.config.number(key);
  const uint64_t calls = interval == 0 ? kCallsWithoutSamples : kExpectedSamples * interval;
  const size_t size = request_for(survey.smallest());
  const uint64_t seen = survey.laboratory.with_samples().measure(
      [&](const Library& library) { return count_samples(library, size, calls); })[0];

  // No wait is twice the interval, and three times as many samples are beyond chance.
  const bool agrees = interval == 0 ? seen == 0
                      : interval == 1
                          ? seen == calls
                          : seen + 2 >= kExpectedSamples / 2 && seen <= 3 * kExpectedSamples;
  const std::string among = " among " + counted(calls, "block");
  survey.findings.add(key, agrees,
                      (interval > 1 ? "about " : "") +
                          counted(interval == 0 ? 0 : kExpectedSamples, "sample") + among,
                      counted(seen, "sample") + among);
}

}  // namespace checker
