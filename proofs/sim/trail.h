// Every way through a deterministic program that makes choices, by running it again and again.
#pragma once

#include <cstddef>
#include <vector>

#include "sim/verdict.h"

namespace temper::sim {

class Trail {
 public:
  // One of 0 .. options - 1: as last time while the trail lasts, then 0.
  size_t choose(size_t options) {
    if (options <= 1) return 0;
    if (position_ == forks_.size()) forks_.push_back({.taken = 0, .options = options});
    if (forks_[position_].options != options) give_up("the program is not deterministic");
    return forks_[position_++].taken;
  }

  // Moves to the next way through. When all have been taken: false, and the trail is as new.
  bool advance() {
    if (position_ != forks_.size()) give_up("the program is not deterministic");
    position_ = 0;
    while (!forks_.empty() && ++forks_.back().taken == forks_.back().options) forks_.pop_back();
    return !forks_.empty();
  }

 private:
  struct Fork {
    size_t taken;
    size_t options;
  };

  std::vector<Fork> forks_;
  size_t position_ = 0;
};

}  // namespace temper::sim
