// The probes. Each runs experiments on the library and sets what it saw against the config.
// None of them looks at the config that the library carries.
#pragma once

#include <algorithm>
#include <stdexcept>

#include "experiment.h"
#include "findings.h"
#include "settings.h"

namespace checker {

constexpr uint64_t kCanaryBytes = 8;

// Allocations after which no slot is still waiting in a cache, or being passed over at random:
// the longest cache, and 32 rounds of the widest choice.
constexpr size_t kDrain = 4096 + (32 * 256);

// Later probes build on what earlier ones saw, so one difference does not set off the rest.
struct Survey {
  const Settings& config;
  const Laboratory& laboratory;
  Findings& findings;
  Sizes classes = {};
  uint64_t slab_slots = 0;  // of the middle class; 0 where no gap shows a slab's end

  [[nodiscard]] uint64_t smallest() const { return classes.front(); }

  // A class that fills slabs quickly, yet has several slots in each.
  [[nodiscard]] uint64_t middle() const {
    const auto above = std::ranges::upper_bound(classes, 1024);
    return above == classes.begin() ? smallest() : above[-1];
  }

  [[nodiscard]] uint64_t page() const { return config.number("target.page_size"); }
  [[nodiscard]] bool is_private_heap() const { return !config.word("symbol_prefix").empty(); }
  [[nodiscard]] bool aborts() const { return config.word("hardening.on_misuse") == "abort"; }

  // What a slab of this class aims for. It may be a quarter less, to cut the waste at its end.
  [[nodiscard]] uint64_t slab_bytes(uint64_t slot) const;

  // The most that a segment can be: large slabs make it longer than the config asks.
  [[nodiscard]] uint64_t longest_segment() const {
    return std::max(config.number("heap.segment_size"), 32 * slab_bytes(classes.back()));
  }

  [[nodiscard]] uint64_t quarantined_slots(uint64_t slot) const;
  [[nodiscard]] uint64_t choices(uint64_t slot) const;

  // Whether a block can be freed while its neighbours keep the slab in use. Says so if not.
  [[nodiscard]] bool slabs_are_shared(const std::string& key) const;

  void compare_either(const std::string& key, bool expected, bool observed, const char* on,
                      const char* off) const {
    findings.compare(key, expected ? on : off, observed ? on : off);
  }

  void compare_switch(const std::string& key, bool observed, const char* on,
                      const char* off) const {
    compare_either(key, config.on(key), observed, on, off);
  }
};

// A request that lands in the class, with canaries or without.
inline size_t request_for(uint64_t slot) { return slot - kCanaryBytes; }

inline uint64_t round_up(uint64_t number, uint64_t unit) {
  return (number + unit - 1) / unit * unit;
}

inline std::string of_class(uint64_t slot) { return " (" + std::to_string(slot) + "-byte class)"; }

inline bool traps(const char* block) { return is_guard(address_of(block)); }

// `count` live blocks, each with a live neighbour that is not among them.
Blocks allocate_spaced(const Library& library, uint64_t slot, size_t count);

// Allocates `count` blocks, and tells for each of `freed` whether it stayed away.
std::vector<bool> stay_away(const Library& library, uint64_t slot, const Blocks& freed,
                            size_t count);

// probe_access.cc
void probe_copies(Survey& survey);
void probe_exit_check(Survey& survey);
void probe_reports(Survey& survey);
void probe_faults(Survey& survey);

// probe_layout.cc
void probe_classes(Survey& survey);
void probe_alignment(Survey& survey);
void probe_guards(Survey& survey);
void probe_arenas(Survey& survey);
void probe_placement(Survey& survey);

// probe_reuse.cc
void probe_slot_reuse(Survey& survey);
void probe_slab_quarantine(Survey& survey);
void probe_thread_caches(Survey& survey);

// probe_misuse.cc
void probe_bad_frees(Survey& survey);
void probe_canaries(Survey& survey);
void probe_wiping(Survey& survey);
void probe_claims(Survey& survey);
void probe_frozen_tables(Survey& survey);
void probe_memory_tags(Survey& survey);

// probe_samples.cc
void probe_samples(Survey& survey);

// probe_large.cc
void probe_large_guards(Survey& survey);
void probe_large_quarantine(Survey& survey);

}  // namespace checker
