#include "process.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <sstream>
#include <stdexcept>
#include <utility>

namespace suite {
namespace {

constexpr const char* kFreshProcess = "TEMPER_TEST_FRESH_PROCESS";
constexpr unsigned kHangSeconds = 240;

struct Pipe {
  Pipe() {
    if (pipe2(ends.data(), O_CLOEXEC) != 0) throw std::runtime_error("cannot open a pipe");
  }
  Pipe(const Pipe&) = delete;
  Pipe& operator=(const Pipe&) = delete;
  ~Pipe() {
    for (const int end : ends) close(end);
  }
  std::array<int, 2> ends{};
};

std::string emulator() {
  const char* kind = getenv("TEMPER_TEST_EMULATOR");
  return kind == nullptr ? "" : kind;
}

void forbid_core_dumps() {
  rlimit limit{};
  getrlimit(RLIMIT_CORE, &limit);
  limit.rlim_cur = 0;
  setrlimit(RLIMIT_CORE, &limit);
}

std::string read_to_end(int descriptor) {
  std::string text;
  std::array<char, 4096> chunk{};
  for (ssize_t got = 0; (got = read(descriptor, chunk.data(), chunk.size())) > 0;) {
    text.append(chunk.data(), static_cast<size_t>(got));
  }
  return text;
}

size_t bytes_in(const char* path, const char* field) {
  std::array<char, 4096> text{};
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  const ssize_t got = read(file, text.data(), text.size() - 1);
  close(file);
  const char* line = got > 0 ? strstr(text.data(), field) : nullptr;
  if (line == nullptr) throw std::runtime_error(std::string(path) + " lacks " + field);
  return strtoull(line + strlen(field) + 1, nullptr, 10) * 1024;
}

}  // namespace

bool Outcome::killed_by(int signal) const {
  return WIFSIGNALED(status) && WTERMSIG(status) == signal;
}

std::string Outcome::first_line() const {
  const size_t end = output.find('\n');
  return end == std::string::npos ? output : output.substr(0, end + 1);
}

void finish_child() {
  fflush(stdout);
  _exit(testing::Test::HasFailure() ? 1 : 0);
}

Outcome run_child(const Action& body) {
  Pipe output;
  fflush(nullptr);
  const pid_t child = fork();
  if (child < 0) throw std::runtime_error("cannot fork");
  if (child == 0) {
    dup2(output.ends[1], STDOUT_FILENO);
    dup2(output.ends[1], STDERR_FILENO);
    forbid_core_dumps();
    alarm(kHangSeconds);
    // An exception must not unwind into GoogleTest, which would run the remaining tests here too.
    [&]() noexcept { body(); }();
    finish_child();
  }
  close(std::exchange(output.ends[1], -1));
  Outcome outcome{-1, read_to_end(output.ends[0])};
  waitpid(child, &outcome.status, 0);
  if (under_qemu_user()) {
    outcome.output = outcome.output.substr(0, outcome.output.find("qemu: uncaught target signal"));
  }
  return outcome;
}

std::string in_child(const Action& body) {
  const Outcome outcome = run_child(body);
  EXPECT_TRUE(outcome.succeeded()) << "wait status " << outcome.status << "\n" << outcome.output;
  return outcome.output;
}

std::string in_fresh_process(const Action& before_start, const Action& body) {
  if (getenv(kFreshProcess) != nullptr) {
    body();
    finish_child();
  }
  const testing::TestInfo& test = *testing::UnitTest::GetInstance()->current_test_info();
  const std::string filter =
      std::string("--gtest_filter=") + test.test_suite_name() + "." + test.name();
  return in_child([&] {
    setenv(kFreshProcess, "1", 1);
    for (const char* name : {"GTEST_OUTPUT", "GTEST_TOTAL_SHARDS", "GTEST_SHARD_INDEX"}) {
      unsetenv(name);
    }
    before_start();
    execl("/proc/self/exe", "suite", filter.c_str(), "--gtest_brief=1", nullptr);
    FAIL() << "cannot execute the suite: " << strerror(errno);
  });
}

bool under_qemu_user() { return emulator() == "user"; }

size_t scaled(size_t count) { return emulator().empty() ? count : (count + 7) / 8; }

size_t page_size() { return static_cast<size_t>(sysconf(_SC_PAGESIZE)); }

size_t status_bytes(const char* field) { return bytes_in("/proc/self/status", field); }

size_t resident_bytes() { return bytes_in("/proc/self/smaps_rollup", "Anonymous"); }

size_t resident_growth(size_t before) {
  const size_t now = resident_bytes();
  return now > before ? now - before : 0;
}

std::vector<Mapping> mappings() {
  std::vector<Mapping> result;
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    std::istringstream fields(line);
    void* begin = nullptr;
    void* end = nullptr;
    char dash = 0;
    std::string access;
    std::string unused;
    std::string name;
    fields >> begin >> dash >> end >> access >> unused >> unused >> unused >> std::ws;
    std::getline(fields, name);
    result.push_back({static_cast<char*>(begin), static_cast<char*>(end), access[1] == 'w', name});
  }
  return result;
}

std::string flags_of(const void* address) {
  std::ifstream smaps("/proc/self/smaps");
  bool inside = false;
  for (std::string line; std::getline(smaps, line);) {
    void* begin = nullptr;
    void* end = nullptr;
    const bool is_field = line[0] >= 'A' && line[0] <= 'Z';  // most lines, and slow to scan
    if (!is_field && sscanf(line.c_str(), "%p-%p ", &begin, &end) == 2) {
      inside = begin <= address && address < end;
    }
    if (!inside || !line.starts_with("VmFlags:")) continue;
    for (const char* hint : {" sd", " gu"}) {
      if (const size_t at = line.find(hint); at != std::string::npos) line.erase(at, 3);
    }
    return line;
  }
  return "";
}

size_t page_faults() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<size_t>(usage.ru_minflt + usage.ru_majflt);
}

// By system calls, since the C library's read and write are refused outside a live block.
bool readable(const void* address) {
  const Pipe probe;
  return syscall(SYS_write, probe.ends[1], address, 1) == 1;
}

bool writable(void* address) {
  const Pipe probe;
  return syscall(SYS_write, probe.ends[1], address, 1) == 1 &&
         syscall(SYS_read, probe.ends[0], address, 1) == 1;
}

bool is_resident(const void* address) {
  const char* byte = static_cast<const char*>(address);
  const char* page = byte - reinterpret_cast<uintptr_t>(byte) % page_size();
  unsigned char state = 0;
  return mincore(const_cast<char*>(page), 1, &state) == 0 && (state & 1) != 0;
}

}  // namespace suite
