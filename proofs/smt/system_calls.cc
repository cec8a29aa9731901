// The Linux OS layer's calls on pages: each makes the system calls that runtime/os/os.h needs of
// it, and no other, and reads every result rightly. What the kernel then does is trusted.
#include <sys/mman.h>
#include <sys/syscall.h>

#include <cerrno>

#include "world.h"

namespace temper {
namespace {

struct Call {
  long number;
  uintptr_t arguments[5];
};

constexpr size_t kMostCalls = 3;
constexpr uintptr_t kPrivate = MAP_PRIVATE | MAP_ANONYMOUS, kNoFile = ~uintptr_t{0};
constexpr uintptr_t kPopulateRead = 22, kPopulateWrite = 23, kMark = 102, kUnmark = 103;
constexpr uintptr_t kDontUnmap = 4, kTags = 0x20;

Call made[kMostCalls];
long results[kMostCalls];
size_t calls, checked;

long record_call(long number, uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d, uintptr_t e,
                 uintptr_t f) {
  proof_require(calls < kMostCalls && f == 0, "no call is made beyond those expected");
  for (size_t i = 0; i < kMostCalls; i++) {
    if (i == calls) made[i] = {number, {a, b, c, d, e}};
  }
  return results[calls++];
}

// Gives its result.
long expect(Call call) {
  bool same = checked < calls && made[checked].number == call.number;
  for (size_t i = 0; i < 5; i++) same &= made[checked].arguments[i] == call.arguments[i];
  proof_require(same, "the kernel gets the right call");
  return results[checked++];
}

uintptr_t address_in(long result) { return result < 0 ? 0 : static_cast<uintptr_t>(result); }

uintptr_t protection(Access access) {
  if (access == Access::kNone) return PROT_NONE;
  return PROT_READ | PROT_WRITE | (access == Access::kTagged ? kTags : 0);
}

uintptr_t expect_map(Range range, Access access, uintptr_t flags) {
  const auto attempt = [&](uintptr_t more) {
    return address_in(
        expect({SYS_mmap, {range.start, range.bytes, protection(access), flags | more, kNoFile}}));
  };
  const uintptr_t start = access == Access::kSparse ? attempt(MAP_STACK) : 0;
  return start != 0 ? start : attempt(0);
}

long expect_advice(Range range, uintptr_t advice) {
  return expect({SYS_madvise, {range.start, range.bytes, advice}});
}

long expect_protect(Range range, uintptr_t how) {
  return expect({SYS_mprotect, {range.start, range.bytes, how}});
}

long expect_unmap(Range range) { return expect({SYS_munmap, {range.start, range.bytes}}); }

long expect_remap(Range range, size_t bytes, uintptr_t flags, uintptr_t to) {
  return expect({SYS_mremap, {range.start, range.bytes, bytes, flags, to}});
}

bool expect_one_mapping(Range range) {
  const long result = expect_remap(range, range.bytes + Plan::page_size, 0, 0);
  if (result >= 0) expect_unmap({range.end(), Plan::page_size});
  return result >= 0 || result == -ENOMEM || result == -EAGAIN;
}

Placed expect_placing(Range range, Access access) {
  const uintptr_t start = expect_map(range, access, kPrivate);
  if (start == 0) return Placed::kNoMemory;
  if (start != range.start) expect_unmap({start, range.bytes});
  return start == range.start ? Placed::kYes : Placed::kOccupied;
}

bool expect_opening(Range range, Access access) {
  const long result = expect_protect(range, protection(access));
  return result == 0 || (result != -ENOMEM && expect_map(range, access, kPrivate | MAP_FIXED) != 0);
}

bool answers_rightly(size_t which, Range range, Access access, uintptr_t other) {
  // The call comes first, and then what is expected of it.
  const auto is = [](auto result, auto expected) { return result == expected(); };
#define TEMPER_CASE(number, call, expected) \
  case number:                              \
    return is(Linux::call, [&] { return expected; })
  switch (which) {
    TEMPER_CASE(0, map(range.bytes, access), expect_map({0, range.bytes}, access, kPrivate));
    TEMPER_CASE(1, map_at(range, access), expect_placing(range, access));
    TEMPER_CASE(2, replace(range, access), expect_map(range, access, kPrivate | MAP_FIXED) != 0);
    TEMPER_CASE(3, unmap(range), expect_unmap(range) == 0);
    TEMPER_CASE(4, protect(range, access), expect_protect(range, protection(access)) == 0);
    TEMPER_CASE(5, open(range, access), expect_opening(range, access));
    TEMPER_CASE(6, make_read_only(range), expect_protect(range, PROT_READ) == 0);
    TEMPER_CASE(7, discard(range), expect_advice(range, MADV_DONTNEED) == 0);
    TEMPER_CASE(8, populate(range), expect_advice(range, kPopulateWrite) == 0);
    TEMPER_CASE(9, mark(range), expect_advice(range, kMark) == 0);
    TEMPER_CASE(10, unmark(range), expect_advice(range, kUnmark) == 0);
    TEMPER_CASE(11, traps(range), expect_advice(range, kPopulateRead) == -EFAULT);
    TEMPER_CASE(12, is_one_mapping(range), expect_one_mapping(range));
    TEMPER_CASE(13, enlarge(range, other),
                address_in(expect_remap(range, other, MREMAP_MAYMOVE, 0)));
    TEMPER_CASE(14, move(range, other),
                address_in(expect_remap(range, range.bytes, MREMAP_MAYMOVE | MREMAP_FIXED,
                                        other)) == other);
    TEMPER_CASE(15, detach(range),
                expect_one_mapping(range)
                    ? address_in(expect_remap(range, range.bytes, MREMAP_MAYMOVE | kDontUnmap, 0))
                    : 0);
    default:
      Linux::prefer_huge_pages(range);
      return expect_advice(range, MADV_HUGEPAGE), true;
  }
}

}  // namespace

PROOF page_call(size_t which) {
  replace("system_call", record_call);
  replace("Linux::page_size", +[] { return Plan::page_size; });
  for (long& result : results) result = static_cast<long>(proof_any("a result"));
  const Range range = {proof_any("start"), proof_any("bytes")};
  const auto access = static_cast<Access>(any_below("access", 4));
  proof_require(answers_rightly(which, range, access, proof_any("length or target")),
                "the kernel's answer is read rightly");
  proof_require(checked == calls, "no call is made beyond those expected");
}

}  // namespace temper
