#include "sim/program.h"

#include "base/bytes.h"
#include "sim/machine.h"
#include "sim/subject.h"
#include "sim/verdict.h"

namespace temper::sim {
namespace {

uint8_t* bytes_at(uintptr_t address) { return static_cast<uint8_t*>(as_pointer(address)); }

// Never zero, and never a byte of a canary.
uint8_t pattern(uintptr_t address) { return static_cast<uint8_t>(1 + address % 127); }

// Whether the range holds what was written at `origin`.
bool holds_pattern(Range range, uintptr_t origin) {
  access(range, false);
  for (size_t i = 0; i < range.bytes; i++) {
    if (bytes_at(range.start)[i] != pattern(origin + i)) return false;
  }
  return true;
}

void require_zeros(Range range) {
  access(range, false);
  require(holds_zeros(range), "the new bytes of a block are zero");
}

}  // namespace

Program& program() { return *static_cast<Program*>(as_pointer(machine.program_at())); }

void Program::boot() {
  machine.boot(sizeof(Program));
  subject::load();
}

uintptr_t Program::allocate(size_t thread, Request request) {
  const auto [size, alignment, kind, zeroed] = request;
  const uintptr_t address = zeroed ? subject::allocate_zeroed(thread, size)
                            : alignment != 0
                                ? subject::allocate_aligned(thread, size, alignment, kind)
                                : subject::allocate(thread, size, kind);
  if (address == 0) return 0;
  require(address % max<size_t>(alignment, 1) == 0, "a block has the alignment asked for");
  require(find(address) == nullptr, "no block is given twice");
  if (subject::promises.zeroed_blocks) {
    require_zeros({address, subject::usable_size(address)});
  } else if (zeroed) {
    require_zeros({address, size});
  }
  adopt(address, size, kind);
  return address;
}

uintptr_t Program::reallocate(size_t thread, uintptr_t address, size_t size, Tampering how) {
  const Block old = disown(address);
  const Tampered tampered({address, old.usable}, how);
  const uintptr_t moved = subject::reallocate(thread, address, size);
  if (moved == 0 || moved == address) {
    tampered.undo(moved == 0 ? old.usable : subject::usable_size(address), moved == 0);
  }
  if (moved == 0) {
    require(holds_pattern({address, old.usable}, address), "a failed realloc keeps its block");
    adopt(address, old.size, old.kind);
    return 0;
  }
  const size_t kept = min<size_t>(size, old.usable);
  require(holds_pattern({moved, kept}, address), "realloc keeps the contents");
  if (subject::promises.zeroed_blocks) require_zeros({moved + kept, size - kept});
  adopt(moved, size, Kind::kMalloc);
  return moved;
}

void Program::release(size_t thread, uintptr_t address, bool sized, Tampering how) {
  const Block block = disown(address);
  const Tampered tampered({address, block.usable}, how);
  subject::release(thread, address, sized ? Claim(block.kind, block.size) : Claim(block.kind));
}

Block Program::disown(uintptr_t address) {
  const Block block = *find(address);
  require(holds_pattern({address, block.usable}, address), "a live block keeps its contents");
  for (size_t i = find(address) - live_; i + 1 < count_; i++) live_[i] = live_[i + 1];
  live_[--count_] = {};
  return block;
}

void Program::adopt(uintptr_t address, size_t size, Kind kind) {
  const size_t usable = subject::usable_size(address);
  require(usable >= size, "a block is big enough");
  require(address % 16 == 0, "a block is aligned to 16 bytes");
  for (const Block& other : live()) {
    require(other.address + max<size_t>(other.usable, 1) <= address ||
                address + max<size_t>(usable, 1) <= other.address,
            "live blocks are disjoint");
  }
  access({address, usable}, true);
  for (size_t i = 0; i < usable; i++) bytes_at(address)[i] = pattern(address + i);

  if (count_ == kMostLive) give_up("the program holds too many blocks");
  size_t i = count_++;
  for (; i > 0 && live_[i - 1].address > address; i--) live_[i] = live_[i - 1];
  live_[i] = {static_cast<uint32_t>(address),
              static_cast<uint32_t>(size),
              static_cast<uint32_t>(usable),
              kind,
              {}};
}

void Program::write_after_free(uintptr_t slot, size_t offset) {
  *bytes_at(slot + offset) = pattern(slot);
  dirty_ = static_cast<uint32_t>(slot);
  dirty_byte_ = static_cast<uint32_t>(slot + offset);
}

void Program::forget_write_if_wiped() {
  if (dirty_ == 0) return;
  if (machine.traps({dirty_byte_, 1}) || *bytes_at(dirty_byte_) == 0 || find(dirty_) != nullptr) {
    dirty_ = dirty_byte_ = 0;
  }
}

void Program::require_contents() const {
  for (const Block& block : live()) {
    require(machine.is_writable({block.address, block.usable}), "a live block is writable");
    require(holds_pattern({block.address, block.usable}, block.address),
            "a live block keeps its contents");
  }
}

const Block* Program::find(uintptr_t address) const {
  for (const Block& block : live()) {
    if (block.address == address) return &block;
  }
  return nullptr;
}

}  // namespace temper::sim
