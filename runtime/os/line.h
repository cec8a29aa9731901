// A line of text built without allocating, and without stdio.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/attributes.h"

namespace temper {

class Line {
 public:
  TEMPER_RARE Line& operator<<(const char* text) {
    while (*text != '\0') add(*text++);
    return *this;
  }

  Line& operator<<(size_t number) { return digits(number, 10); }
  Line& hex(uintptr_t number) { return (*this << "0x").digits(number, 16); }

  [[nodiscard]] const char* text() const { return text_; }
  [[nodiscard]] size_t length() const { return length_; }

 private:
  void add(char letter) {
    if (length_ < sizeof text_) text_[length_++] = letter;
  }

  TEMPER_RARE Line& digits(size_t number, size_t base) {
    if (number >= base) digits(number / base, base);
    add("0123456789abcdef"[number % base]);
    return *this;
  }

  char text_[1024] = {};
  size_t length_ = 0;
};

}  // namespace temper
