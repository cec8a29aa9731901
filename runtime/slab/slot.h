// A slot, and the out-of-line state that says whether it is a live block.
#pragma once

#include "base/atomic.h"
#include "base/misuse.h"
#include "plan/types.h"

namespace temper {

// The low two bits are the Kind of a live block, and the rest is its requested size; a class whose
// sizes need more bits has a second cell. With no kind, the slot is not live, and the rest is its
// history and the memory tag that it last had.
class SlotState {
 public:
  static constexpr unsigned kSizeBits = 14;
  enum History : uint16_t { kUnused = 0, kFreed = 4 };

  explicit constexpr SlotState(uint16_t bits) : bits_(bits) {}

  static constexpr SlotState live(size_t size, Kind kind) {
    return SlotState(static_cast<uint16_t>(size << 2 | static_cast<size_t>(kind)));
  }

  static constexpr SlotState dead(History history, size_t tag) {
    return SlotState(static_cast<uint16_t>(tag << 4 | history));
  }

  [[nodiscard]] constexpr uint16_t bits() const { return static_cast<uint16_t>(bits_); }
  [[nodiscard]] constexpr bool is_live() const { return (bits_ & 3) != 0; }
  [[nodiscard]] constexpr Kind kind() const { return static_cast<Kind>(bits_ & 3); }
  [[nodiscard]] constexpr size_t low_size() const { return bits_ >> 2; }
  [[nodiscard]] constexpr History history() const { return static_cast<History>(bits_ & 4); }
  [[nodiscard]] constexpr size_t last_tag() const { return bits_ >> 4; }

 private:
  size_t bits_;
};

// The pages of a slot up to this long are faulted in before the program uses them.
template <class Plan>
inline constexpr size_t kMostFaultedEarly = (Plan::check_on_allocate ? 4 : 1) * Plan::page_size;

using Cell = Atomic<uint16_t>;

struct Slot {
  uintptr_t address;
  Cell* cell;  // null for "no slot"

  explicit operator bool() const { return cell != nullptr; }

  [[nodiscard]] TEMPER_INLINE SlotState state() const { return SlotState(cell->load<kAcquire>()); }
  TEMPER_INLINE void set(SlotState state) const { cell->store<kRelease>(state.bits()); }

  TEMPER_INLINE void make_live(const ClassPlan& c, size_t size, Kind kind) const {
    if (c.cells > 1) cell[1].store<kRelaxed>(static_cast<uint16_t>(size >> SlotState::kSizeBits));
    set(SlotState::live(size, kind));
  }

  [[nodiscard]] TEMPER_INLINE size_t size(const ClassPlan& c, SlotState live) const {
    return size(c.cells > 1, live);
  }

  [[nodiscard]] TEMPER_INLINE size_t size(bool has_second_cell, SlotState live) const {
    if (!has_second_cell) return live.low_size();
    return size_t{cell[1].load<kRelaxed>()} << SlotState::kSizeBits | live.low_size();
  }

  // Of threads that race to end the same live state, exactly one gets true.
  template <class Os>
  [[nodiscard]] TEMPER_INLINE bool end_life(SlotState live, SlotState dead) const {
    if (!Os::single_threaded()) [[unlikely]] {
      return cell->replace<kAcquire>(live.bits(), dead.bits());
    }
    cell->store<kRelaxed>(dead.bits());
    return true;
  }
};

}  // namespace temper
