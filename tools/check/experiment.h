// Runs one experiment in a process of its own, on a heap that has only just been loaded.
#pragma once

#include <functional>

#include "library.h"

namespace checker {

using Numbers = std::vector<uint64_t>;
using Experiment = std::function<Numbers(const Library&)>;

class Laboratory {
 public:
  Laboratory(std::string path, std::string prefix)
      : path_(std::move(path)), prefix_(std::move(prefix)) {}

  struct Outcome {
    bool aborted;
    Numbers numbers;  // none if it was aborted
  };

  // For an experiment that misuses the heap. Throws if it ends in any way but these two.
  [[nodiscard]] Outcome provoke(const Experiment& experiment) const;

  // For one that does not. Throws, with the library's last words, unless it returns.
  [[nodiscard]] Numbers measure(const Experiment& experiment) const;

 private:
  [[nodiscard]] Outcome run(const Experiment& experiment, bool may_abort) const;

  std::string path_;
  std::string prefix_;
};

}  // namespace checker
