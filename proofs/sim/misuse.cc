// free, realloc and malloc_usable_size accept exactly the live blocks.
#include <algorithm>
#include <utility>

#include "base/bytes.h"
#include "sim/operation.h"
#include "sim/subject.h"
#include "sim/verdict.h"

namespace temper::sim {

using subject::promises;

void Sequential::expect(Mistake mistake, Mistake or_else) {
  if (!promises.aborts) return require(!report_, "a plan that ignores misuse reports none");
  require(report_.mistake != Mistake::kNone, "misuse is reported");
  require(report_.mistake == mistake || report_.mistake == or_else, "a report names the mistake");
  require(report_.address == operation_.block, "a report names the address");
}

void Sequential::misuse_address(uintptr_t address, bool is_freed,
                                const std::function<void()>& after_each) {
  const Mistake mistake = is_freed ? Mistake::kDoubleFree : Mistake::kInvalidFree;
  // A large block may lie over slots that were freed and unmapped, and has its say first.
  const Mistake or_else = machine.is_free({address, 1}) ? mistake : Mistake::kInvalidFree;
  begin({Operation::kFree, 0, address}, "not a live block");
  subject::release(0, address, {});
  expect(mistake, or_else);
  after_each();

  begin({Operation::kReallocate, 0, address, {.size = 1}}, "not a live block");
  require(subject::reallocate(0, address, 1) == 0, "realloc refuses what is not a live block");
  expect(as_use(mistake), as_use(or_else));
  report_ = {};
  require(subject::usable_size(address) == 0, "what is not a live block has no usable size");
  expect(as_use(mistake), as_use(or_else));
  after_each();
}

void Sequential::misuse_block(const Block& block, bool is_bare,
                              const std::function<void()>& after_each) {
  const auto release = [&](const char* what, Claim claim, Mistake mistake) {
    begin({Operation::kFree, 0, block.address}, what);
    subject::release(0, block.address, claim);
    expect(mistake);
  };
  if (promises.kind_mismatch) {
    const Kind other = block.kind == Kind::kNew ? Kind::kNewArray : Kind::kNew;
    release("of another kind", other, Mistake::kMismatch);
    after_each();
  }
  if (promises.sized_free != SizedFree::kOff) {
    const size_t error =
        promises.sized_free == SizedFree::kExact ? 1 : 2 * promises.most_small + kPage;
    release("with a wrong size", {block.kind, block.size + error}, Mistake::kWrongSize);
    after_each();
  }
  const uintptr_t end = block.address + block.usable;
  const bool has_canary =
      promises.exact_canaries ? end % kPage != 0 : promises.canaries && block.usable % 16 != 0;
  if (has_canary && !is_bare) {
    auto& byte = *static_cast<uint8_t*>(as_pointer(end));
    const uint8_t canary = std::exchange(byte, 0);
    release("after an overflow of one byte", block.kind, Mistake::kOverflow);
    require(machine.is_writable({end, 1}), "a block that has overflowed is not freed");
    byte = canary;
    after_each();
  }
}

void Sequential::try_misuse(const spec::Summary& summary, const std::function<void()>& after_each) {
  const auto attempt = [&](uintptr_t address) {
    if (program().find(address) != nullptr) return;
    const auto& freed = summary.freed;
    misuse_address(address, std::count(freed.begin(), freed.end(), address) != 0, after_each);
  };
  for (const Range range : summary.territory) {
    for (uintptr_t at = range.start; at <= range.end(); at += 16) attempt(at);
  }
  attempt(machine.memory().end() - kPage);
  for (const Block& block : program().live()) {
    attempt(block.address + 1);
    attempt(block.address + kAddressLimit);  // the same entry of the segment table
    misuse_block(block, std::ranges::count(summary.bare, block.address) != 0, after_each);
    require(
        subject::object_size(block.address + block.usable / 2) == block.usable - block.usable / 2,
        "object_size measures to the end of a block");
  }
}

}  // namespace temper::sim
