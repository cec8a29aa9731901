#include "settings.h"

#include <algorithm>
#include <sstream>
#include <toml.hpp>

#include "temper.h"

namespace suite {
namespace {

const toml::value& lookup(const std::string& key) {
  static const toml::value& config = *new toml::value([] {
    std::istringstream text(temper_config());
    return toml::parse(text, "temper_config()");
  }());
  const size_t dot = key.find('.');
  if (dot == std::string::npos) return config.at(key);
  return config.at(key.substr(0, dot)).at(key.substr(dot + 1));
}

}  // namespace

bool enabled(const char* key) { return lookup(key).as_boolean(); }
size_t number(const char* key) { return toml::get<size_t>(lookup(key)); }
std::string choice(const char* key) { return toml::get<std::string>(lookup(key)); }

const std::vector<size_t>& slot_sizes() {
  static const auto sizes = toml::get<std::vector<size_t>>(lookup("heap.size_classes"));
  return sizes;
}

size_t canary_bytes() {
  static const size_t bytes = enabled("hardening.canaries") ? 8 : 0;
  return bytes;
}

bool aborts_on_misuse() {
  static const bool aborts = choice("hardening.on_misuse") == "abort";
  return aborts;
}

size_t slot_for(size_t request) {
  const std::vector<size_t>& sizes = slot_sizes();
  const auto slot = std::lower_bound(sizes.begin(), sizes.end(), request + canary_bytes());
  return slot == sizes.end() ? 0 : *slot;
}

bool surely_has_lanes(size_t request) {
  return number("hardening.random_slots") == 16 && number("heap.slab_size") == 64 * KiB &&
         number("hardening.random_slots_bytes") >= 2 * KiB && number("cache.length") >= 64 &&
         slot_for(request) != 0 && slot_for(request) <= 128;
}

std::string home_of(size_t request) {
  const size_t slot = slot_for(request);
  return slot == 0 ? "large block" : std::to_string(slot) + "-byte class";
}

std::vector<size_t> small_requests() {
  const size_t most = capacity_of(slot_sizes().back());
  std::vector<size_t> requests;
  for (const size_t request : {1, 37, 200, 1001, 5000, 40000}) {
    if (request < most) requests.push_back(request);
  }
  requests.push_back(most);
  return requests;
}

std::vector<size_t> large_requests() {
  const size_t least = capacity_of(slot_sizes().back()) + 1;
  return {least, least + 200003, 2 * MiB};
}

std::vector<size_t> all_requests() {
  std::vector<size_t> requests = small_requests();
  for (const size_t request : large_requests()) requests.push_back(request);
  return requests;
}

}  // namespace suite
