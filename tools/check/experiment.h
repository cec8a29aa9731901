// Runs one experiment in a process of its own, on a heap that has only just been loaded.
#pragma once

#include <csignal>
#include <functional>

#include "library.h"

namespace checker {

using Numbers = std::vector<uint64_t>;
using Experiment = std::function<Numbers(const Library&)>;

class Laboratory {
 public:
  Laboratory(std::string path, std::string prefix)
      : path_(std::move(path)), prefix_(std::move(prefix)) {}

  // Elsewhere sampling is stopped first, so that every small block that a probe sees is a slot.
  [[nodiscard]] Laboratory with_samples() const {
    Laboratory other = *this;
    other.samples_ = true;
    return other;
  }

  struct Outcome {
    bool aborted;
    Numbers numbers;         // none if it was aborted
    std::string last_words;  // on standard error
  };

  // For an experiment that misuses the heap. Throws unless it returns or dies by `signal`.
  [[nodiscard]] Outcome provoke(const Experiment& experiment, int signal = SIGABRT) const;

  // For one that does not. Throws, with the library's last words, unless it returns.
  [[nodiscard]] Numbers measure(const Experiment& experiment) const;

 private:
  std::string path_;
  std::string prefix_;
  bool samples_ = false;
};

}  // namespace checker
