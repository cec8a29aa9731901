// A view of the bits that say which of a slab's slots are taken.
#pragma once

#include <cstddef>
#include <cstdint>

namespace temper {

class Bitmap {
 public:
  static constexpr size_t kWordBits = 64;

  static constexpr size_t bytes_for(size_t bits) { return (bits + kWordBits - 1) / kWordBits * 8; }

  // Invariant: every word below `first_open` is full.
  Bitmap(uint64_t* words, uint16_t& first_open) : words_(words), first_open_(first_open) {}

  // Sets the lowest `count` clear bits, and passes `visit(how many are to follow, index)` in rising
  // order. Requires that many clear bits.
  template <class Visit>
  void take_lowest(size_t count, Visit visit) {
    size_t word = first_open_;
    for (;; word++) {
      uint64_t open = ~words_[word];
      for (; open != 0 && count != 0; open &= open - 1, count--) {
        visit(count - 1, word * kWordBits + static_cast<size_t>(__builtin_ctzl(open)));
      }
      words_[word] = ~open;
      if (count == 0) break;
    }
    first_open_ = static_cast<uint16_t>(word);
  }

  // Sets clear bits of [begin, end), from one end on, for as long as `visit(index)` wants another.
  // Requires begin < end.
  template <bool kUpward, class Visit>
  void take_within(size_t begin, size_t end, Visit visit) {
    const size_t first = begin / kWordBits, last = (end - 1) / kWordBits;
    for (size_t step = 0; step <= last - first; step++) {
      const size_t word = kUpward ? first + step : last - step;
      uint64_t open = ~words_[word];
      if (word == first) open &= UINT64_MAX << begin % kWordBits;
      if (word == last) open &= UINT64_MAX >> (kWordBits - 1 - (end - 1) % kWordBits);
      const uint64_t were_open = open;
      bool wanted = true;
      while (open != 0 && wanted) {
        const int bit = kUpward ? __builtin_ctzl(open) : 63 ^ __builtin_clzl(open);
        open ^= uint64_t{1} << bit;
        wanted = visit(word * kWordBits + static_cast<size_t>(bit));
      }
      words_[word] |= were_open ^ open;
      if (!wanted) return;
    }
  }

  [[nodiscard]] bool is_set(size_t index) const {
    return (words_[index / kWordBits] >> (index % kWordBits) & 1) != 0;
  }

  // One more than the highest bit that is set, or 0.
  [[nodiscard]] size_t end_of_set(size_t bits) const {
    size_t words = bytes_for(bits) / 8;
    while (words > 0 && words_[words - 1] == 0) words--;
    if (words == 0) return 0;
    return words * kWordBits - static_cast<size_t>(__builtin_clzl(words_[words - 1]));
  }

  void clear(size_t index) {
    const auto word = static_cast<uint16_t>(index / kWordBits);
    words_[word] &= ~(uint64_t{1} << (index % kWordBits));
    first_open_ = word < first_open_ ? word : first_open_;
  }

 private:
  uint64_t* words_;
  uint16_t& first_open_;
};

}  // namespace temper
