#include "sim/verdict.h"

#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdarg>
#include <cstdio>
#include <utility>

#include "sim/observer.h"

namespace temper::sim {
namespace {

std::function<void()> steps_printer;

[[noreturn]] void leave(int status) {
  std::fflush(stdout);
  _exit(status);
}

void refute_on_crash() {
  static std::array<char, 1 << 18> stack;  // a stack overflow needs a stack to be reported on
  const stack_t alternate{.ss_sp = stack.data(), .ss_flags = 0, .ss_size = stack.size()};
  sigaltstack(&alternate, nullptr);
  struct sigaction action{};
  action.sa_flags = SA_ONSTACK | SA_RESETHAND;
  action.sa_handler = [](int number) { refute(text("it crashes with signal %d", number)); };
  for (const int number : {SIGSEGV, SIGBUS, SIGILL, SIGTRAP, SIGFPE}) {
    sigaction(number, &action, nullptr);
  }
}

}  // namespace

std::string text(const char* format, ...) {
  std::array<char, 512> buffer;
  va_list arguments;
  va_start(arguments, format);
  std::vsnprintf(buffer.data(), buffer.size(), format, arguments);
  va_end(arguments);
  return buffer.data();
}

void explain_with(std::function<void()> print_steps) {
  if (!steps_printer) refute_on_crash();
  steps_printer = std::move(print_steps);
}

void refute(const std::string& reason) {
  observer = nullptr;
  std::puts(reason.c_str());
  if (const auto print_steps = std::exchange(steps_printer, nullptr)) print_steps();
  leave(kRefuted);
}

void give_up(const std::string& reason) {
  std::puts(reason.c_str());
  leave(kUndecided);
}

}  // namespace temper::sim
