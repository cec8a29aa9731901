// Text as editors save it, and as JSON wants it.
#pragma once

#include <string>
#include <string_view>

namespace checker {

// UTF-8 with Unix line ends, from UTF-8, UTF-16 or UTF-32. Stray bytes are taken as Latin-1.
std::string decode(std::string_view bytes);

std::string json_string(std::string_view text);

}  // namespace checker
