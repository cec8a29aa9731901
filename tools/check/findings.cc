#include "findings.h"

#include <algorithm>
#include <cstdio>

#include "text.h"

namespace checker {

void Findings::add(const std::string& key, bool agrees, const std::string& expected,
                   const std::string& observed) {
  record({key, source_, agrees ? "ok" : "failed", expected, observed});
}

void Findings::skip(const std::string& key, const std::string& reason) {
  record({key, source_, "skipped", "", reason});
}

void Findings::record(const Finding& finding) {
  findings_.push_back(finding);
  const char* key = finding.key.c_str();
  if (finding.status == "failed") {
    printf("FAILED   %s\n           config:  %s\n           %s %s\n", key, finding.expected.c_str(),
           source_ == "label" ? "label:  " : "library:", finding.observed.c_str());
  } else {
    printf("%-8s %-33s %s\n", finding.status.c_str(), key, finding.observed.c_str());
  }
  fflush(stdout);
}

size_t Findings::count(const std::string& status) const {
  return static_cast<size_t>(std::ranges::count(findings_, status, &Finding::status));
}

std::string Findings::summary() const {
  return std::to_string(count("ok")) + " ok, " + std::to_string(count("failed")) + " failed, " +
         std::to_string(count("skipped")) + " skipped: the library " +
         (passed() ? "matches" : "does NOT match") + " the config";
}

std::string Findings::json() const {
  std::string rows;
  for (const Finding& finding : findings_) {
    rows += rows.empty() ? "\n" : ",\n";
    rows += "    {\"key\": " + json_string(finding.key) +
            ", \"source\": " + json_string(finding.source) +
            ", \"status\": " + json_string(finding.status) +
            ", \"expected\": " + json_string(finding.expected) +
            ", \"observed\": " + json_string(finding.observed) + "}";
  }
  return std::string("{\n  \"format\": 1,\n  \"passed\": ") + (passed() ? "true" : "false") +
         ",\n  \"findings\": [" + rows + "\n  ]\n}\n";
}

std::string counted(uint64_t number, const std::string& noun) {
  return std::to_string(number) + " " + noun + (number == 1 ? "" : "s");
}

}  // namespace checker
