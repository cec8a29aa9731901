// The two checks that the wrappers share: of one range, and of a list that is about to be read.
#include "wrappers.h"
// After that, which turns the checked copies on.
#include "api/copies/buffers.h"

namespace temper {
namespace {

size_t bytes;
bool is_write;

void expect_the_report() {
  replace(
      "Process::report", +[](Misuse misuse, const Transfer* refused) {
        const Located& found = to->found;
        const Mistake of_freed = is_write ? Mistake::kWriteAfterFree : Mistake::kReadAfterFree;
        const Mistake of_other = is_write ? Mistake::kWriteOutside : Mistake::kReadOutside;
        proof_require(bytes > to->room(), "no sound access is refused");
        proof_require(misuse.mistake == (found.what == Located::kFreed ? of_freed : of_other) &&
                          misuse.home == found.home &&
                          misuse.address == (found.start != 0 ? found.start : to->pointer),
                      "the report names the mistake, and the block if there is one");
        proof_require(refused->function == copies::kNames[copies::index_of(Name::readv)].text &&
                          refused->start == to->pointer && refused->bytes == bytes &&
                          (refused->direction == Direction::kWrite) == is_write,
                      "and the call that was refused");
        proof_stop();
      });
}

void require_list(size_t page_size) {
  static uintptr_t frame;
  static bool was_asked, is_readable;
  static size_t page;
  frame = any_bits("its frame", 56), is_readable = any_bool("the kernel can read it");
  page = page_size;
  replace("llvm.frameaddress.p0", +[] { return frame; });
  replace(
      "Heap::known_room", +[](void*, uintptr_t pointer) {
        return any_bool("only the exact look-up can tell") ? 0 : side_of(pointer).room();
      });
  replace("Linux::page_size", +[] { return page; });
  replace(
      "Linux::readable", +[](Range range) {
        proof_require(range.start == (to->pointer & -page) && range.end() == to->pointer + bytes,
                      "the kernel is asked about all of the list's pages");
        return was_asked = true, is_readable;
      });
  const uintptr_t list = to->pointer;
  const bool can = copies::can_read_list(Name::readv, as_pointer(list), bytes);
  if (to->found.what != Located::kForeign) {
    return proof_require(can == (bytes <= to->room()) && (can || !Plan::checked_reads),
                         "a list in the heap is read just if it lies in its block");
  }
  const bool is_on_the_stack = frame <= list && list + bytes < frame + (64 << 10);
  proof_require(was_asked == (!is_on_the_stack && list != 0) &&
                    can == (is_on_the_stack || (was_asked && is_readable)),
                "any other is read just if it lies a little above this frame, or the kernel can");
}

}  // namespace

// The case is 0 for a range, or the kernel's page size for a list.
PROOF copy_check(size_t which) {
  Side side("pointer");
  side.found.home = static_cast<uint32_t>(any_bits("its home", 32));
  to = from = &side, bytes = which == 0 ? proof_any("bytes") : 1 + any_bits("bytes - 1", 32);
  is_write = which == 0 && any_bool("it writes");
  stand_in_for_the_heap(), expect_the_report();
  if (which != 0) return require_list(which);
  copies::check(Name::readv, as_pointer(side.pointer), bytes,
                is_write ? Direction::kWrite : Direction::kRead);
  proof_require(bytes <= side.room(), "no access that leaves its block passes");
}

}  // namespace temper
