#include "settings.h"

#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cctype>
#include <filesystem>
#include <fstream>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <toml.hpp>

#include "presets.h"
#include "text.h"

namespace checker {
namespace {

namespace fs = std::filesystem;

constexpr size_t kMostBytes = 1 << 20;
constexpr int kMostExtends = 64;
constexpr size_t kMostClasses = 254;

#ifdef __aarch64__
constexpr char kThisArch[] = "aarch64";
#else
constexpr char kThisArch[] = "x86_64";
#endif

// A value as written, and the file that had the last word on it.
struct Written {
  toml::value value;
  std::string origin;
};
using Layer = std::map<std::string, Written>;

Layer flatten(const std::string& text, const std::string& origin) {
  std::istringstream stream(decode(text));
  const toml::value document = toml::parse(stream, origin);
  Layer layer;
  for (const auto& [name, value] : document.as_table()) {
    if (!value.is_table()) {
      layer[name] = {.value = value, .origin = origin};
      continue;
    }
    const std::string section = name + ".";
    for (const auto& [key, inner] : value.as_table()) {
      layer[section + key] = {.value = inner, .origin = origin};
    }
  }
  return layer;
}

const Layer& defaults() {
  static const Layer layer = flatten(presets().at("default"), "default");
  return layer;
}

std::string read_file(const fs::path& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file || fs::is_directory(path)) {
    throw std::runtime_error(path.string() + ": not a preset, nor a file that can be read");
  }
  std::string text(kMostBytes + 1, '\0');
  text.resize(static_cast<size_t>(file.read(text.data(), std::ssize(text)).gcount()));
  if (text.size() > kMostBytes) throw std::runtime_error(path.string() + ": larger than 1 MiB");
  return text;
}

std::string as_word(const toml::value& value) {
  if (!value.is_string()) return "";
  std::string word;
  for (const char c : toml::get<std::string>(value)) {
    const auto code = static_cast<unsigned char>(c);
    if (std::isspace(code) == 0) word += static_cast<char>(std::tolower(code));
  }
  return word;
}

// The nearest file wins, and `merge` never replaces.
Layer read_layers(std::string name) {
  Layer merged;
  fs::path folder;
  for (int depth = 0; depth <= kMostExtends; ++depth) {
    if (!fs::exists(folder / name) && presets().contains(as_word(name))) name = as_word(name);
    const bool preset = presets().contains(name);
    const fs::path path = folder / name;
    Layer layer = preset ? flatten(presets().at(name), name) : flatten(read_file(path), path);
    const auto parent = layer.extract("extends");
    merged.merge(layer);
    if (parent.empty()) return merged;
    if (!parent.mapped().value.is_string()) {
      throw std::runtime_error(parent.mapped().origin + ": extends: not a name in quotes");
    }
    name = toml::get<std::string>(parent.mapped().value);
    if (!preset) folder = path.parent_path();
  }
  throw std::runtime_error(name + ": extends: the files form a cycle, or too long a chain");
}

// 65536, "64KiB", "64kB", "64k" and "0.0625 MiB" are one size.
uint64_t as_number(const toml::value& value, uint64_t page_size) {
  if (value.is_integer() && value.as_integer() >= 0)
    return static_cast<uint64_t>(value.as_integer());
  const std::string word = as_word(value);
  if (word == "page" || word == "native") return page_size;

  const size_t end = std::min(word.find_first_not_of("0123456789_."), word.size());
  __uint128_t number = 0;
  std::optional<__uint128_t> divisor;
  for (const char c : word.substr(0, end)) {
    if (c == '.') divisor = 1;
    if (c == '.' || c == '_') continue;
    number = (number * 10) + static_cast<unsigned>(c - '0');
    if (divisor) *divisor *= 10;
  }
  std::string unit = word.substr(end);
  if (unit.ends_with('b')) unit.pop_back();
  if (unit.size() == 2 && unit.ends_with('i')) unit.pop_back();
  const size_t power = unit.empty() ? 0 : std::string_view("kmgt").find(unit[0]) + 1;
  number <<= 10 * power;
  if (end == 0 || end > 26 || unit.size() > 1 || (power == 0 && !unit.empty()) ||
      number % divisor.value_or(1) != 0) {
    throw std::invalid_argument("not a whole number or a size");
  }
  return static_cast<uint64_t>(number / divisor.value_or(1));
}

Sizes as_list(const toml::value& value, uint64_t page_size) {
  if (!value.is_array() || value.as_array().empty()) throw std::invalid_argument("names no class");
  Sizes sizes;
  for (const toml::value& item : value.as_array()) sizes.push_back(as_number(item, page_size));
  std::ranges::sort(sizes);
  return sizes;
}

Sizes follow_rule(const toml::value& rule, uint64_t page_size) {
  const toml::value& usual = defaults().at("heap.size_classes").value;
  const auto number = [&](const char* key) {
    return as_number(rule.contains(key) ? rule.at(key) : usual.at(key), page_size);
  };
  const uint64_t per_doubling = std::max<uint64_t>(1, number("per_doubling"));
  const uint64_t top = number("max");
  Sizes sizes = rule.contains("start") ? as_list(rule.at("start"), page_size) : Sizes{kAlignment};
  while (sizes.back() < top && sizes.size() <= kMostClasses) {
    const uint64_t step = std::max(kAlignment, std::bit_floor(sizes.back()) / per_doubling);
    sizes.push_back(std::min(top, sizes.back() + step));
  }
  if (!rule.contains("extra")) return sizes;
  for (const toml::value& item : rule.at("extra").as_array()) {
    const uint64_t size = as_number(item, page_size);
    const auto place = std::ranges::lower_bound(sizes, size);
    if (place == sizes.end()) throw std::invalid_argument("an extra class is past max");
    if (*place != size) sizes.insert(place, size);
  }
  return sizes;
}

Sizes as_classes(const toml::value& value, uint64_t page_size) {
  Sizes sizes = value.is_table() ? follow_rule(value, page_size) : as_list(value, page_size);
  if (sizes.size() > kMostClasses || sizes.front() == 0 || sizes.back() > kMostBytes ||
      std::ranges::any_of(sizes, [](uint64_t size) { return size % kAlignment != 0; })) {
    throw std::invalid_argument("not 1 to 254 multiples of 16 up to 1 MiB");
  }
  return sizes;
}

std::string as_arch(const std::string& word) {
  if (word == "arm64") return "aarch64";
  if (word == "amd64" || word == "x86-64") return "x86_64";
  return word == "native" ? kThisArch : word;
}

std::string as_paths(const toml::value& value) {
  if (!value.is_array()) throw std::invalid_argument("not a list");
  std::string paths;
  for (const toml::value& item : value.as_array()) {
    if (!item.is_string()) throw std::invalid_argument("not a path in quotes");
    paths += (paths.empty() ? "" : ", ") + json_string(toml::get<std::string>(item));
  }
  return paths;
}

// A key's default shows what type of value it takes.
Value resolve(const std::string& key, const toml::value& value, uint64_t page_size) {
  if (!defaults().contains(key)) throw std::invalid_argument("no such key");
  const toml::value& usual = defaults().at(key).value;
  if (key == "heap.size_classes") return as_classes(value, page_size);
  if (usual.is_array()) return as_paths(value);
  if (usual.is_boolean()) {
    if (value.is_boolean()) return value.as_boolean();
    const std::string word = as_word(value);
    if (word != "true" && word != "false") throw std::invalid_argument("not true or false");
    return word == "true";
  }
  if (key == "target.page_size" || usual.is_integer() || std::isdigit(as_word(usual)[0]) != 0) {
    const uint64_t number = as_number(value, page_size);
    const bool divides = key.ends_with("_size") || key.ends_with("_divisor");
    if (divides && number == 0) throw std::invalid_argument("cannot be 0");
    return number;
  }
  if (!value.is_string()) throw std::invalid_argument("not a word in quotes");
  if (key == "name" || key == "symbol_prefix") return toml::get<std::string>(value);
  return key == "target.arch" ? as_arch(as_word(value)) : as_word(value);
}

Settings resolve_all(Layer layer) {
  layer.merge(Layer(defaults()));
  Settings settings;
  const auto add = [&](const std::string& key, uint64_t page_size) {
    const Written& written = layer.at(key);
    try {
      settings.values.emplace(key, resolve(key, written.value, page_size));
    } catch (const std::invalid_argument& cause) {
      throw std::runtime_error(written.origin + ": " + key + ": " + cause.what());
    }
  };
  add("target.page_size", static_cast<uint64_t>(getpagesize()));
  for (const auto& entry : layer) add(entry.first, settings.number("target.page_size"));
  return settings;
}

}  // namespace

Settings read_settings(const std::string& file_or_preset) {
  return resolve_all(read_layers(file_or_preset));
}

Settings parse_settings(const std::string& text, const std::string& origin) {
  return resolve_all(flatten(text, origin));
}

std::string to_string(const Value& value) {
  if (const auto* on = std::get_if<bool>(&value)) return *on ? "true" : "false";
  if (const auto* number = std::get_if<uint64_t>(&value)) return std::to_string(*number);
  if (const auto* word = std::get_if<std::string>(&value)) return json_string(*word);
  std::string list;
  for (const uint64_t size : std::get<Sizes>(value)) {
    list += (list.empty() ? "" : ", ") + std::to_string(size);
  }
  return "[" + list + "]";
}

}  // namespace checker
