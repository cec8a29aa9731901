#include "os/mailbox.h"

#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include "os/nap.h"
#include "os/peek.h"

namespace temper {
namespace {

constinit Atomic<Mailbox*> attached;
constinit Gauge<uint32_t> attacher;

// `prefix` is the variable's name and "=".
const char* value_of(char* const* environment, const char* prefix) {
  for (; environment != nullptr && *environment != nullptr; environment++) {
    size_t same = 0;
    while (prefix[same] != '\0' && prefix[same] == (*environment)[same]) same++;
    if (prefix[same] == '\0') return *environment + same;
  }
  return nullptr;
}

}  // namespace

void Mailbox::attach(char* const* environment) {
  static_assert(sizeof(Mailbox) == kBytes);
  const char* path = value_of(environment, "TEMPER_MAILBOX=");
  if (path == nullptr || getauxval(AT_SECURE) != 0) return;
  const long file = system_call(SYS_openat, static_cast<uintptr_t>(AT_FDCWD), as_address(path),
                                O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NOCTTY | O_NONBLOCK);
  if (file < 0) return;
  const long start = system_call(SYS_mmap, 0, kBytes, PROT_READ | PROT_WRITE, MAP_SHARED, file);
  system_call(SYS_close, file);
  if (start < 0) return;
  attacher.set(static_cast<uint32_t>(system_call(SYS_getpid, 0)));
  auto* mailbox = static_cast<Mailbox*>(as_pointer(start));
  if (mailbox->is_whole()) return attached.store<kRelease>(mailbox);
  Linux::unmap({as_address(mailbox), kBytes});
}

bool Mailbox::is_whole() const {
  Peek peek;
  uint64_t magic = 0;
  return peek.read(as_address(&magic_), magic) && magic == kMagic &&
         peek.can_read(as_address(this) + kBytes - 1);
}

// Other processes of the same run may be reporting too.
Mailbox* Mailbox::claim() {
  Mailbox* mailbox = attached.load<kAcquire>();
  if (mailbox == nullptr || !mailbox->is_whole()) return nullptr;
  bool is_ours = false;
  const auto is_busy = [&] {
    is_ours = mailbox->state_.replace<kAcquire>(kIdle, kFilling);
    return !is_ours && mailbox->state_.load<kRelaxed>() != kClosed;
  };
  nap_while(is_busy, 5);
  if (!is_ours) return nullptr;
  mailbox->question_length_.set(0);
  mailbox->asker_.set(attacher.get());
  return mailbox;
}

bool Mailbox::add(const char* text, size_t length) {
  const size_t used = question_length_.get();
  if (used + length > sizeof question_) return false;
  for (size_t i = 0; i < length; i++) question_[used + i] = text[i];
  question_length_.set(static_cast<uint32_t>(used + length));
  return true;
}

void Mailbox::wait_while(State state, unsigned seconds) const {
  nap_while([&] { return state_.load<kAcquire>() == state; }, seconds);
}

// Reading a large program's debug information takes seconds.
void Mailbox::print_answer() {
  state_.replace<kRelease>(kFilling, kAsked);
  wait_while(kAsked, 2);
  wait_while(kWorking, 25);
  if (state_.load<kAcquire>() != kAnswered) return print_unanswered();
  Linux::write_error(answer_, min<size_t>(answer_length_.get(), sizeof answer_));
  state_.replace<kRelease>(kAnswered, kIdle);
}

// If the other side has been asked and is silent, later reports do not wait for it.
void Mailbox::print_unanswered() {
  Linux::write_error(question_, min<size_t>(question_length_.get(), sizeof question_));
  if (!state_.replace<kRelease>(kFilling, kIdle)) state_.store<kRelease>(kClosed);
}

}  // namespace temper
