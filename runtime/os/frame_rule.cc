#include "os/frame_rule.h"

#include "os/dwarf_reader.h"

namespace temper {
namespace {

#ifdef __x86_64__
constexpr uint64_t kFrameRegister = 6, kStackRegister = 7;
#else
constexpr uint64_t kFrameRegister = 29, kStackRegister = 31;
#endif

// DW_CFA_*. The last three keep an operand in their low six bits.
enum Instruction : uint8_t {
  kNop = 0x00,
  kAdvance1 = 0x02,
  kAdvance2 = 0x03,
  kAdvance4 = 0x04,
  kOffsetExtended = 0x05,
  kRestoreExtended = 0x06,
  kUndefined = 0x07,
  kSameValue = 0x08,
  kRegister = 0x09,
  kRemember = 0x0a,
  kRecall = 0x0b,
  kCfa = 0x0c,
  kCfaRegister = 0x0d,
  kCfaOffset = 0x0e,
  kCfaExpression = 0x0f,
  kExpression = 0x10,
  kOffsetSigned = 0x11,
  kCfaSigned = 0x12,
  kCfaOffsetSigned = 0x13,
  kValueOffset = 0x14,
  kValueOffsetSigned = 0x15,
  kValueExpression = 0x16,
  kToggleSigningWithPc = 0x2c,
  kToggleSigning = 0x2d,
  kArgumentsSize = 0x2e,
  kAdvance = 0x40,
  kOffset = 0x80,
  kRestore = 0xc0,
};

// DW_OP_*
constexpr uint8_t kLoad = 0x06, kAddConstant = 0x23, kRegisterPlus = 0x70;

// The entry of the last function that starts at or before `pc`, or 0. Every linker writes the
// index as sorted pairs of 32-bit offsets.
uintptr_t find_entry(uintptr_t index, uintptr_t pc, Peek& peek) {
  constexpr uint8_t kOffsetsFromIndex = 0x3b;
  struct {
    uint8_t version, frames_form, count_form, table_form;
  } header = {};
  if (!peek.read(index, header) || header.version != 1) return 0;
  if (header.table_form != kOffsetsFromIndex) return 0;
  DwarfReader reader({index + sizeof header, 16}, peek);
  reader.pointer(header.frames_form);
  size_t low = 0, high = reader.pointer(header.count_form);
  uintptr_t found = 0;
  while (reader.is_sound() && low < high) {
    const size_t middle = low + (high - low) / 2;
    int32_t pair[2];
    if (!peek.read(reader.at() + middle * sizeof pair, pair)) return 0;
    if (index + pair[0] > pc) {
      high = middle;
    } else {
      low = middle + 1;
      found = index + pair[1];
    }
  }
  return found;
}

FrameRule::Base base_of(uint64_t number) {
  if (number == kStackRegister) return FrameRule::kStackPointer;
  return number == kFrameRegister ? FrameRule::kFramePointer : FrameRule::kUnknown;
}

// Runs a function's instructions, after those that it has in common with others, up to `pc`.
class Interpreter {
 public:
  FrameRule rule_at(uintptr_t entry, uintptr_t pc, Peek& peek) {
    DwarfReader own = DwarfReader::of_record(entry, peek);
    const uintptr_t link = own.at();
    DwarfReader common = DwarfReader::of_record(link - own.fixed<uint32_t>(), peek);
    if (!own.is_sound() || !read_common_header(common)) return {};
    const uintptr_t start = own.pointer(pointer_form_);
    const size_t bytes = own.pointer(pointer_form_ & DwarfReader::kWidthBits);
    if (pc - start >= bytes) return {};
    if (is_augmented_) own.block();
    distance_ = pc - start;
    if (!run(common)) return {};
    initial_ = rule_;
    if (!run(own)) return {};
    if (rule_.return_address == FrameRule::kLost) rule_.base = FrameRule::kOutermost;
    return rule_;
  }

 private:
  bool read_common_header(DwarfReader& in) {
    if (in.fixed<uint32_t>() != 0) return false;
    const uint8_t version = in.byte();
    DwarfReader letters = in;
    while (in.byte() != 0) continue;
    code_unit_ = in.number();
    data_unit_ = in.signed_number();
    return_register_ = version == 1 ? in.byte() : in.number();
    const uint8_t first = letters.byte();
    is_augmented_ = first == 'z';
    if (!is_augmented_) return first == 0;
    DwarfReader data = in.block();
    while (const uint8_t letter = letters.byte()) {
      if (letter == 'R') pointer_form_ = data.byte();
      if (letter == 'L') data.byte();
      if (letter == 'P') data.pointer(data.byte());
    }
    return data.is_sound();
  }

  bool run(DwarfReader& in) {
    while (in.has_more() && advanced_ <= distance_) {
      if (!step(in)) return false;
    }
    return in.is_sound();
  }

  bool step(DwarfReader& in) {
    const uint8_t code = in.byte(), low = code & 0x3f;
    switch (code < kAdvance ? code : code - low) {
      case kAdvance:
        return advance(low);
      case kAdvance1:
        return advance(in.byte());
      case kAdvance2:
        return advance(in.fixed<uint16_t>());
      case kAdvance4:
        return advance(in.fixed<uint32_t>());
      case kOffset:
        return save(low, FrameRule::kFromCfa, in.number() * data_unit_);
      case kRestore:
        return restore(low);
      case kRestoreExtended:
        return restore(in.number());
      case kUndefined:
        return save(in.number(), FrameRule::kLost);
      case kSameValue:
        return save(in.number(), FrameRule::kUnchanged);
      case kCfaRegister:
        return set_cfa(base_of(in.number()), rule_.cfa_offset);
      case kCfaOffset:
        return set_cfa(rule_.base, in.number());
      case kCfaOffsetSigned:
        return set_cfa(rule_.base, in.signed_number() * data_unit_);
      case kCfaExpression:
        return set_cfa(in.block());
      case kArgumentsSize:
        return in.number(), true;
      case kRemember:
        return remember();
      case kRecall:
        return recall();
      case kNop:
      case kToggleSigning:  // every return address is stripped, signed or not
      case kToggleSigningWithPc:
        return true;
      default:
        return step_with_two_operands(code, in.number(), in);
    }
  }

  bool step_with_two_operands(uint8_t code, uint64_t number, DwarfReader& in) {
    switch (code) {
      case kOffsetExtended:
        return save(number, FrameRule::kFromCfa, in.number() * data_unit_);
      case kOffsetSigned:
        return save(number, FrameRule::kFromCfa, in.signed_number() * data_unit_);
      case kCfa:
        return set_cfa(base_of(number), in.number());
      case kCfaSigned:
        return set_cfa(base_of(number), in.signed_number() * data_unit_);
      case kExpression:
        return save(number, in.block());
      case kValueExpression:
        return in.block(), save(number, FrameRule::kLost);
      case kRegister:
      case kValueOffset:
      case kValueOffsetSigned:
        return in.number(), save(number, FrameRule::kLost);
      default:
        return false;
    }
  }

  bool advance(uint64_t units) {
    advanced_ += units * code_unit_;
    return true;
  }

  bool remember() {
    if (depth_ == kMostRemembered) return false;
    remembered_[depth_++] = rule_;
    return true;
  }

  bool recall() {
    if (depth_ == 0) return false;
    rule_ = remembered_[--depth_];
    return true;
  }

  bool set_cfa(FrameRule::Base base, uint64_t offset) {
    rule_.base = base;
    rule_.cfa_offset = static_cast<int32_t>(offset);
    rule_.stored_plus = FrameRule::kNotStored;
    return true;
  }

  bool set_cfa(DwarfReader expression) {
    const FrameRule::Base base = base_of(expression.byte() - kRegisterPlus);
    set_cfa(base, expression.signed_number());
    bool is_understood = expression.byte() == kLoad;
    rule_.stored_plus = 0;
    if (expression.has_more()) {
      is_understood = is_understood && expression.byte() == kAddConstant;
      rule_.stored_plus = static_cast<int8_t>(expression.byte());
    }
    if (!is_understood || expression.has_more() || rule_.stored_plus < 0) {
      rule_.base = FrameRule::kUnknown;
    }
    return true;
  }

  bool save(uint64_t number, FrameRule::Saved how, uint64_t offset = 0) {
    if (number == return_register_) {
      rule_.return_address = how;
      rule_.return_offset = static_cast<int32_t>(offset);
    } else if (number == kFrameRegister) {
      rule_.frame_pointer = how;
      rule_.frame_offset = static_cast<int32_t>(offset);
    }
    return true;
  }

  bool save(uint64_t number, DwarfReader expression) {
    const bool is_from_frame = expression.byte() == kRegisterPlus + kFrameRegister;
    const uint64_t offset = expression.signed_number();
    const bool is_understood = is_from_frame && !expression.has_more();
    return save(number, is_understood ? FrameRule::kFromFramePointer : FrameRule::kLost, offset);
  }

  bool restore(uint64_t number) {
    return number == return_register_
               ? save(number, initial_.return_address, initial_.return_offset)
               : save(number, initial_.frame_pointer, initial_.frame_offset);
  }

  static constexpr size_t kMostRemembered = 4;

  uint64_t code_unit_ = 0, data_unit_ = 0, return_register_ = 0;
  uint64_t distance_ = 0, advanced_ = 0;  // from the function's start: of `pc`, and so far
  uint8_t pointer_form_ = 0, depth_ = 0;
  bool is_augmented_ = false;
  FrameRule rule_, initial_, remembered_[kMostRemembered];
};

}  // namespace

FrameRule read_frame_rule(uintptr_t index, uintptr_t pc, Peek& peek) {
  const uintptr_t entry = find_entry(index, pc, peek);
  return entry != 0 ? Interpreter().rule_at(entry, pc, peek) : FrameRule();
}

}  // namespace temper
