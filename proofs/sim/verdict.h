// How a checker answers. proofs/models reads the exit status and standard output.
#pragma once

#include <functional>
#include <string>

namespace temper::sim {

inline constexpr int kRefuted = 3;
inline constexpr int kUndecided = 4;

[[gnu::format(printf, 1, 2)]] std::string text(const char* format, ...);

// Names what prints the steps that led to a refutation. From then on a crash is one too.
void explain_with(std::function<void()> print_steps);

// The specification is broken: says how, prints the steps and exits.
[[noreturn]] void refute(const std::string& reason);

// The checker cannot answer, which never counts as finding a bug.
[[noreturn]] void give_up(const std::string& reason);

inline void require(bool holds, const char* claim) {
  if (!holds) [[unlikely]] {
    refute(text("it is false that %s", claim));
  }
}

}  // namespace temper::sim
