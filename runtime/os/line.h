// A line of text built without allocating, and without stdio.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/attributes.h"
#include "base/misuse.h"

namespace temper {

class Line {
 public:
  TEMPER_RARE Line& operator<<(const char* text) {
    while (*text != '\0') add(*text++);
    return *this;
  }

  Line& operator<<(size_t number) { return digits(number, 10); }
  Line& hex(uintptr_t number) { return (*this << "0x").digits(number, 16); }
  Line& hex_byte(uint8_t byte) { return digits(byte / 16, 16).digits(byte % 16, 16); }

  // The first line of a report, without its end.
  Line& operator<<(Misuse misuse);

  void add(char letter) {
    if (length_ < sizeof text_) text_[length_++] = letter;
  }

  void clear() { length_ = 0; }

  [[nodiscard]] size_t room() const { return sizeof text_ - length_; }
  [[nodiscard]] const char* text() const { return text_; }
  [[nodiscard]] size_t length() const { return length_; }

 private:
  TEMPER_RARE Line& digits(size_t number, size_t base) {
    if (number >= base) digits(number / base, base);
    add("0123456789abcdef"[number % base]);
    return *this;
  }

  char text_[1024] = {};
  size_t length_ = 0;
};

}  // namespace temper
