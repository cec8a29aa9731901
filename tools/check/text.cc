#include "text.h"

#include <cstddef>
#include <cstdint>
#include <cstdio>

namespace checker {
namespace {

using namespace std::string_view_literals;

void append_utf8(std::string& text, uint32_t code) {
  if (code < 0x80) {
    text += static_cast<char>(code);
    return;
  }
  const int tail = 1 + static_cast<int>(code >= 0x800) + static_cast<int>(code >= 0x10000);
  text += static_cast<char>((0xff80U >> tail) | (code >> (6 * tail)));
  for (int i = tail - 1; i >= 0; --i) text += static_cast<char>(0x80 | ((code >> (6 * i)) & 0x3f));
}

std::string from_wide(std::string_view bytes, size_t width, bool big_endian) {
  std::string text;
  uint32_t high_surrogate = 0;
  for (size_t at = 0; at + width <= bytes.size(); at += width) {
    uint32_t code = 0;
    for (size_t i = 0; i < width; ++i) {
      code = (code << 8) | static_cast<uint8_t>(bytes[at + (big_endian ? i : width - 1 - i)]);
    }
    if (code >> 10 == 0x36) {
      high_surrogate = code & 0x3ff;
    } else {
      append_utf8(text,
                  code >> 10 == 0x37 ? 0x10000 + (high_surrogate << 10) + (code & 0x3ff) : code);
    }
  }
  return text;
}

// The length of the well-formed UTF-8 sequence that `bytes` starts with, or 0.
size_t sequence_length(std::string_view bytes) {
  const auto lead = static_cast<uint8_t>(bytes[0]);
  if (lead < 0x80) return 1;
  const size_t length = 2 + static_cast<size_t>(lead >= 0xe0) + static_cast<size_t>(lead >= 0xf0);
  if (lead < 0xc2 || lead > 0xf4 || bytes.size() < length) return 0;
  uint32_t code = lead & (0x7fU >> length);
  for (size_t i = 1; i < length; ++i) {
    if (static_cast<uint8_t>(bytes[i]) >> 6 != 2) return 0;
    code = (code << 6) | (static_cast<uint8_t>(bytes[i]) & 0x3fU);
  }
  std::string shortest;
  append_utf8(shortest, code);
  return shortest.size() == length && code <= 0x10ffff && code >> 11 != 0x1b ? length : 0;
}

std::string from_narrow(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const size_t length = sequence_length(bytes);
    if (length == 0) append_utf8(text, static_cast<uint8_t>(bytes[0]));
    text += bytes.substr(0, length);
    bytes.remove_prefix(length == 0 ? 1 : length);
  }
  return text;
}

// Without a byte order mark, the zero half of a first character in ASCII gives the order away.
std::string to_utf8(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv)) return from_wide(bytes, 4, false);
  if (bytes.starts_with("\0\0\xfe\xff"sv)) return from_wide(bytes, 4, true);
  if (bytes.starts_with("\xfe\xff") || bytes.starts_with('\0')) return from_wide(bytes, 2, true);
  if (bytes.starts_with("\xff\xfe") || bytes.find('\0') == 1) return from_wide(bytes, 2, false);
  return from_narrow(bytes);
}

}  // namespace

std::string decode(std::string_view bytes) {
  const std::string utf8 = to_utf8(bytes);
  std::string text;
  for (size_t at = utf8.starts_with("\xef\xbb\xbf") ? 3 : 0; at < utf8.size(); ++at) {
    if (utf8[at] != '\r') {
      text += utf8[at];
    } else if (utf8[at + 1] != '\n') {
      text += '\n';
    }
  }
  return text + '\n';
}

std::string json_string(std::string_view text) {
  std::string quoted = "\"";
  for (const char c : from_narrow(text)) {
    if (c == '"' || c == '\\' || static_cast<uint8_t>(c) < 0x20) {
      char escape[8];
      static_cast<void>(snprintf(escape, sizeof escape, "\\u%04x", static_cast<unsigned>(c)));
      quoted += escape;
    } else {
      quoted += c;
    }
  }
  return quoted + '"';
}

}  // namespace checker
