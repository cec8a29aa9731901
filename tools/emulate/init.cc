// The guest's first process: runs one command, relays its streams and status, and powers off.
//
// All three streams share the serial port, as frames of [mark, kind, length low, length high,
// data]. console.py holds the other end. Input is sent a frame at a time, on request, because the
// port's driver drops what nobody reads.
//
// Run as the command itself, it reports whether the machine's memory tags work.

#include <fcntl.h>
#include <net/if.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/reboot.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <csignal>
#include <cstdio>
#include <filesystem>
#include <string>
#include <vector>

namespace {

constexpr unsigned char kMark = 0xfe;
enum class Kind : unsigned char { kOutput = 'o', kError = 'e', kWantInput = 'i', kStatus = 's' };
using Chunk = std::array<char, PIPE_BUF>;

// A process 1 that exits panics the kernel, and the host reports the console's text.
template <typename Result>
Result must(Result result, const char* doing) {
  if (result < 0) {
    std::perror(doing);
    _exit(1);
  }
  return result;
}

template <typename Call, typename Byte>
void transfer(Call call, int file, Byte* data, size_t length) {
  for (size_t done = 0; done < length;) {
    done += static_cast<size_t>(must(call(file, data + done, length - done), "console"));
  }
}

void send(Kind kind, const char* data, size_t length) {
  const std::array<unsigned char, 4> header{kMark, static_cast<unsigned char>(kind),
                                            static_cast<unsigned char>(length),
                                            static_cast<unsigned char>(length >> 8)};
  transfer(write, STDOUT_FILENO, header.data(), header.size());
  transfer(write, STDOUT_FILENO, data, length);
}

// Input frames are [length low, length high, data]; an empty one ends the input.
size_t receive(Chunk& chunk) {
  std::array<unsigned char, 2> header{};
  transfer(read, STDIN_FILENO, header.data(), header.size());
  const size_t length = header[0] | (size_t{header[1]} << 8);
  transfer(read, STDIN_FILENO, chunk.data(), length);
  return length;
}

void prepare_system() {
  for (const char* folder : {"/proc", "/sys", "/tmp"}) must(mkdir(folder, 0777), folder);
  must(mount("tmp", "/tmp", "tmpfs", 0, nullptr), "/tmp");
  must(mount("proc", "/proc", "proc", 0, nullptr), "/proc");
  must(mount("sys", "/sys", "sysfs", 0, nullptr), "/sys");
  must(mount("dev", "/dev", "devtmpfs", 0, nullptr), "/dev");
  must(mkdir("/dev/shm", 01777), "/dev/shm");
  termios mode{};
  must(tcgetattr(STDOUT_FILENO, &mode), "console");
  cfmakeraw(&mode);
  must(tcsetattr(STDOUT_FILENO, TCSANOW, &mode), "console");
}

// The strings of a file in which each ends with a zero byte, then a null pointer.
std::vector<char*> read_strings(const char* path) {
  FILE* file = fdopen(must(open(path, O_RDONLY), path), "r");
  std::vector<char*> strings;
  char* text = nullptr;
  for (size_t size = 0; getdelim(&text, &size, '\0', file) > 0; text = nullptr, size = 0) {
    strings.push_back(text);
  }
  std::fclose(file);
  strings.push_back(nullptr);
  return strings;
}

void raise_loopback() {
  const int control = must(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0), "socket");
  ifreq request{{"lo"}, {}};
  request.ifr_flags = IFF_UP;
  must(ioctl(control, SIOCSIFFLAGS, &request), "loopback");
}

// The file lists each share's place and mount options. Its position in the list is its tag.
void mount_shares() {
  const std::vector<char*> fields = read_strings("/.job/shares");
  for (size_t i = 0; fields[i] != nullptr; i += 2) {
    std::filesystem::create_directories(fields[i]);
    must(mount(std::to_string(i / 2).c_str(), fields[i], "9p", 0, fields[i + 1]), fields[i]);
  }
}

struct Child {
  pid_t id;
  int input;
  int output;
  int error;
};

Child start_command() {
  std::array<std::array<int, 2>, 3> pipes{};
  for (auto& ends : pipes) must(pipe2(ends.data(), O_CLOEXEC), "pipe");
  const pid_t id = must(fork(), "fork");
  if (id == 0) {
    dup2(pipes[0][0], STDIN_FILENO);
    dup2(pipes[1][1], STDOUT_FILENO);
    dup2(pipes[2][1], STDERR_FILENO);
    must(chdir(read_strings("/.job/folder")[0]), "chdir");
    // The program's path, then its arguments, the first of which is its name.
    const std::vector<char*> arguments = read_strings("/.job/arguments");
    execve(arguments[0], &arguments[1], read_strings("/.job/environment").data());
    std::perror(arguments[0]);
    _exit(126);
  }
  for (const int end : {pipes[0][0], pipes[1][1], pipes[2][1]}) close(end);
  return {id, pipes[0][1], pipes[1][0], pipes[2][0]};
}

void relay_output(pollfd& stream, Kind kind) {
  if (stream.revents == 0) return;
  Chunk chunk;
  const ssize_t length = read(stream.fd, chunk.data(), chunk.size());
  if (length > 0) {
    send(kind, chunk.data(), static_cast<size_t>(length));
  } else {
    stream.fd = -1;
  }
}

// Waits in turn for room in the child's pipe and for the frame that will fill it.
void relay_input(pollfd& stream, int pipe) {
  if (stream.revents == 0) return;
  if (stream.fd == pipe) {
    send(Kind::kWantInput, nullptr, 0);
    stream = {STDIN_FILENO, POLLIN, 0};
    return;
  }
  Chunk chunk;
  const size_t length = receive(chunk);
  const bool more = length > 0 && write(pipe, chunk.data(), length) > 0;
  if (!more) close(pipe);
  stream = {more ? pipe : -1, POLLOUT, 0};
}

int supervise(const Child& child) {
  const auto handle = static_cast<int>(must(syscall(SYS_pidfd_open, child.id, 0), "pidfd_open"));
  std::array<pollfd, 4> files{{{child.output, POLLIN, 0},
                               {child.error, POLLIN, 0},
                               {child.input, POLLOUT, 0},
                               {handle, POLLIN, 0}}};
  auto& [output, error, input, ended] = files;
  int status = 0;
  while (output.fd >= 0 || error.fd >= 0 || ended.fd >= 0) {
    must(poll(files.data(), files.size(), -1), "poll");
    relay_output(output, Kind::kOutput);
    relay_output(error, Kind::kError);
    relay_input(input, child.input);
    if (ended.revents != 0) {
      must(waitpid(child.id, &status, 0), "waitpid");
      kill(-1, SIGKILL);  // what the command left running would hold its pipes open
      ended.fd = -1;
    }
  }
  return status;
}

// Tags one granule of a page. Another must keep tag 0.
bool tags_work() {
  must(prctl(PR_SET_TAGGED_ADDR_CTRL, PR_TAGGED_ADDR_ENABLE, 0, 0, 0), "prctl");
  void* page =
      mmap(nullptr, 1, PROT_READ | PROT_WRITE | PROT_MTE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const uintptr_t tagged = reinterpret_cast<uintptr_t>(page) | uintptr_t{3} << 56;
  uintptr_t same = tagged;
  uintptr_t other = tagged + 64;
  asm volatile(".arch armv8.5-a+memtag\nstg %0, [%0]\nldg %0, [%0]\nldg %1, [%1]"
               : "+r"(same), "+r"(other)
               :
               : "memory");
  return same == tagged && other >> 56 == 0;
}

}  // namespace

int main() {
  if (getpid() != 1) return tags_work() ? 0 : 1;
  prepare_system();
  raise_loopback();
  mount_shares();
  const Child child = start_command();
  std::signal(SIGPIPE, SIG_IGN);
  const int status = supervise(child);
  const auto code =
      static_cast<char>(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
  sync();
  send(Kind::kStatus, &code, 1);
  tcdrain(STDOUT_FILENO);
  return reboot(RB_POWER_OFF);
}
