// A config as the checker reads it on a device with no Python: `extends` followed, every value
// resolved.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <variant>
#include <vector>

namespace checker {

constexpr uint64_t kAlignment = 16;

using Sizes = std::vector<uint64_t>;
using Value = std::variant<bool, uint64_t, std::string, Sizes>;

struct Settings {
  std::map<std::string, Value> values;  // by dotted key

  [[nodiscard]] bool on(const std::string& key) const { return std::get<bool>(values.at(key)); }
  [[nodiscard]] uint64_t number(const std::string& key) const {
    return std::get<uint64_t>(values.at(key));
  }
  [[nodiscard]] const std::string& word(const std::string& key) const {
    return std::get<std::string>(values.at(key));
  }
  [[nodiscard]] const Sizes& classes() const {
    return std::get<Sizes>(values.at("heap.size_classes"));
  }
};

// Both throw an exception that names the file and the cause.
Settings read_settings(const std::string& file_or_preset);
Settings parse_settings(const std::string& text, const std::string& origin);

std::string to_string(const Value& value);

}  // namespace checker
