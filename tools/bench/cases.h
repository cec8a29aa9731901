// What misuse.cc and bugs.cc share: a process makes one heap bug, and says when it is about to.
//
// usage: PROGRAM [CASE SIZE mistake|control]
// With no argument it lists "<group> <case>". A control run takes the same steps without the bug.
// Either run prints "armed" just before the place of the bug.
#pragma once

#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string_view>

namespace bench {

struct Case {
  const char *group, *name;
  void (*run)();
};

inline size_t size;
inline bool buggy, armed;

// stdio would allocate.
inline void say(std::string_view line) {
  if (write(STDOUT_FILENO, line.data(), line.size()) < 0) _exit(1);
}

// Whether to make the mistake, which must come next.
inline bool slip() {
  armed = true;
  say("armed\n");
  return buggy;
}

// Hides where a pointer came from, so that the compiler neither drops a bug nor warns of it.
template <class T>
T* opaque(T* pointer) {
  asm volatile("" : "+r"(pointer) : : "memory");
  return pointer;
}

inline int run_case(const char* program, std::span<const Case> cases, size_t largest, int argc,
                    char** argv) {
  if (argc == 1) {
    for (const Case& each : cases) printf("%s %s\n", each.group, each.name);
    return 0;
  }
  const auto chosen = std::ranges::find(cases, std::string_view(argv[1]), &Case::name);
  size = argc == 4 ? strtoul(argv[2], nullptr, 10) : 0;
  if (chosen == cases.end() || size <= 16 || size > largest) {
    fprintf(stderr, "usage: %s [CASE SIZE mistake|control], with SIZE from 17 to %zu\n", program,
            largest);
    return 2;
  }
  buggy = std::string_view(argv[3]) == "mistake";
  prctl(PR_SET_DUMPABLE, 0);  // crashes are expected, and must leave no core files
  chosen->run();
  _exit(0);
}

}  // namespace bench
