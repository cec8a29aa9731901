// Reading the unwinding tables, which may hold anything. What can be read is any one run of pages,
// and each access is checked against its ends.
#include "os/frame_rule.cc"  // NOLINT(bugprone-suspicious-include): for its private types
#include "world.h"

namespace temper {
namespace {

constexpr size_t kGranule = 4096;

Range readable;
bool was_refused;

void any_memory() {
  readable.bytes = kGranule * (1 + any_bits("readable pages - 1", 24));
  readable.start = as_address(proof_object("the tables", readable.bytes));
  proof_freeze(as_pointer(readable.start));
}

bool can_be_read(uintptr_t address) { return address - readable.start < readable.bytes; }

// Invariant: each page that a Peek remembers can be read.
bool can_read(Peek* peek, uintptr_t address) {
  const Contract contract;
  const bool can = contract.proving ? body<bool>(peek, address) : can_be_read(address);
  contract.gives(can == can_be_read(address), "it gives the kernel's answer");
  return was_refused |= !can, can;
}

Peek& any_peek() {
  any_memory(), replace("Peek::can_read", can_read);
  return any_object<Peek>("peek");
}

bool has_failed(const DwarfReader& reader) { return !reader.is_sound() && !reader.has_more(); }

uint64_t leb128(DwarfReader* reader, bool is_signed) {
  const Contract contract;
  const uintptr_t at = reader->at_, end = reader->end_;
  const uint64_t value =
      contract.proving ? body<uint64_t>(reader, is_signed) : proof_any("a number");
  if (!contract.proving)
    reader->at_ = proof_any("where it ends"), reader->end_ = proof_any("the end");
  contract.gives(
      has_failed(*reader) || (reader->end_ == end && at < reader->at_ && reader->at_ <= end),
      "a number takes bytes of the range");
  return value;
}

uint8_t parts[10];
size_t parts_read;
bool keeps_parts;

uint8_t next_byte(DwarfReader* reader) {
  const Contract contract;
  const uintptr_t at = reader->at_, end = reader->end_;
  const auto byte =
      contract.proving ? body<uint8_t>(reader) : static_cast<uint8_t>(any_bits("a byte", 8));
  if (!contract.proving)
    reader->at_ = proof_any("where it ends"), reader->end_ = proof_any("the end");
  contract.gives(
      has_failed(*reader) ? byte == 0 : at < end && reader->at_ == at + 1 && reader->end_ == end,
      "a byte is the range's, and after a failure is 0");
  if (keeps_parts) parts[parts_read++] = byte;
  return byte;
}

uint64_t value_of_parts(bool is_signed) {
  uint64_t value = 0;
  for (size_t i = 0; i < std::size(parts); i++) {
    const uint64_t part = parts[i] % 128;
    const bool is_negative = is_signed & (i + 1 == parts_read) & (part >= 64);
    value |= i < parts_read ? (is_negative ? part - 128 : part) << 7 * i : 0;
  }
  return value;
}

template <class T>
uint64_t value_at(uintptr_t address) {
  T value = 0;
  __builtin_memcpy(&value, as_pointer(address), sizeof value);
  return static_cast<uint64_t>(value);
}

// For a caller to which any answer will do.
uintptr_t any_pointer(DwarfReader* reader, uint8_t form) {
  if (Contract().proving) return body<uintptr_t>(reader, form);
  return reader->at_ = proof_any("where it ends"), reader->end_ = proof_any("the end"),
         proof_any("a pointer");
}

}  // namespace

PROOF peek_at_page(size_t /*only*/) {
  Peek& peek = any_peek();
  const auto is_sound = [&] {
    bool sound = true;
    for (const uintptr_t page : peek.pages_)
      sound &= page == 0 || (page >> 52 == 0 && can_be_read(page * kGranule));
    return sound;
  };
  proof_assume(is_sound());
  replace(
      "Linux::readable", +[](Range range) { return range.bytes == 1 && can_be_read(range.start); });
  proof_subject("Peek::can_read"), peek.can_read(proof_any("address"));
  proof_require(is_sound(), "it remembers only what can be read");
  const Peek fresh;
  proof_require(
      fresh.pages_[0] == as_address(&fresh) / kGranule && (fresh.pages_[1] | fresh.pages_[2]) == 0,
      "at first it knows only of the page that it lies in");
}

// The case is an unsigned number, a signed one, a pointer of any form, a block, a record,
// or a byte.
PROOF dwarf_reader(size_t which) {
  Peek& peek = any_peek();
  const uintptr_t at = readable.start + any_bits("offset", 37);
  DwarfReader reader({at, proof_any("bytes")}, peek);
  const uintptr_t end = reader.end_;
  replace("DwarfReader::leb128", leb128), replace("DwarfReader::byte", next_byte);
  if (which < 2) {
    keeps_parts = true;
    proof_subject("DwarfReader::leb128");
    const uint64_t value = which == 0 ? reader.number() : reader.signed_number();
    if (has_failed(reader)) return;
    const size_t byte = any_below("a byte", 10);
    proof_possible(parts_read == 10, "the longest number");
    proof_require(byte >= parts_read || (parts[byte] >= 0x80) == (byte + 1 < parts_read),
                  "it ends at its last byte");
    return proof_require(value == value_of_parts(which == 1), "each byte gives seven bits");
  }
  if (which == 5) {
    proof_subject("DwarfReader::byte");
    const uint8_t byte = reader.byte();
    return proof_require(has_failed(reader) || byte == value_at<uint8_t>(at), "it is the next one");
  }
  static uint64_t number;
  static bool was_signed;
  static uintptr_t after_number;
  replace(
      "DwarfReader::number", +[](DwarfReader* of) {
        return number = body<uint64_t>(of), after_number = of->at(), number;
      });
  replace(
      "DwarfReader::signed_number",
      +[](DwarfReader* of) { return was_signed = true, number = body<uint64_t>(of); });
  if (which == 2) {
    const auto form = static_cast<uint8_t>(any_bits("form", 8));
    replace("DwarfReader::pointer", any_pointer), proof_subject("DwarfReader::pointer");
    const uintptr_t value = reader.pointer(form), origin = (form & 0x70) == 0x10 ? at : 0;
    const unsigned width = form & 7;
    const bool is_signed = (form & 8) != 0;
    if (width == 1)
      return proof_require(value == origin + number && was_signed == is_signed, "it is a number");
    const size_t bytes = width == 2 ? 2 : width == 3 ? 4 : 8;
    const bool is_known = width <= 4 && (width != 0 || !is_signed);
    proof_require(has_failed(reader) == (!is_known || was_refused || at + bytes > end),
                  "just a form that is unknown, or that does not fit, fails");
    if (has_failed(reader)) return;
    const uint64_t stored = bytes == 8 ? value_at<uint64_t>(at)
                            : bytes == 4
                                ? (is_signed ? value_at<int32_t>(at) : value_at<uint32_t>(at))
                                : (is_signed ? value_at<int16_t>(at) : value_at<uint16_t>(at));
    proof_require(value == origin + stored && reader.at() == at + bytes,
                  "a pointer has its width, its sign and its origin");
  }
  if (which == 3) {
    const DwarfReader block = reader.block();
    proof_possible(block.has_more(), "a block");
    proof_require(has_failed(reader) ? has_failed(block)
                                     : block.at() == after_number && block.end_ == reader.at() &&
                                           block.end_ - block.at() == number && block.is_sound(),
                  "a block lies inside its reader, which skips it");
  }
  if (which == 4) {
    const DwarfReader record = DwarfReader::of_record(at, peek);
    proof_require(record.at() == at + 4 &&
                      record.end_ - record.at() == (was_refused ? 0 : value_at<uint32_t>(at)),
                  "a record follows its length");
  }
}

PROOF frame_rule(size_t /*only*/) {
  Peek& peek = any_peek();
  replace("DwarfReader::leb128", leb128), replace("DwarfReader::byte", next_byte);
  replace("DwarfReader::pointer", any_pointer);
  const auto anything = [](bool) {};
  proof_loop("find_entry", 0, anything);
  proof_loop("Interpreter::read_common_header", 0, anything);
  proof_loop("Interpreter::read_common_header", 1, anything);
  proof_loop("Interpreter::run", 0, [](bool given) {
    holds(given, in_memory<Interpreter>("this").depth_ <= Interpreter::kMostRemembered,
          "it remembers no more rules than it has room for");
  });
  const FrameRule rule = read_frame_rule(proof_any("index"), proof_any("pc"), peek);
  proof_possible(rule.base == FrameRule::kStackPointer, "a rule");
}

}  // namespace temper
