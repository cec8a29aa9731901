// The presets' text, carried inside the checker so that one file is enough on a device.
#pragma once

#include <map>
#include <string>

namespace checker {

// By name, with every key's default as "default". The definition is written at build time.
const std::map<std::string, std::string>& presets();

}  // namespace checker
