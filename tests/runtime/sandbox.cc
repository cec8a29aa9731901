#include "sandbox.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <vector>

#include "blocks.h"

namespace suite {
namespace {

using Filter = std::vector<sock_filter>;

sock_filter load(size_t offset) { return {BPF_LD | BPF_W | BPF_ABS, 0, 0, uint32_t(offset)}; }
sock_filter verdict(uint32_t action) { return {BPF_RET | BPF_K, 0, 0, action}; }

// Falls through if the loaded word equals `value`; otherwise skips `skip` instructions.
sock_filter if_equal(int value, uint8_t skip) {
  return {BPF_JMP | BPF_JEQ | BPF_K, 0, skip, uint32_t(value)};
}

bool install(const Filter& filter) {
  const sock_fprog program{static_cast<uint16_t>(filter.size()),
                           const_cast<sock_filter*>(filter.data())};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

}  // namespace

bool seccomp_available() {
  return run_child([] { _exit(install({verdict(SECCOMP_RET_ALLOW)}) ? 0 : 1); }).succeeded();
}

bool may_lock(size_t bytes) {
  return run_child([=] {
           void* memory = mmap(nullptr, bytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
           _exit(mlock2(memory, bytes, MLOCK_ONFAULT) == 0 ? 0 : 1);
         })
      .succeeded();
}

bool has_guard_markers() {
  return run_child([] {
           void* page = mmap(nullptr, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
           _exit(madvise(page, 1, 102) == 0 && !readable(page) ? 0 : 1);
         })
      .succeeded();
}

void refuse(int call, int error) {
  ASSERT_TRUE(install({load(offsetof(seccomp_data, nr)), if_equal(call, 1),
                       verdict(SECCOMP_RET_ERRNO | error), verdict(SECCOMP_RET_ALLOW)}));
}

void refuse_guard_regions() {
  for (const int advice : {102, 103}) {  // MADV_GUARD_INSTALL and MADV_GUARD_REMOVE
    ASSERT_TRUE(install({load(offsetof(seccomp_data, nr)), if_equal(SYS_madvise, 3),
                         load(offsetof(seccomp_data, args[2])), if_equal(advice, 1),
                         verdict(SECCOMP_RET_ERRNO | EINVAL), verdict(SECCOMP_RET_ALLOW)}));
  }
}

void refuse_mmap_flags_beyond(int flags) {
  ASSERT_TRUE(install({load(offsetof(seccomp_data, nr)),
                       if_equal(SYS_mmap, 3),
                       load(offsetof(seccomp_data, args[3])),
                       {BPF_JMP | BPF_JSET | BPF_K, 0, 1, ~uint32_t(flags)},
                       verdict(SECCOMP_RET_ERRNO | EINVAL),
                       verdict(SECCOMP_RET_ALLOW)}));
}

void forbid(int call) {
  ASSERT_TRUE(install({load(offsetof(seccomp_data, nr)), if_equal(call, 1),
                       verdict(SECCOMP_RET_KILL_PROCESS), verdict(SECCOMP_RET_ALLOW)}));
}

void allow_only(std::initializer_list<int> calls) {
  static Filter filter;  // since freeing it may take a call that is no longer allowed
  filter = {load(offsetof(seccomp_data, nr))};
  for (const int call : calls) {
    filter.insert(filter.end(), {if_equal(call, 1), verdict(SECCOMP_RET_ALLOW)});
  }
  filter.push_back(verdict(SECCOMP_RET_KILL_PROCESS));
  ASSERT_TRUE(install(filter));
}

void set_limit(int resource, size_t bytes) {
  rlimit limit{};
  ASSERT_EQ(getrlimit(resource, &limit), 0);
  limit.rlim_cur = bytes;
  ASSERT_EQ(setrlimit(resource, &limit), 0);
}

void occupy_address_space_above(uintptr_t floor) {
  constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
  // Reading the list may itself map memory, which a second pass then steps around.
  for (int pass = 0; pass < 2; pass++) {
    uintptr_t hole = floor;
    for (const Mapping& mapping : mappings()) {
      const bool stack = mapping.name == "[stack]";
      const uintptr_t end = address_of(mapping.begin) - (stack ? 8 * MiB : 0);
      if (end > hole)
        (void)mmap(reinterpret_cast<void*>(hole), end - hole, PROT_NONE, kFlags, -1, 0);
      if (stack) break;
      hole = std::max(hole, address_of(mapping.end));
    }
  }
}

}  // namespace suite
