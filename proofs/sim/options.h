// A checker's command line: words of the form name=1,2,3.
#pragma once

#include <cstdlib>
#include <cstring>
#include <vector>

namespace temper::sim {

class Options {
 public:
  explicit Options(char** words) : words_(words) {}

  // Empty if the name is absent.
  [[nodiscard]] std::vector<size_t> numbers(const char* name) const {
    std::vector<size_t> result;
    const size_t length = std::strlen(name);
    for (char** word = words_; *word != nullptr; word++) {
      if (std::strncmp(*word, name, length) != 0 || (*word)[length] != '=') continue;
      for (char* at = *word + length; *at != 0 && at[1] != 0;) {
        result.push_back(std::strtoul(at + 1, &at, 10));
      }
    }
    return result;
  }

  [[nodiscard]] size_t number(const char* name) const {
    const std::vector<size_t> all = numbers(name);
    return all.empty() ? 0 : all.back();
  }

 private:
  char** words_;
};

}  // namespace temper::sim
