// Reads DWARF's encodings from a range that may be damaged. After a failure all reads give 0.
#pragma once

#include "os/peek.h"

namespace temper {

// Signed values come in two's complement, so that no table can make arithmetic on them overflow.
class DwarfReader {
 public:
  static constexpr uint8_t kWidthBits = 0x0f;

  DwarfReader(Range range, Peek& peek) : at_(range.start), end_(range.end()), peek_(&peek) {}

  // What follows a 32-bit length.
  static DwarfReader of_record(uintptr_t at, Peek& peek) {
    uint32_t bytes = 0;
    peek.read(at, bytes);
    return {{at + sizeof bytes, bytes}, peek};
  }

  [[nodiscard]] uintptr_t at() const { return at_; }
  [[nodiscard]] bool is_sound() const { return at_ <= end_; }
  [[nodiscard]] bool has_more() const { return at_ < end_; }

  template <class T>
  TEMPER_SLOW T fixed() {
    T value = 0;
    if (at_ + sizeof value > end_ || !peek_->read(at_, value)) return static_cast<T>(fail());
    at_ += sizeof value;
    return value;
  }

  uint8_t byte() { return fixed<uint8_t>(); }
  uint64_t number() { return leb128(false); }
  uint64_t signed_number() { return leb128(true); }

  // What follows a length, which this reader then skips.
  DwarfReader block() {
    const uint64_t bytes = number();
    if (!is_sound() || bytes > end_ - at_) {
      fail();
      return *this;
    }
    at_ += bytes;
    return {{at_ - bytes, bytes}, *peek_};
  }

  // `form` is a DW_EH_PE_* value.
  uintptr_t pointer(uint8_t form) {
    constexpr uint8_t kOriginBits = 0x70, kFromHere = 0x10;
    const uintptr_t origin = (form & kOriginBits) == kFromHere ? at_ : 0;
    switch (form & kWidthBits) {
      case 0x01:
        return origin + number();
      case 0x02:
        return origin + fixed<uint16_t>();
      case 0x03:
        return origin + fixed<uint32_t>();
      case 0x09:
        return origin + signed_number();
      case 0x0a:
        return origin + fixed<int16_t>();
      case 0x0b:
        return origin + fixed<int32_t>();
      case 0x00:
      case 0x04:
      case 0x0c:
        return origin + fixed<uint64_t>();
      default:
        return fail();
    }
  }

 private:
  uint64_t fail() {
    at_ = 1;
    end_ = 0;
    return 0;
  }

  TEMPER_SLOW uint64_t leb128(bool is_signed) {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
      const uint64_t part = byte();
      value |= (part & 0x7f) << shift;
      if ((part & 0x80) != 0) continue;
      return is_signed && (part & 0x40) != 0 ? value | ~uint64_t{0x7f} << shift : value;
    }
    return fail();
  }

  uintptr_t at_, end_;
  Peek* peek_;
};

}  // namespace temper
