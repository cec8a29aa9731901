// Blocks above the largest class: their guards and their quarantine. These follow the kernel's
// page.
#include "probes.h"

namespace checker {
namespace {

uint64_t least_large_pages(const Survey& survey) {
  return (survey.classes.back() / kernel_page_size()) + 1;
}

uint64_t widest_guard(const Survey& survey, uint64_t pages) {
  return std::max<uint64_t>(4, pages / survey.config.number("hardening.large_guard_divisor"));
}

}  // namespace

void probe_large_guards(Survey& survey) {
  const uint64_t page = kernel_page_size();
  const uint64_t pages = std::max<uint64_t>(256, least_large_pages(survey)), size = pages * page;
  const Numbers seen = survey.laboratory.measure([&](const Library& library) -> Numbers {
    Blocks blocks = library.allocate(size, 160);
    std::ranges::sort(blocks, {}, address_of);
    Numbers gaps;
    bool guarded = true;
    for (size_t i = 0; i < blocks.size(); ++i) {
      const uint64_t start = address_of(blocks[i]);
      guarded = guarded && is_guard(start - 1) && is_guard(start + size);
      if (i > 0) gaps.push_back((start - address_of(blocks[i - 1]) - size) / page);
    }
    std::ranges::sort(gaps);
    return {guarded, gaps[gaps.size() / 2]};
  });
  const std::string key = "hardening.large_guards";
  survey.compare_switch(key, seen[0] != 0, "both ends of a large block trap",
                        "a large block's ends do not trap");
  if (seen[0] == 0 || !survey.config.on(key)) return;

  // Neighbours are two guards apart, each of 1 to `widest` pages.
  const uint64_t usual = widest_guard(survey, pages) + 1, gap = seen[1];
  const std::string between = " between blocks of " + counted(pages, "page");
  survey.findings.add("hardening.large_guard_divisor", 3 * gap >= 2 * usual && 2 * gap <= 3 * usual,
                      "about " + counted(usual, "guard page") + between,
                      "about " + counted(gap, "guard page") + between);
}

void probe_large_quarantine(Survey& survey) {
  const uint64_t page = kernel_page_size(), pages = least_large_pages(survey);
  const uint64_t random = survey.config.number("hardening.large_quarantine_random");
  const uint64_t length = survey.config.number("hardening.large_quarantine_length") + random;
  const Numbers seen = survey.laboratory.measure([&](const Library& library) -> Numbers {
    const Blocks blocks = library.allocate((pages * page) - kCanaryBytes + 1, length + 128);
    library.release(blocks);
    const auto newest = std::find_if_not(blocks.rbegin(), blocks.rend(), traps) - blocks.rbegin();
    return {static_cast<uint64_t>(std::ranges::count_if(blocks, traps)),
            static_cast<uint64_t>(newest)};
  });
  const uint64_t held = seen[0], newest = seen[1];

  // The limit on bytes counts guards too. A block that passes it alone is cut down to fit.
  const uint64_t room = survey.config.number("hardening.large_quarantine_bytes") / page;
  const uint64_t widest = pages + 1 + (2 * widest_guard(survey, pages));
  const uint64_t least = std::min(length, room / widest);
  const uint64_t most = room < widest ? length : std::min(length, room / pages);
  const std::string range = least == most ? "" : std::to_string(least) + " to ";
  survey.findings.add("hardening.large_quarantine_length", least <= held && held <= most,
                      range + counted(most, "freed large block") + " held back, trapping",
                      counted(held, "freed large block") + " held back, trapping");
  // A short random stage often holds the newest blocks by chance.
  if (held >= (random == 0 ? 1 : 16) && (random == 0 || random >= 16)) {
    survey.compare_either("hardening.large_quarantine_random", random != 0, newest < held,
                          "they leave in random order", "they leave in order");
  }
}

}  // namespace checker
