// What was expected and what was seen, key by key: printed as it comes, and kept for JSON.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace checker {

class Findings {
 public:
  // Later findings come from the config that the library carries, not from its behaviour.
  void turn_to_label() { source_ = "label"; }

  void add(const std::string& key, bool agrees, const std::string& expected,
           const std::string& observed);
  void compare(const std::string& key, const std::string& expected, const std::string& observed) {
    add(key, expected == observed, expected, observed);
  }
  void skip(const std::string& key, const std::string& reason);

  [[nodiscard]] bool passed() const { return count("failed") == 0; }
  [[nodiscard]] std::string summary() const;
  [[nodiscard]] std::string json() const;

 private:
  struct Finding {
    std::string key, source, status, expected, observed;
  };

  [[nodiscard]] size_t count(const std::string& status) const;
  void record(const Finding& finding);

  std::string source_ = "probe";
  std::vector<Finding> findings_;
};

// "1 slab", "2 slabs".
std::string counted(uint64_t number, const std::string& noun);

}  // namespace checker
