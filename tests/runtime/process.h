// Running a test's body in a process of its own, and what the kernel says of this process.
#pragma once

#include <gtest/gtest.h>

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

namespace suite {

using Action = std::function<void()>;

struct Outcome {
  int status;          // as waitpid gives it
  std::string output;  // standard output and standard error

  [[nodiscard]] bool succeeded() const { return status == 0; }
  [[nodiscard]] bool killed_by(int signal) const;
  [[nodiscard]] std::string first_line() const;  // with its end
};

// Forks and runs `body`, which may use GoogleTest's assertions. A child that hangs is killed.
Outcome run_child(const Action& body);

// Fails the test unless `body` passes in a forked child; returns what the child printed.
std::string in_child(const Action& body);

// As in_child, but the child runs `before_start` and then executes the suite anew, so `body` meets
// a heap that started under those conditions. Only the test's first use of it may vary in `body`.
std::string in_fresh_process(const Action& before_start, const Action& body);
inline std::string in_fresh_process(const Action& body) {
  return in_fresh_process([] {}, body);
}

// Ends a child with the verdict of its assertions so far.
[[noreturn]] void finish_child();

// TEMPER_TEST_EMULATOR is "user" under qemu-user and "system" in an emulated machine.
bool under_qemu_user();

// A workload's length: `count` on hardware, less under an emulator.
size_t scaled(size_t count);

#define SKIP_UNDER_QEMU_USER(reason) \
  if (::suite::under_qemu_user()) GTEST_SKIP() << "qemu-user " reason

#define SKIP_UNLESS_SET(key) \
  if (!::suite::enabled(key)) GTEST_SKIP() << key " is off"

#define SKIP_IF_ZERO(key) \
  if (::suite::number(key) == 0) GTEST_SKIP() << key " is 0"

size_t page_size();

// A "kB" line of /proc/self/status, in bytes. Allocates nothing.
size_t status_bytes(const char* field);
inline size_t mapped_bytes() { return status_bytes("VmSize"); }

// Anonymous memory, counted page by page: the status file can be 64 pages behind.
size_t resident_bytes();

// Resident bytes gained since `before`, or 0.
size_t resident_growth(size_t before);

struct Mapping {
  char* begin;
  char* end;
  bool writable;
  std::string name;
};
std::vector<Mapping> mappings();

// The VmFlags line of the mapping around an address, less the two that change nothing: that
// its pages may be dirty, and that it may once have had markers.
std::string flags_of(const void* address);

size_t page_faults();

// Asked of the kernel, so neither faults, and guards that split no mapping are seen too.
bool readable(const void* address);
bool writable(void* address);

bool is_resident(const void* address);

}  // namespace suite
