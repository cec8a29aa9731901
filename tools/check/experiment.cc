#include "experiment.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstring>
#include <stdexcept>

namespace checker {
namespace {

constexpr unsigned kMostSeconds = 300;

std::string read_to_end(int file) {
  std::string bytes;
  char piece[4096];
  for (ssize_t length = 0; (length = read(file, piece, sizeof piece)) > 0;) {
    bytes.append(piece, static_cast<size_t>(length));
  }
  close(file);
  return bytes;
}

[[noreturn]] void be_the_child(const std::function<Numbers()>& work, int results, int errors) {
  prctl(PR_SET_DUMPABLE, 0);  // aborts are expected, and must leave no core files
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  dup2(errors, STDERR_FILENO);
  alarm(kMostSeconds);
  try {
    const Numbers numbers = work();
    const size_t bytes = numbers.size() * sizeof(uint64_t);
    _exit(write(results, numbers.data(), bytes) == static_cast<ssize_t>(bytes) ? 0 : 1);
  } catch (const std::exception& error) {
    fputs(error.what(), stderr);
    _exit(1);
  }
}

}  // namespace

Laboratory::Outcome Laboratory::provoke(const Experiment& experiment, int signal) const {
  int results[2], errors[2];
  if (pipe(results) != 0 || pipe(errors) != 0) throw std::runtime_error("cannot open a pipe");
  const pid_t child = fork();
  if (child < 0) throw std::runtime_error("cannot start a process");
  if (child == 0) {
    const auto work = [&] {
      const Library library(path_, prefix_);
      if (!samples_) library.stop_sampling();
      return experiment(library);
    };
    be_the_child(work, results[1], errors[1]);
  }
  close(results[1]);
  close(errors[1]);
  const std::string bytes = read_to_end(results[0]);
  std::string last_words = read_to_end(errors[0]);
  int status = 0;
  waitpid(child, &status, 0);

  if (WIFSIGNALED(status) && WTERMSIG(status) == signal) return {true, {}, last_words};
  if (status != 0) {
    while (last_words.ends_with('\n')) last_words.pop_back();
    if (last_words.empty() && WIFSIGNALED(status)) last_words = strsignal(WTERMSIG(status));
    throw std::runtime_error(last_words);
  }
  Numbers numbers(bytes.size() / sizeof(uint64_t));
  bytes.copy(reinterpret_cast<char*>(numbers.data()), numbers.size() * sizeof(uint64_t));
  return {false, numbers, last_words};
}

Numbers Laboratory::measure(const Experiment& experiment) const {
  return provoke(experiment, 0).numbers;  // no signal is 0
}

}  // namespace checker
