#include "os/stack.h"

#include <ucontext.h>

#include <bit>
#include <csignal>

#include "os/frame_rule.h"
#include "os/module.h"
#include "os/syscall.h"

namespace temper {
namespace {

struct Registers {
  uintptr_t pc = 0, sp = 0, fp = 0;
  uintptr_t link = 0;    // ARM64's return address, while it is known
  bool is_exact = true;  // `pc` is an instruction that has yet to run, and not a return address
};

#ifdef __x86_64__

constexpr size_t kContextOffset = 0;  // from the stack pointer, once a handler has returned
constexpr uint8_t kSignalReturn[] = {0x48, 0xc7, 0xc0, SYS_rt_sigreturn, 0, 0, 0, 0x0f, 0x05};
constexpr FrameRule kJustCalled = {8, -8, 0, FrameRule::kStackPointer, FrameRule::kFromCfa};

TEMPER_INLINE Registers current_registers() {
  Registers now;
  asm volatile("mov %%rbp, %0; mov %%rsp, %1; lea 0(%%rip), %2"
               : "=a"(now.fp), "=c"(now.sp), "=d"(now.pc));
  return now;
}

bool read_context(uintptr_t address, Registers& to, Peek& peek) {
  const auto* saved = static_cast<const ucontext_t*>(as_pointer(address))->uc_mcontext.gregs;
  to = {};
  return peek.read(as_address(saved + REG_RIP), to.pc) &&
         peek.read(as_address(saved + REG_RSP), to.sp) &&
         peek.read(as_address(saved + REG_RBP), to.fp);
}

uintptr_t without_signature(uintptr_t address) { return address; }

#else

constexpr size_t kContextOffset = sizeof(siginfo_t);
constexpr uint8_t kSignalReturn[] = {0x68, 0x11, 0x80, 0xd2, 0x01, 0, 0, 0xd4};  // mov x8; svc
constexpr FrameRule kJustCalled = {0, 0, 0, FrameRule::kStackPointer};

TEMPER_INLINE Registers current_registers() {
  Registers now;
  asm volatile("mov %0, x29; mov %1, sp; mov %2, x30; adr %3, ."
               : "=&r"(now.fp), "=&r"(now.sp), "=&r"(now.link), "=&r"(now.pc)
               :
               : "x30");
  return now;
}

bool read_context(uintptr_t address, Registers& to, Peek& peek) {
  const mcontext_t* saved = &static_cast<const ucontext_t*>(as_pointer(address))->uc_mcontext;
  to = {};
  return peek.read(as_address(&saved->pc), to.pc) && peek.read(as_address(&saved->sp), to.sp) &&
         peek.read(as_address(&saved->regs[29]), to.fp) &&
         peek.read(as_address(&saved->regs[30]), to.link);
}

uintptr_t without_signature(uintptr_t address) {
  register uintptr_t x30 asm("x30") = address;
  asm("hint 7" : "+r"(x30));  // xpaclri, which does nothing on a CPU that cannot sign
  return x30;
}

#endif

constexpr FrameRule kByFramePointer = {
    16, -8, -16, FrameRule::kFramePointer, FrameRule::kFromCfa, FrameRule::kFromCfa};

// Shared without a lock: an entry that two threads wrote at once fails its check. Rules hold no
// address, so one that outlives its module can do no harm.
class RuleCache {
 public:
  template <class Read>
  FrameRule get(uint64_t key, Read read) {
    Entry& entry = entries_[(key * kMixer >> 32) % kEntries];
    Words words = {entry.low.load<kRelaxed>(), entry.high.load<kRelaxed>()};
    if (entry.check.load<kRelaxed>() != check_of(key, words)) {
      words = std::bit_cast<Words>(read());
      entry.low.store<kRelaxed>(words.low);
      entry.high.store<kRelaxed>(words.high);
      entry.check.store<kRelaxed>(check_of(key, words));
    }
    return std::bit_cast<FrameRule>(words);
  }

 private:
  static constexpr size_t kEntries = 512;
  static constexpr uint64_t kMixer = 0x9e3779b97f4a7c15;

  struct Words {
    uint64_t low, high;
  };
  struct Entry {
    Atomic<uint64_t> check, low, high;
  };

  static uint64_t check_of(uint64_t key, Words words) {
    return key ^ (std::rotl(words.low * kMixer, 32) + words.high) * kMixer;
  }

  Entry entries_[kEntries];
};

constinit RuleCache rules;

class Walk {
 public:
  // The first frame is kept, whoever's it is, or else left out.
  void record(Stack& stack, const Registers& start, bool keeps_first) {
    constexpr size_t kMostSteps = 4 * Stack::kMostFrames;
    now_ = start;
    stack.depth = 0;
    for (size_t steps = 0; steps < kMostSteps && stack.depth < Stack::kMostFrames; steps++) {
      const uintptr_t instruction = now_.is_exact ? now_.pc : now_.pc - 1;
      if (!module_.holds(instruction)) module_ = Module::around(instruction, tables_);
      const FrameRule rule = rule_at(instruction);
      if (steps == 0 ? keeps_first : rule.base != FrameRule::kSignal && !is_in_own_module()) {
        stack.frames[stack.depth++] = instruction + 1;
      }
      if (!step(rule)) return;
    }
  }

 private:
  [[nodiscard]] bool is_in_own_module() const {
    return &kIsModuleOfItsOwn != nullptr &&
           module_.holds(reinterpret_cast<uintptr_t>(&without_signature));
  }

  FrameRule rule_at(uintptr_t instruction) {
    const auto read = [&]() -> FrameRule {
      if (returns_from_signal()) return {.base = FrameRule::kSignal};
      if (now_.is_exact && !tables_.can_read(now_.pc)) return kJustCalled;
      const FrameRule rule = read_frame_rule(module_.unwind_index(), instruction, tables_);
      return rule.base != FrameRule::kUnknown ? rule : kByFramePointer;
    };
    return module_ ? rules.get(2 * now_.pc + now_.is_exact + module_.identity(), read) : read();
  }

  // Known by its code, since musl, emulators and ARM64's vDSO have no table for it.
  bool returns_from_signal() {
    uintptr_t at = now_.pc;
    for (const uint8_t expected : kSignalReturn) {
      uint8_t found = 0;
      if (!tables_.read(at++, found) || found != expected) return false;
    }
    return true;
  }

  bool step(const FrameRule& rule) {
    if (rule.base == FrameRule::kOutermost) return false;
    if (rule.base == FrameRule::kSignal) {
      return read_context(now_.sp + kContextOffset, now_, stack_);
    }
    uintptr_t cfa = (rule.base == FrameRule::kStackPointer ? now_.sp : now_.fp) + rule.cfa_offset;
    if (rule.stored_plus != FrameRule::kNotStored) {
      if (!stack_.read(cfa, cfa)) return false;
      cfa += rule.stored_plus;
    }
    if (cfa < now_.sp || cfa - now_.sp > kLargestFrame || cfa % sizeof cfa != 0) return false;
    const auto restored = [&](FrameRule::Saved how, int32_t offset, uintptr_t unchanged) {
      if (how == FrameRule::kUnchanged) return unchanged;
      const uintptr_t at = (how == FrameRule::kFromCfa ? cfa : now_.fp) + offset;
      uintptr_t value = 0;
      if (how != FrameRule::kLost) stack_.read(at, value);
      return value;
    };
    now_ = {.pc = without_signature(restored(rule.return_address, rule.return_offset, now_.link)),
            .sp = cfa,
            .fp = restored(rule.frame_pointer, rule.frame_offset, now_.fp),
            .is_exact = false};
    return now_.pc != 0;
  }

  static constexpr size_t kLargestFrame = size_t{1} << 28;

  Registers now_;
  Module module_;
  Peek stack_, tables_;
};

}  // namespace

TEMPER_SLOW void capture_stack(Stack& stack) {
  Walk walk;
  walk.record(stack, current_registers(), false);
  asm volatile("" : : "r"(__builtin_frame_address(0)));  // for a program that has no index
}

void capture_stack(Stack& stack, const void* context) {
  Peek peek;
  Registers interrupted;
  stack.depth = 0;
  if (read_context(as_address(context), interrupted, peek)) Walk().record(stack, interrupted, true);
}

}  // namespace temper
