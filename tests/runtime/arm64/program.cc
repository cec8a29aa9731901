// An ordinary dynamically linked program that knows nothing of Temper at link time.
//
//   program describe        its allocator, its page size and its resident bytes, as JSON
//   program copy [STATUS]   input to output, through the heap; ends with STATUS
//   program save FILE       input to FILE
//   program double-free

#include <dlfcn.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <map>
#include <string>
#include <vector>

namespace {

// smaps_rollup walks the page tables. The counters in /proc/self/status lag by dozens of pages.
size_t anonymous_bytes() {
  std::ifstream totals("/proc/self/smaps_rollup");
  size_t kib = 0;
  for (std::string word; totals >> word;) {
    if (word == "Anonymous:") totals >> kib;
  }
  return kib * 1024;
}

void describe() {
  Dl_info owner{};
  dladdr(dlsym(RTLD_DEFAULT, "malloc"), &owner);
  const size_t at_start = anonymous_bytes();
  std::map<int, std::string> index;
  for (int i = 0; i < 10000; i++) index[i] = std::string(16 + (i * 37 % 400), 'x');
  std::printf(R"({"malloc": "%s", "page_size": %ld, "at_start": %zu, "with_index": %zu})"
              "\n",
              owner.dli_fname, sysconf(_SC_PAGESIZE), at_start, anonymous_bytes());
}

void free_twice() {
  void* volatile block = std::malloc(40);
  std::free(block);
  std::free(block);  // NOLINT(clang-analyzer-unix.Malloc): the mistake under test
}

}  // namespace

int main(int count, char** words) {
  std::vector<std::string> arguments(words + 1, words + count);
  arguments.resize(2, "0");
  const std::string& task = arguments[0];
  if (task == "describe") describe();
  if (task == "double-free") free_twice();
  if (task == "save") std::ofstream(arguments[1]) << std::cin.rdbuf();
  if (task == "copy") {
    std::cout << std::string(std::istreambuf_iterator<char>(std::cin), {});
    std::cerr << "copied\n";
    return std::stoi(arguments[1]);
  }
  return 0;
}
