// Temper's SIGSEGV handler stands in for the default action, and programs see the default action.
//
// Every call goes to the C library unchanged. Afterwards the handler is taken out of its answer,
// and put back in place if the call restored the default. So a program's own handler is called by
// the kernel, with nothing in between. What the default action was set with is kept in the kernel,
// in the handler's mask and in the choice among its entries: threads and vfork share no state.
#include "api/signals.h"

#if TEMPER_HANDLES_FAULTS

#include <spawn.h>

#include <array>
#include <utility>

#include "api/way_out.h"
#include "os/loaded_object.h"
#include "os/report.h"
#include "os/signal_mask.h"
#include "os/stack.h"

namespace temper {

// The C library's own names, for a static program. glibc's is there whenever abort is.
#ifdef TEMPER_MUSL
[[gnu::weak, gnu::visibility("hidden")]] SetAction static_sigaction asm("__sigaction");
[[gnu::used]] static constexpr auto* kBringsSigaction = posix_spawn;
#else
[[gnu::visibility("default")]] SetAction static_sigaction asm("__sigaction");
#endif

// It heeds siginterrupt, and is there whenever that is.
[[gnu::weak, gnu::visibility("hidden")]] SetHandler static_signal asm("__bsd_signal");

namespace {

using Entry = void (*)(int, siginfo_t*, void*);

// The flags that the handler cannot share with the default action. The C library adds the last.
constexpr unsigned kHasRestorer = 0x04000000;
constexpr unsigned kOwnFlags[] = {SA_SIGINFO, SA_ONSTACK, SA_NODEFER, SA_RESETHAND, kHasRestorer};
constexpr size_t kEntryCount = size_t{1} << std::size(kOwnFlags);

constexpr unsigned flags_of(size_t entry) {
  unsigned flags = 0;
  for (size_t bit = 0; bit < std::size(kOwnFlags); bit++) {
    if ((entry >> bit & 1) != 0) flags |= kOwnFlags[bit];
  }
  return flags;
}

constexpr unsigned kAllOwnFlags = flags_of(kEntryCount - 1);

#ifdef __x86_64__  // qemu-user 7.2 enters a handler with the stack misaligned
[[gnu::force_align_arg_pointer]]
#endif
TEMPER_RARE void handle(siginfo_t* info, void* context) {
  const Fault fault(info, context);
  // The kernel drops a signal that is sent to the first process of a container, if it is unhandled.
  if (fault.was_sent() && system_call(SYS_getpid, 0) == 1) return;
  // A handler that found this one by a raw system call may call it with SIGSEGV unblocked.
  static constinit Atomic<bool> has_run;
  if (has_run.exchange<kRelaxed>(true)) block_signals({SIGSEGV});
  explain(fault);
  Report::wait_for_other_threads();
  fault.die();
}

template <size_t kEntry>
void enter(int /*number*/, siginfo_t* info, void* context) {
  asm volatile("" : : "r"(kEntry));  // or a linker could fold the entries into one
  handle(info, context);
}

constexpr auto kEntries = []<size_t... kEach>(std::index_sequence<kEach...>) {
  return std::array<Entry, kEntryCount>{enter<kEach>...};
}(std::make_index_sequence<kEntryCount>());

// kEntryCount for any other handler.
size_t entry_of(Handler handler) {
  size_t entry = 0;
  const auto address = reinterpret_cast<uintptr_t>(handler);
  while (entry < kEntryCount && reinterpret_cast<uintptr_t>(kEntries[entry]) != address) entry++;
  return entry;
}

// Null in a static program.
template <class Function>
Function* next(const char* name) {
  const Definitions found = definitions_of(name);
  return reinterpret_cast<Function*>(found.wrapper != nullptr ? found.wrapper : found.in_libc);
}

// A wrapper between this library and the C library would find the handler, and chain to it.
bool can_hide_handler(const Definitions& found) {
  const bool is_ours = as_linked<SetAction>(sigaction) == as_linked(own_sigaction());
  if (found.in_libc == nullptr) return is_ours && &kIsModuleOfItsOwn == nullptr;
  return (is_ours || &kIsModuleOfItsOwn != nullptr) && found.is_exported &&
         found.wrapper == nullptr;
}

void install_handler(const Definitions& found) {
  if (WayOut::libc_heap() != nullptr) return;
  auto* const set =
      found.in_libc != nullptr ? reinterpret_cast<SetAction*>(found.in_libc) : static_sigaction;
  const int error = errno;
  struct sigaction action = {}, displaced = {};
  if (set(SIGSEGV, nullptr, &action) == 0 && action.sa_handler == SIG_DFL) {
    size_t entry = 0;
    while (flags_of(entry) != (action.sa_flags & kAllOwnFlags)) entry++;
    action.sa_sigaction = kEntries[entry];
    action.sa_flags = static_cast<int>((action.sa_flags & ~kAllOwnFlags) | SA_SIGINFO | SA_ONSTACK);
    // Another thread may have set a handler since.
    if (set(SIGSEGV, &action, &displaced) == 0 && displaced.sa_handler != SIG_DFL) {
      set(SIGSEGV, &displaced, nullptr);
    }
  }
  errno = error;
}

// A library that dlopen loaded cannot hide a handler, so it sets none unasked. A program asks by
// restoring the default action through that library's own function.
void default_was_restored() {
  const Definitions found = definitions_of("sigaction");
  const bool came_late = &kIsModuleOfItsOwn != nullptr && !found.is_before_libc;
  if (came_late || can_hide_handler(found)) install_handler(found);
}

Handler set_by_sigaction(int number, Handler handler, unsigned flags) {
  struct sigaction action = {}, former = {};
  action.sa_handler = handler;
  action.sa_flags = static_cast<int>(flags);
  if (handler == SIG_ERR) return errno = EINVAL, SIG_ERR;
#ifndef TEMPER_MUSL
  if (flags == SA_RESTART && number > 0 && number < NSIG) sigaddset(&action.sa_mask, number);
#endif
  return static_sigaction(number, &action, &former) == 0 ? former.sa_handler : SIG_ERR;
}

// These three serve a static program, in which the definitions below displace the C library's.
Handler plain_signal(int number, Handler handler) {
  if (static_signal != nullptr) return static_signal(number, handler);
  return set_by_sigaction(number, handler, SA_RESTART);
}

[[maybe_unused]] Handler plain_sysv_signal(int number, Handler handler) {
  return set_by_sigaction(number, handler, SA_RESETHAND | SA_NODEFER | SA_INTERRUPT);
}

Handler plain_sigset(int number, Handler handler) {
  sigset_t one, blocked;
  sigemptyset(&one);
  if (sigaddset(&one, number) != 0) return SIG_ERR;
  struct sigaction former = {};
  if (handler != SIG_HOLD) {
    former.sa_handler = set_by_sigaction(number, handler, 0);
  } else if (static_sigaction(number, nullptr, &former) != 0) {
    return SIG_ERR;
  }
  if (former.sa_handler == SIG_ERR) return SIG_ERR;
  if (sigprocmask(handler == SIG_HOLD ? SIG_BLOCK : SIG_UNBLOCK, &one, &blocked) != 0)
    return SIG_ERR;
  return sigismember(&blocked, number) == 1 ? SIG_HOLD : former.sa_handler;
}

Handler set_handler(const char* name, SetHandler* in_static, int number, Handler handler) {
  SetHandler* const found = next<SetHandler>(name);
  const Handler former = (found != nullptr ? found : in_static)(number, handler);
  if (number != SIGSEGV) return former;
  if (handler == SIG_DFL && former != SIG_ERR) default_was_restored();
  return entry_of(former) != kEntryCount ? SIG_DFL : former;
}

}  // namespace

int set_action(int number, const struct sigaction* action, struct sigaction* former) {
  const bool restores = number == SIGSEGV && action != nullptr && action->sa_handler == SIG_DFL;
  SetAction* const found = next<SetAction>("sigaction");
  const int result = (found != nullptr ? found : static_sigaction)(number, action, former);
  if (number != SIGSEGV || result != 0) return result;
  if (restores) default_was_restored();
  const size_t entry = former != nullptr ? entry_of(former->sa_handler) : kEntryCount;
  if (entry == kEntryCount) return 0;
  former->sa_handler = SIG_DFL;
  former->sa_flags = static_cast<int>((former->sa_flags & ~kAllOwnFlags) | flags_of(entry));
  if ((flags_of(entry) & kHasRestorer) == 0) former->sa_restorer = nullptr;
  return 0;
}

void watch_faults() {
  const Definitions found = definitions_of("sigaction");
  if (can_hide_handler(found)) install_handler(found);
}

}  // namespace temper

using temper::Handler;

// Weak, because a program that links the archive may have functions of these names.
extern "C" {

[[gnu::weak]] TEMPER_EXPORT int sigaction(int number, const struct sigaction* action,
                                          struct sigaction* former) noexcept {
  return temper::set_action(number, action, former);
}

[[gnu::weak]] TEMPER_EXPORT Handler signal(int number, Handler handler) noexcept {
  return temper::set_handler("signal", temper::plain_signal, number, handler);
}

[[gnu::weak]] TEMPER_EXPORT Handler bsd_signal(int number, Handler handler) noexcept {
  return temper::set_handler("bsd_signal", temper::plain_signal, number, handler);
}

[[gnu::weak]] TEMPER_EXPORT Handler sigset(int number, Handler handler) noexcept {
  return temper::set_handler("sigset", temper::plain_sigset, number, handler);
}

#ifdef TEMPER_MUSL

[[gnu::weak]] TEMPER_EXPORT Handler __sysv_signal(int number, Handler handler) noexcept {
  return temper::set_handler("signal", temper::plain_signal, number, handler);
}

#else

[[gnu::weak]] TEMPER_EXPORT Handler ssignal(int number, Handler handler) noexcept {
  return temper::set_handler("ssignal", temper::plain_signal, number, handler);
}

[[gnu::weak]] TEMPER_EXPORT Handler sysv_signal(int number, Handler handler) noexcept {
  return temper::set_handler("sysv_signal", temper::plain_sysv_signal, number, handler);
}

// What a program in strict ISO C gets for signal.
[[gnu::weak]] TEMPER_EXPORT Handler __sysv_signal(int number, Handler handler) noexcept {
  return temper::set_handler("__sysv_signal", temper::plain_sysv_signal, number, handler);
}

#endif

TEMPER_OWN(int unreplaced_sigaction(int, const struct sigaction*, struct sigaction*) noexcept,
           sigaction);

}  // extern "C"

temper::SetAction* temper::own_sigaction() { return unreplaced_sigaction; }

#endif
