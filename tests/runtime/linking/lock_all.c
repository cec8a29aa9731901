// A small program with no privilege locks itself in memory, under the usual limit.
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "check.h"

static void keep_one_of_each_size(void) {
  for (size_t size = 16; size <= 16384; size *= 2) CHECK(malloc(size) != NULL);
}

int main(int count, char** arguments) {
  const struct rlimit limit = {8 << 20, 8 << 20};
  struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  struct __user_cap_data_struct none[2] = {0};
  CHECK(count == 2 && setrlimit(RLIMIT_MEMLOCK, &limit) == 0);
  CHECK(syscall(SYS_capset, &header, none) == 0);

  const int freed_mebibytes = atoi(arguments[1]);
  if (freed_mebibytes > 0) keep_one_of_each_size();
  for (int i = 0; i < freed_mebibytes; i++) free(malloc(1 << 20));
  CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
  keep_one_of_each_size();
  puts("ok");
}
