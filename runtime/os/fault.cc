#include "os/fault.h"

#include <ucontext.h>

#include "os/peek.h"

namespace temper {
namespace {

constexpr int kLateTagMismatch = 8, kTagMismatch = 9;  // older headers lack SEGV_MTE*

const mcontext_t& machine_of(const void* context) {
  return static_cast<const ucontext_t*>(context)->uc_mcontext;
}

#ifdef __x86_64__

constexpr greg_t kProtectionTrap = 13, kPageTrap = 14;

// The vector registers count too: a gather's addresses and a store's mask are in them.
void restore_vectors(const void* saved) {
  constexpr size_t kKernelsNote = 464;
  constexpr uint32_t kExtended = 0x46505853;
  if (saved == nullptr) return;
  const auto* note = static_cast<const uint32_t*>(as_pointer(as_address(saved) + kKernelsNote));
  if (note[0] == kExtended) {
    asm volatile("xrstor64 (%0)" : : "r"(saved), "a"(note[2]), "d"(note[3]) : "memory");
  } else {
    asm volatile("fxrstor64 (%0)" : : "r"(saved) : "memory");
  }
}

// iretq sets the instruction pointer, the flags and the stack pointer at once.
void resume(const mcontext_t& machine) {
  static_assert(REG_R8 == 0 && REG_RDI == 8 && REG_RSP == 15 && REG_RIP == 16 && REG_EFL == 17);
  restore_vectors(machine.fpregs);
  asm volatile(
      "mov %%ss, %%eax; push %%rax; pushq 120(%0); pushq 136(%0)\n"
      "mov %%cs, %%eax; push %%rax; pushq 128(%0)\n"
      "mov 0(%0), %%r8; mov 8(%0), %%r9; mov 16(%0), %%r10; mov 24(%0), %%r11\n"
      "mov 32(%0), %%r12; mov 40(%0), %%r13; mov 48(%0), %%r14; mov 56(%0), %%r15\n"
      "mov 72(%0), %%rsi; mov 80(%0), %%rbp; mov 88(%0), %%rbx; mov 96(%0), %%rdx\n"
      "mov 104(%0), %%rax; mov 112(%0), %%rcx; mov 64(%0), %%rdi\n"
      "iretq"
      :
      : "D"(machine.gregs)
      : "memory");
}

#else

// Records follow the general registers, each with its kind and its length.
const uint32_t* find_record(const mcontext_t& machine, uint32_t kind) {
  const auto* record = reinterpret_cast<const uint32_t*>(machine.__reserved);
  const uint32_t* end = record + sizeof machine.__reserved / sizeof *record;
  for (; record + 4 <= end && record[1] >= 16; record += record[1] / sizeof *record) {
    if (record[0] == kind) return record;
  }
  return nullptr;
}

uint32_t instruction_of(const mcontext_t& machine) {
  uint32_t instruction = 0;
  Peek().read(machine.pc, instruction);
  return instruction;
}

// The jump back needs a register, which must not be one that the instruction makes its address of.
// `ret` needs no landing pad.
#define TEMPER_RESUME_THROUGH(scratch)                                                           \
  asm volatile(                                                                                  \
      "mov x30, %0; msr nzcv, %1; mov sp, %2\n"                                                  \
      ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29\n" \
      "ldr x\\n, [x30, 8 * \\n]\n"                                                               \
      ".endr\n"                                                                                  \
      "ldr " scratch ", [x30, 256]; ldr x30, [x30, 240]; ret " scratch                           \
      :                                                                                          \
      : "r"(machine.regs), "r"(machine.pstate), "r"(machine.sp)                                  \
      : "x30", "memory")

void resume(const mcontext_t& machine) {
  static_assert(offsetof(mcontext_t, pc) - offsetof(mcontext_t, regs) == 256);
  constexpr uint32_t kVectors = 0x46508001;
  const uint32_t instruction = instruction_of(machine);
  const auto is_named = [&](uint32_t number) {
    return (instruction >> 5 & 31) == number || (instruction >> 16 & 31) == number ||
           (instruction & 31) == number;
  };
  if (const uint32_t* vectors = find_record(machine, kVectors)) {
    asm volatile(
        ".irp "
        "n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
        "ldr q\\n, [%0, 16 + 16 * \\n]\n"
        ".endr"
        :
        : "r"(vectors)
        : "memory");
  }
  if (!is_named(17)) TEMPER_RESUME_THROUGH("x17");
  if (!is_named(16)) TEMPER_RESUME_THROUGH("x16");
  if (!is_named(15)) TEMPER_RESUME_THROUGH("x15");
  TEMPER_RESUME_THROUGH("x14");
}

#endif

}  // namespace

bool Fault::has_address() const {
  return !was_sent() && info_->si_code != SI_KERNEL && info_->si_code != kLateTagMismatch;
}

uintptr_t Fault::address() const { return as_address(info_->si_addr); }

bool Fault::is_tag_mismatch() const { return info_->si_code == kTagMismatch; }

#ifdef __x86_64__

Fault::Kind Fault::kind() const {
  constexpr greg_t kWrote = 2;
  const greg_t* registers = machine_of(context_).gregs;
  if (registers[REG_TRAPNO] != kPageTrap) return kUnknown;
  return (registers[REG_ERR] & kWrote) != 0 ? kWrite : kRead;
}

// The kernel also sends SIGSEGV when it cannot deliver another signal. And a crash handler may
// queue a fault's signal again, which then arrives as that system call returns.
bool Fault::would_recur() const {
  const greg_t* registers = machine_of(context_).gregs;
  if (registers[REG_RCX] == registers[REG_RIP]) return false;
  return has_address() || (!was_sent() && registers[REG_TRAPNO] == kProtectionTrap);
}

#else

Fault::Kind Fault::kind() const {
  constexpr uint32_t kSyndrome = 0x45535201, kWrote = 1 << 6;
  const uint32_t* record = find_record(machine_of(context_), kSyndrome);
  if (record == nullptr) return kUnknown;
  return (record[2] & kWrote) != 0 ? kWrite : kRead;
}

// resume() does not restore the scalable vectors and their predicates. And a crash handler may
// queue a fault's signal again, which then arrives as that system call returns.
bool Fault::would_recur() const {
  constexpr uint32_t kSystemCall = 0xd4000001;
  uint32_t previous = 0;
  Peek().read(machine_of(context_).pc - sizeof previous, previous);
  if (previous == kSystemCall) return false;
  const uint32_t instruction = instruction_of(machine_of(context_));
  const bool is_scalable = (instruction >> 25 & 15) == 2 || instruction >> 25 == 0x70;
  return has_address() && !is_scalable;
}

#endif

void Fault::die() const {
  if (would_recur()) resume(machine_of(context_));
  uintptr_t nowhere = uintptr_t{1} << 55 | uintptr_t{1} << 53;
  asm("" : "+r"(nowhere));
  for (;;) *static_cast<volatile char*>(as_pointer(nowhere)) = 0;
}

}  // namespace temper
