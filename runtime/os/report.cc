#include "os/report.h"

#include "os/mailbox.h"
#include "os/module.h"
#include "os/nap.h"
#include "os/signal_mask.h"

namespace temper {
namespace {

// The thread whose turn it is or was last, with kOver once its report is out. This is no lock: a
// program may catch SIGABRT and go on, or fork meanwhile, so every wait for it has an end.
TEMPER_EARLY constinit Atomic<uintptr_t> turn;
constexpr uintptr_t kOver = 1;

uintptr_t this_thread_id() {
  [[gnu::tls_model("initial-exec")]] static constinit thread_local uint16_t anchor = 0;
  return as_address(&anchor);
}

// Returns the turn as it was when the wait ended.
uintptr_t wait_for_turn() {
  constexpr unsigned kSecondsToWrite = 40, kSecondsToDie = 1;
  for (;;) {
    const uintptr_t seen = turn.load<kAcquire>();
    if (seen == 0 || (seen & ~kOver) == this_thread_id()) return seen;
    const unsigned seconds = (seen & kOver) != 0 ? kSecondsToDie : kSecondsToWrite;
    if (!nap_while([&] { return turn.load<kAcquire>() == seen; }, seconds)) return seen;
  }
}

// A freed slot keeps no size.
bool has_size(const Located& block) {
  return block.what == Located::kLive || block.size != 0 || block.usable != 0 ||
         block.history != nullptr;
}

const char* bytes_word(size_t count) { return count == 1 ? " byte" : " bytes"; }

}  // namespace

Report::Report(Misuse misuse) {
  block_signals({SIGPIPE, SIGXFSZ});  // a write that fails must not change how the process dies
  while (!turn.replace<kAcquire>(wait_for_turn(), this_thread_id())) continue;
  line_ << misuse;
  end_line();
}

Report::~Report() {
  if (mailbox_ != nullptr) mailbox_->print_answer();
  turn.store<kRelease>(this_thread_id() | kOver);
}

void Report::wait_for_other_threads() { wait_for_turn(); }

void Report::forget_other_threads() {
  if (turn.load<kRelaxed>() != 0) turn.store<kRelaxed>(0);  // a store would copy the page
}

void Report::block(const Located& block, bool is_live) {
  if (block.what == Located::kForeign) return;
  if (block.start == 0) return note("no block has been there");
  (line_ << (block.what == Located::kGuard ? "  nearest block: " : "  block: ")).hex(block.start);
  if (is_live || has_size(block)) {
    (line_ << " to ").hex(block.start + block.size);
    line_ << ", " << block.size << bytes_word(block.size) << " requested";
  } else {
    (line_ << " to at most ").hex(block.start + block.home);
  }
  line_ << (is_live ? ", live" : ", freed");
  end_line();
}

void Report::place(const char* what, uintptr_t address, const Located& block) {
  (line_ << "  " << what << " at ").hex(address);
  distance({address, 1}, block);
}

void Report::transfer(const Transfer& refused, const Located& block) {
  line_ << "  " << refused.function << " would "
        << (refused.direction == Direction::kWrite ? "write " : "read ") << refused.bytes;
  (line_ << bytes_word(refused.bytes) << " at ").hex(refused.start);
  distance({refused.start & kWithoutTag, refused.bytes}, block);
}

// The first byte after a block is 1 byte past its end, as the last before it is 1 before its start.
void Report::distance(Range access, const Located& block) {
  if (block.start == 0) return end_line();
  if (access.start < block.start) {
    const size_t before = block.start - access.start;
    line_ << ": " << before << bytes_word(before) << " before the start";
    return end_line();
  }
  const size_t offset = access.start - block.start;
  const size_t reach = offset + min(access.bytes, SIZE_MAX - offset);
  line_ << ": offset " << offset;
  if (has_size(block) && reach > block.size) {
    const size_t past = reach - block.size;
    line_ << (access.bytes > 1 ? ", ending " : ", ") << past << bytes_word(past) << " past the end";
  }
  end_line();
}

void Report::note(const char* text) {
  line_ << "  " << text;
  end_line();
}

void Report::stacks(const Stack& now, const Located& block) {
  // Other threads still run, and may give a sample's record to another block.
  const History history = block.history != nullptr ? *block.history : History();
  mailbox_ = Mailbox::claim();
  stack("stack:", now);
  stack("freed by:", history.freed);
  stack("allocated by:", history.allocated);
}

void Report::stack(const char* title, const Stack& stack) {
  if (stack.depth != 0) note(title);
  for (size_t i = 0; i < min(stack.depth, Stack::kMostFrames); i++) frame(i, stack.frames[i] - 1);
}

void Report::frame(size_t number, uintptr_t instruction) {
  constexpr size_t kLongestId = 64;
  line_ << "    #" << number << " ";
  const Module module = Module::around(instruction, peek_);
  if (!module) {
    line_.hex(instruction);
    return end_line();
  }
  name(module.name(peek_));
  (line_ << "+").hex(instruction - module.base(peek_));
  const Range id = module.build_id(peek_);
  if (id.bytes != 0 && id.bytes <= kLongestId) {
    line_ << " (build ID ";
    uint8_t byte = 0;
    for (size_t i = 0; i < id.bytes && peek_.read(id.start + i, byte); i++) line_.hex_byte(byte);
    line_ << ")";
  }
  end_line();
}

// No name may start a line of its own or steer a terminal, so all but plain ASCII is escaped.
void Report::name(uintptr_t text) {
  constexpr size_t kLongestPath = 4096, kRestOfLine = 192;
  uint8_t letter = 0;
  for (size_t i = 0; i < kLongestPath && peek_.read(text + i, letter) && letter != 0; i++) {
    if (letter < ' ' || letter > '~' || letter == '\\') {
      (line_ << "\\x").hex_byte(letter);
    } else {
      line_.add(static_cast<char>(letter));
    }
    if (line_.room() < kRestOfLine) flush();
  }
}

void Report::end_line() {
  line_.add('\n');
  flush();
}

void Report::flush() {
  if (mailbox_ != nullptr && !mailbox_->add(line_.text(), line_.length())) {
    mailbox_->print_unanswered();
    mailbox_ = nullptr;
  }
  if (mailbox_ == nullptr) Linux::write_error(line_.text(), line_.length());
  line_.clear();
}

}  // namespace temper
