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

  // Sets the lowest `count` clear bits, and passes each index on in rising order.
  // Requires that many clear bits.
  template <class Visit>
  void take_lowest(size_t count, Visit visit) {
    size_t word = first_open_;
    for (;; word++) {
      uint64_t open = ~words_[word];
      for (; open != 0 && count != 0; open &= open - 1, count--) {
        visit(word * kWordBits + static_cast<size_t>(__builtin_ctzl(open)));
      }
      words_[word] = ~open;
      if (count == 0) break;
    }
    first_open_ = static_cast<uint16_t>(word);
  }

  [[nodiscard]] bool is_set(size_t index) const {
    return (words_[index / kWordBits] >> (index % kWordBits) & 1) != 0;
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
