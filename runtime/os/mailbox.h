// A file that `temper run` shares with the program, in which it adds source lines to a report.
// Once that is mapped, an exchange takes no descriptor and no system call but futex.
// tools/symbols/watcher.py is the other side.
#pragma once

#include "base/atomic.h"
#include "base/misuse.h"

namespace temper {

class Mailbox {
 public:
  // Maps the file that TEMPER_MAILBOX names, unless the program has more privilege than its caller.
  static void attach(char* const* environment);

  // Null if there is none, or nobody answers any more.
  static Mailbox* claim();

  // False if the text does not fit.
  bool add(const char* text, size_t length);

  // Each writes to standard error and gives the mailbox up: the answer if one comes in time, and
  // otherwise the text as it was added.
  void print_answer();
  void print_unanswered();

 private:
  enum State : uint32_t { kClosed, kIdle, kFilling, kAsked, kWorking, kAnswered };

  static constexpr uint64_t kMagic = 0x31786f62706d6574;  // "tempbox1"
  static constexpr size_t kBytes = size_t{128} * 1024, kQuestionBytes = size_t{32} * 1024;

  [[nodiscard]] bool is_whole() const;
  void wait_while(State state, unsigned seconds) const;

  uint64_t magic_;
  Atomic<uint32_t> state_;
  Gauge<uint32_t> question_length_, answer_length_;
  Gauge<uint32_t> asker_;  // the id of the process, or of the one that it was forked from
  char question_[kQuestionBytes];
  char answer_[kBytes - kQuestionBytes - 24];
};

}  // namespace temper
