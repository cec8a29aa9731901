// A slot's passage between free and live, with every check on the way. None of it takes a lock.
//
//   free --hand_out--> live --seize--> seized --scrub--> free
//                       ^-----publish-----'
#pragma once

#include "slab/segment.h"
#include "slab/sizes.h"
#include "slab/tagging.h"

namespace temper {

// A block that one thread has taken out of life, and what it was.
struct Seized {
  Slot slot;
  size_t size;
  Kind kind;
  size_t tag;
};

template <class Plan, class Os>
class SlotChecks {
 public:
  Canary<Plan> canary;
  Tagging<Plan, Os> tagging;

  // The bytes that the program may use; the canary follows them.
  TEMPER_INLINE static constexpr size_t usable(const ClassPlan& c, size_t size) {
    return Plan::exact_canaries ? size : c.size - Canary<Plan>::kBytes;
  }

  // Whether a free slot is still as the wipe left it. A Wiper is Os, or a FixedBytes.
  template <class Wiper>
  TEMPER_INLINE static bool is_clean(const ClassPlan& c, Slot slot) {
    if constexpr (!Plan::check_on_allocate) return true;
    if (c.size <= Plan::page_size || slot.state().history() == SlotState::kFreed) {
      return Wiper::is_zero({slot.address, c.size});
    }
    return is_clean_at_first_use({slot.address, c.size});
  }

  // Requires a clean, free slot that the caller alone holds.
  TEMPER_INLINE void* hand_out(const ClassPlan& c, Slot slot, size_t size, Kind kind) const {
    const size_t last_tag = tagging.on() ? slot.state().last_tag() : 0;
    return publish(c, {slot, size, kind, tagging.next_tag(c, slot, last_tag, canary)});
  }

  TEMPER_INLINE void* publish(const ClassPlan& c, const Seized& block) const {
    if constexpr (Plan::canaries) canary.write(block.slot.address + usable(c, block.size));
    return revive(c, block);
  }

  // Makes a seized block live again, exactly as it is.
  TEMPER_INLINE void* revive(const ClassPlan& c, const Seized& block) const {
    const uintptr_t pointer = tagging.paint(block.slot.address, usable(c, block.size), block.tag);
    block.slot.make_live(c, block.size, block.kind);
    return as_pointer(pointer);
  }

  // Finds the live block that starts at `pointer`, reading metadata alone.
  TEMPER_INLINE Mistake find(const ClassPlan& c, const Segment<Plan>& segment, uintptr_t pointer,
                             Slot& slot, SlotState& state) const {
    const uintptr_t address = tagging.address_of(pointer);
    const auto position = segment.position(c, address);
    if (!position.is_slot_start) [[unlikely]] {
      return Mistake::kInvalidFree;
    }
    slot = {address, segment.cell(c, position.stride, position.slot)};
    state = slot.state();
    if (!state.is_live()) [[unlikely]] {
      return state.history() == SlotState::kUnused ? Mistake::kInvalidFree : Mistake::kDoubleFree;
    }
    return Mistake::kNone;
  }

  // Whether a live state shows by itself that the claim is right, as far as the plan checks that.
  TEMPER_INLINE static bool is_exact(const ClassPlan& c, Claim claim, SlotState live) {
    if (Plan::kind_mismatch && claim.kind() != live.kind()) return false;
    if (Plan::sized_free == SizedFree::kOff || !claim.sized()) return true;
    return c.cells == 1 && claim.size() == live.low_size();
  }

  // Ends a block's life. After any mistake the block is as it was.
  TEMPER_INLINE Mistake seize(const ClassPlan& c, const Segment<Plan>& segment, uintptr_t pointer,
                              Claim claim, Seized& block) const {
    Slot slot{};
    SlotState state(0);
    if (const Mistake mistake = find(c, segment, pointer, slot, state); mistake != Mistake::kNone) {
      return mistake;
    }
    return seize<0>(c, slot, state, pointer, claim, block);
  }

  // The same, for a block that find() has found, in a slot of kLeast bytes or more.
  template <size_t kLeast>
  TEMPER_INLINE Mistake seize(const ClassPlan& c, Slot slot, SlotState state, uintptr_t pointer,
                              Claim claim, Seized& block) const {
    const size_t tag = tagging.tag_of(pointer);
    if (!Os::single_threaded()) [[unlikely]] {
      fetch_early<kLeast>(c, slot.address, state);
    }
    if (!slot.end_life<Os>(state, SlotState::dead(SlotState::kFreed, tag))) [[unlikely]] {
      return Mistake::kDoubleFree;
    }
    block = {slot, slot.size(c, state), state.kind(), tag};
    const Mistake mistake = inspect(c, block, pointer, claim);
    if (mistake != Mistake::kNone) [[unlikely]] {
      slot.set(state);
    }
    return mistake;
  }

  // Leaves nothing of a seized block in its slot.
  template <class Wiper>
  TEMPER_INLINE static void scrub(const ClassPlan& c, const Seized& block) {
    const uintptr_t address = block.slot.address;
    if constexpr (!Plan::wipe_on_free) {
      if constexpr (Plan::canaries) Canary<Plan>::erase(address + usable(c, block.size));
    } else if constexpr (requires { requires Wiper::kWipesWholeSlots; }) {
      Wiper::wipe({address, c.size});
    } else {
      Wiper::wipe({address, round_up(usable(c, block.size) + Canary<Plan>::kBytes, 16)});
    }
  }

  // Gives a seized block another size within its slot, and makes it live.
  void* resize(const ClassPlan& c, Seized block, size_t size) const {
    const size_t before = usable(c, block.size), after = usable(c, size);
    if constexpr (Plan::canaries) Canary<Plan>::erase(block.slot.address + before);
    if (Plan::wipe_on_free && after < before) {
      __builtin_memset(as_pointer(block.slot.address + after), 0, before - after);
    }
    block.size = size;
    return publish(c, block);
  }

  // Alignment may have put the block in a larger class than its size would.
  TEMPER_INLINE static bool is_near_enough(const ClassPlan& c, size_t size, size_t claimed) {
    if constexpr (Plan::sized_free == SizedFree::kExact) return false;
    const size_t index = Sizes<Plan>::class_of(claimed);
    return index >= Sizes<Plan>::small_class_of(size) && index <= c.index;
  }

 private:
  // No block has had these pages, and reading them would fault each one in. So the inner ones of a
  // long slot are made zero unread; an overflow from the slot before starts at the start, and
  // shows.
  TEMPER_SLOW static bool is_clean_at_first_use(Range slot) {
    constexpr size_t kPage = Plan::page_size;
    Os::touch(slot.start);
    const uintptr_t inner = round_up(slot.start + 64, kPage), tail = round_down(slot.end(), kPage);
    if (slot.bytes <= kMostFaultedEarly<Plan>) {
      for (uintptr_t at = inner; at < slot.end(); at += kPage) Os::touch(at);
    } else if (Os::discard(between(inner, tail))) {
      if (tail != slot.end()) Os::touch(tail);
      return Os::is_zero(between(slot.start, inner)) && Os::is_zero(between(tail, slot.end()));
    }
    return Os::is_zero(slot);
  }

  // Loads wait for an atomic operation to finish, but prefetches do not; and they cannot fault.
  template <size_t kLeast>
  TEMPER_INLINE static void fetch_early(const ClassPlan& c, uintptr_t address, SlotState state) {
    if constexpr (Plan::canaries) {
      __builtin_prefetch(as_pointer(address + usable(c, state.low_size())), 1);
    }
    if constexpr (Plan::wipe_on_free) {
      if constexpr (kLeast > kCacheLine) {
        prefetch<kLeast - kCacheLine>(between(address + kCacheLine, address + c.size));
      }
    } else if constexpr (Plan::canaries) {
      // The next block's canary will lie near the slot's end.
      prefetch<1>(between(address + excess(c.size, kCacheLine + 1), address + c.size));
    }
  }

  // Only the thread that seized a block may look inside it: for any other it could be unmapped.
  TEMPER_INLINE Mistake inspect(const ClassPlan& c, const Seized& block, uintptr_t pointer,
                                Claim claim) const {
    if (!tagging.is_current(pointer)) [[unlikely]] {
      return Mistake::kDoubleFree;
    }
    if (Plan::kind_mismatch && block.kind != claim.kind()) [[unlikely]] {
      return Mistake::kMismatch;
    }
    if (Plan::sized_free != SizedFree::kOff && claim.sized() && claim.size() != block.size)
        [[unlikely]] {
      if (!is_near_enough(c, block.size, claim.size())) return Mistake::kWrongSize;
    }
    const size_t bytes = usable(c, block.size);
    tagging.paint(block.slot.address, bytes, 0);
    if (Plan::canaries && !canary.intact(block.slot.address + bytes)) [[unlikely]] {
      tagging.paint(block.slot.address, bytes, block.tag);
      return Mistake::kOverflow;
    }
    return Mistake::kNone;
  }
};

}  // namespace temper
