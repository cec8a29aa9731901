// Some of the pages that it was told of, and no others: it forgets what it has no room for.
#pragma once

#include <cstddef>
#include <cstdint>

namespace temper {

// No two pages start within kLeast bytes of each other.
template <size_t kLeast>
class PageMemo {
 public:
  [[nodiscard]] bool has(uintptr_t page) const {
    const Run& run = runs_[place(page)];
    return run.number == number(page) && (run.pages & bit(page)) != 0;
  }

  void add(uintptr_t page) {
    Run& run = runs_[place(page)];
    run = {number(page), (run.number == number(page) ? run.pages : 0) | bit(page)};
  }

 private:
  // A bit for each of 64 pages in a row.
  struct Run {
    uintptr_t number;
    uint64_t pages;
  };

  static uintptr_t number(uintptr_t page) { return page / kLeast / 64; }
  static uint64_t bit(uintptr_t page) { return uint64_t{1} << page / kLeast % 64; }
  static size_t place(uintptr_t page) { return (number(page) ^ number(page) >> 6) % 64; }

  Run runs_[64] = {};
};

}  // namespace temper
