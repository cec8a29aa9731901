// temper-check: a second opinion on whether a library does what its config says.
#include <cstdio>
#include <cstring>
#include <filesystem>
#include <fstream>

#include "probes.h"

namespace checker {
namespace {

constexpr int kDiffers = 1, kBadInput = 2;

constexpr char kUsage[] =
    "usage: temper-check CONFIG LIBRARY [--json FILE]\n\n"
    "Probes a Temper library from outside, and compares what it does with a config file or a\n"
    "preset. The exit status is 0 if they match, 1 if they differ, and 2 for bad input.\n\n"
    "examples:\n"
    "  temper-check product.toml /usr/lib/libproduct.so\n"
    "  temper-check strict ./libtemper.so --json check.json\n";

struct Probe {
  const char* key;  // blamed if the probe cannot finish
  void (*run)(Survey&);
};

constexpr Probe kProbes[] = {
    {"heap.size_classes", probe_classes},
    {"alignment", probe_alignment},
    {"hardening.guard_interval", probe_guards},
    {"heap.arenas", probe_arenas},
    {"cache.length", probe_thread_caches},
    {"hardening.quarantine_length", probe_slab_quarantine},
    {"hardening.slot_quarantine_length", probe_slot_reuse},
    {"hardening.random_segments", probe_placement},
    {"hardening.on_misuse", probe_bad_frees},
    {"hardening.canaries", probe_canaries},
    {"hardening.wipe_on_free", probe_wiping},
    {"hardening.sized_free", probe_claims},
    {"hardening.large_guards", probe_large_guards},
    {"hardening.large_quarantine_length", probe_large_quarantine},
    {"hardening.sample_interval", probe_samples},
    {"hardening.freeze_tables", probe_frozen_tables},
    {"hardening.memory_tagging", probe_memory_tags},
    {"hardening.checked_writes", probe_copies},
    {"hardening.exit_check", probe_exit_check},
    {"hardening.detailed_reports", probe_reports},
    {"hardening.explain_faults", probe_faults},
};

void run_probes(Survey& survey) {
  for (const Probe& probe : kProbes) {
    try {
      probe.run(survey);
    } catch (const std::exception& error) {
      survey.findings.add(probe.key, false, "a probe that runs to its end", error.what());
    }
    if (survey.classes.empty()) return;
  }
}

// Some keys leave no mark that a short probe could see. The config that the library carries covers
// those: it can add a failure, and never clears one.
void compare_label(const Survey& survey, const std::string& label) {
  survey.findings.turn_to_label();
  const Settings carried = parse_settings(label, "the library's label");
  if (carried.values == survey.config.values) {
    return survey.findings.add("label", true, "", "the config that it carries is the same");
  }
  for (const auto& [key, value] : survey.config.values) {
    const Value& other = carried.values.at(key);
    if (other != value) survey.findings.compare(key, to_string(value), to_string(other));
  }
}

std::string read_label(const Laboratory& laboratory, const std::string& path) {
  try {
    const Numbers letters = laboratory.measure([](const Library& library) {
      const char* text = library.temper_config();
      return Numbers(text, text + strlen(text));
    });
    return {letters.begin(), letters.end()};
  } catch (const std::exception& error) {
    throw std::runtime_error(path + ": cannot be checked: " + error.what());
  }
}

int check(const std::string& config_name, const std::string& path, const char* json_path) {
  const Settings config = read_settings(config_name);
  const Laboratory laboratory(std::filesystem::absolute(path), config.word("symbol_prefix"));
  const std::string label = read_label(laboratory, path);
  Findings findings;
  Survey survey = {config, laboratory, findings};
  run_probes(survey);
  compare_label(survey, label);
  puts(findings.summary().c_str());
  if (json_path != nullptr && !(std::ofstream(json_path) << findings.json() << std::flush)) {
    throw std::runtime_error(std::string(json_path) + ": cannot be written");
  }
  return findings.passed() ? 0 : kDiffers;
}

}  // namespace
}  // namespace checker

int main(int argc, char** argv) {
  const std::vector<std::string> words(argv + 1, argv + argc);
  const bool with_json = words.size() == 4 && words[2] == "--json";
  if (words.size() != 2 && !with_json) {
    const bool asked = words.size() == 1 && (words[0] == "--help" || words[0] == "-h");
    fputs(checker::kUsage, asked ? stdout : stderr);
    return asked ? 0 : checker::kBadInput;
  }
  try {
    return checker::check(words[0], words[1], with_json ? words[3].c_str() : nullptr);
  } catch (const std::exception& error) {
    fprintf(stderr, "%s\n", error.what());
    return checker::kBadInput;
  }
}
