// The defences that act away from malloc and free: in copies, at exit, and in reports.
#include <cstdlib>
#include <cstring>

#include "probes.h"

namespace checker {
namespace {

enum class Side : uint8_t { kDestination, kSource };

// Whether memcpy is stopped at one byte past a block: the process ends, or no byte moves.
bool refuses_copy(const Survey& survey, Side side) {
  const size_t size = request_for(survey.smallest());
  const auto outcome = survey.laboratory.provoke([&](const Library& library) -> Numbers {
    if (library.copy == nullptr) return {0};
    char* block = library.allocate(size);
    const size_t room = library.malloc_object_size(block);
    std::string outside(room + 1, 'x');
    *block = 'y';
    library.copy(side == Side::kSource ? outside.data() : block,
                 side == Side::kSource ? block : outside.data(), room + 1);
    return {*block != outside.front()};
  });
  return outcome.aborted || outcome.numbers[0] != 0;
}

// Whether exit finds damage to one of `count` blocks, which is neither among the first to be made
// nor among the last.
bool exit_finds_damage(const Survey& survey, size_t count) {
  const uint64_t slot = survey.smallest();
  const size_t size = request_for(slot);
  const auto damage = [&](const Library& library) -> Numbers {
    char* block = library.allocate(size, count)[count / 2];
    const bool overflows = survey.config.on("hardening.canaries");
    if (!overflows) library.free(block);
    char& byte = block[overflows ? size : 0];
    byte = static_cast<char>(~byte);
    exit(0);
  };
  return survey.laboratory.provoke(damage).aborted;
}

// An address that traps, of whichever kind the library has; 0 if it has none.
uint64_t find_a_trap(const Survey& survey, const Library& library) {
  const size_t size = round_up(survey.classes.back() + 1, survey.page());
  char* large = library.allocate(size);
  if (survey.config.on("hardening.large_guards") && is_guard(address_of(large) + size))
    return address_of(large) + size;
  library.free(large);
  if (survey.config.number("hardening.large_quarantine_length") != 0 && traps(large))
    return address_of(large);
  const uint64_t slot = survey.middle(), slab = survey.slab_bytes(slot);
  const uint64_t slabs = std::min<uint64_t>(survey.config.number("hardening.guard_interval"), 64);
  for (const char* block : library.allocate(request_for(slot), (slabs + 1) * slab / slot)) {
    const uint64_t next_page = round_up(address_of(block) + slot, survey.page());
    if (slabs != 0 && is_guard(next_page)) return next_page;
  }
  return 0;
}

}  // namespace

void probe_copies(Survey& survey) {
  const std::string writes = "hardening.checked_writes", reads = "hardening.checked_reads";
  if (survey.is_private_heap()) {
    return survey.findings.skip(writes, "a private heap takes no name of the C library's");
  }
  if (survey.config.word("target.libc") != "glibc") {
    return survey.findings.skip(writes, "only glibc's copies are checked");
  }
  if (!survey.aborts() && (survey.config.on(writes) || survey.config.on(reads))) {
    return survey.findings.skip(writes, "where misuse is ignored, every copy goes ahead");
  }
  survey.compare_switch(writes, refuses_copy(survey, Side::kDestination),
                        "memcpy refuses to write past a block", "memcpy writes past a block");
  survey.compare_switch(reads, refuses_copy(survey, Side::kSource),
                        "memcpy refuses to read past a block", "memcpy reads past a block");
}

void probe_exit_check(Survey& survey) {
  const Settings& config = survey.config;
  const bool can_find =
      config.on("hardening.canaries") ||
      (config.on("hardening.wipe_on_free") && config.on("hardening.check_on_allocate"));
  std::string reach = "off";
  if (exit_finds_damage(survey, 1)) {
    // Without canaries, the damage is to the slot that was freed last, which any look finds.
    if (!config.on("hardening.canaries") && config.word("hardening.exit_check") != "off") {
      return survey.findings.add("hardening.exit_check", can_find, "no check at exit",
                                 "exit finds a write after free");
    }
    constexpr uint64_t kMostBytes = 256 << 20;
    const size_t many = std::clamp<uint64_t>(kMostBytes / survey.smallest(), 2048, 100'000);
    reach = exit_finds_damage(survey, many) ? "whole" : "bounded";
  }
  const bool acts = can_find && survey.aborts();
  survey.findings.compare("hardening.exit_check",
                          "check at exit: " + (acts ? config.word("hardening.exit_check") : "off"),
                          "check at exit: " + reach);
}

void probe_reports(Survey& survey) {
  const auto outcome = survey.laboratory.provoke([&](const Library& library) -> Numbers {
    library.free(library.allocate(request_for(survey.smallest())) + 1);
    return {};
  });
  if (!outcome.aborted) return;  // it makes no reports, which probe_bad_frees has judged
  survey.compare_switch("hardening.detailed_reports",
                        outcome.last_words.find("#0 ") != std::string::npos,
                        "a report gives the stack", "a report gives no stack");
}

void probe_faults(Survey& survey) {
  const std::string key = "hardening.explain_faults";
  if (survey.is_private_heap()) {
    return survey.findings.skip(key, "a private heap handles no signal");
  }
  if (survey.config.word("target.libc") == "musl") {
    return survey.findings.skip(key, "the library sets its handler through musl, which is absent");
  }
  const auto outcome = survey.laboratory.provoke(
      [&](const Library& library) -> Numbers {
        if (library.signal != nullptr) library.signal(SIGSEGV, SIG_DFL);  // as after any dlopen
        const uint64_t trap = find_a_trap(survey, library);
        if (trap != 0) *reinterpret_cast<volatile char*>(trap) = 1;
        return {};
      },
      SIGSEGV);
  if (!outcome.aborted) {
    if (survey.config.on(key)) survey.findings.skip(key, "no page was found that traps");
    return;
  }
  survey.compare_switch(key, outcome.last_words.starts_with("temper: "),
                        "a fault on a guard is explained", "a fault on a guard kills in silence");
}

}  // namespace checker
