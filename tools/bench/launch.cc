// Runs a command with a library preloaded and reports its wall time, peak memory and page faults.
//
// Linux carries a process's peak across exec, so a child of Python would start from Python's own.
// A child of this small program starts from a few pages.
//
// usage: launch REPORT PRELOAD REPEATS PROGRAM [ARGUMENT...]
// REPORT gets "<wait status> <seconds per run> <peak in KiB> <page faults>", all but the time for
// the last run.
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "gauges.h"

namespace {

constexpr int kLauncherFailed = 125;
constexpr int kCannotRun = 127;

struct Ending {
  int status;
  long peak_kib;
  long faults;
};

[[noreturn]] void fail(const char* what, int exit_status) {
  std::fprintf(stderr, "%s: %s\n", what, std::strerror(errno));
  _exit(exit_status);
}

Ending run(char** command) {
  const pid_t child = fork();
  if (child < 0) fail("fork", kLauncherFailed);
  if (child == 0) {
    execvp(command[0], command);
    fail(command[0], kCannotRun);
  }
  int status = 0;
  rusage usage{};
  if (wait4(child, &status, 0, &usage) != child) fail("wait4", kLauncherFailed);
  return {
      .status = status, .peak_kib = usage.ru_maxrss, .faults = usage.ru_minflt + usage.ru_majflt};
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 5) {
    std::fputs("usage: launch REPORT PRELOAD REPEATS PROGRAM [ARGUMENT...]\n", stderr);
    return kLauncherFailed;
  }
  if (argv[2][0] != '\0') setenv("LD_PRELOAD", argv[2], 1);
  const long repeats = std::strtol(argv[3], nullptr, 10);

  Ending last{};
  long runs = 0;
  const double start = bench::now();
  do {
    last = run(argv + 4);
  } while (++runs < repeats && last.status == 0);
  const double seconds = (bench::now() - start) / static_cast<double>(runs);

  FILE* report = std::fopen(argv[1], "w");
  if (report == nullptr) fail(argv[1], kLauncherFailed);
  std::fprintf(report, "%d %.9f %ld %ld\n", last.status, seconds, last.peak_kib, last.faults);
  if (std::fclose(report) != 0) fail(argv[1], kLauncherFailed);
}
