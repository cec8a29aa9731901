// Reads the canary or the wipe of a slot that the reader does not own, and changes nothing.
// The caller keeps the slab mapped.
//
// Another thread may end the block and start the next at any time, and the state can come back the
// same, so one reading proves nothing. Damage is believed once kRounds readings in a row show it
// with the state unchanged around each. A thread that is stopped, wherever that is, leaves a live
// state only with its canary. So a false finding needs a whole new life of the same size inside
// every one of those readings, and no other state at any of their ends.
#pragma once

#include <utility>

#include "base/page_memo.h"
#include "slab/slot_checks.h"

namespace temper {

template <class Plan, class Os>
class SlotReader {
 public:
  explicit SlotReader(const SlotChecks<Plan, Os>& checks) : checks_(checks) { overlook_tags(true); }
  SlotReader(const SlotReader&) = delete;
  SlotReader& operator=(const SlotReader&) = delete;
  ~SlotReader() { overlook_tags(false); }

  // Requires a live state that the slot has had.
  bool is_overflowed(const ClassPlan& c, Slot slot, SlotState live) {
    const size_t size = slot.size(c, live), usable = SlotChecks<Plan, Os>::usable(c, size);
    const Range canary = {slot.address + usable, Canary<Plan>::kBytes};
    if (usable + canary.bytes > c.size) return false;  // the size is half of one life's
    if (!can_read(canary, c.size) || checks_.canary.intact(canary.start)) return false;
    // The exchange stores what is there. Being a release, it puts the reading before the wipe of
    // any free that it does not see; a load would not, where stores can pass each other.
    const auto still = [&] {
      return !checks_.canary.intact(canary.start) && slot.size(c, live) == size &&
             slot.cell->replace<kRelease>(live.bits(), live.bits()) &&
             slot.state().bits() == live.bits();
    };
    return persists(still) && !is_taken(c, slot, canary) && still();
  }

  // For a range of a slot that is zero for as long as `is_free()`.
  template <class IsFree>
  bool is_dirty(Range range, size_t slot_size, IsFree is_free) {
    if (!can_read(range, slot_size) || Os::is_zero(range)) return false;
    return persists([&] { return is_free() && !Os::is_zero(range); }) && is_free();
  }

  // How many pages the kernel has been asked about since the last call.
  size_t take_questions() { return std::exchange(questions_, 0); }

 private:
  static constexpr size_t kRounds = 1024;

  template <class Reading>
  static bool persists(Reading shows_damage) {
    for (size_t round = 0; round < (Os::single_threaded() ? 1 : kRounds); round++) {
      if (!shows_damage()) return false;
      for (size_t pauses = round % 7; pauses > 0; pauses--) Os::pause();  // out of any loop's step
    }
    return true;
  }

  // A program that discards or maps over its block's pages takes the last one whole.
  bool is_taken(const ClassPlan& c, Slot slot, Range canary) const {
    const Range page = {round_down(canary.start, page_), page_};
    if (page.start < slot.address || page.start == canary.start) return false;
    if (page.end() > slot.address + c.size) return false;
    return Canary<Plan>::is_erased(canary.start, min(canary.bytes, page.end() - canary.start)) ||
           !Os::is_anonymous(page);
  }

  // Any page may be gone or shut: RDMA libraries keep all that a buffer touches from a child.
  // Another thread may at any time shut a page that one block has to itself, so then only the last
  // answer is fresh enough.
  bool can_read(Range range, size_t slot_size) {
    const bool answers_hold = slot_size < page_ || Os::single_threaded();
    for (uintptr_t at = round_down(range.start, page_); at < range.end(); at += page_) {
      if (at == last_readable_ || (answers_hold && readable_.has(at))) continue;
      if (!ask(at)) return false;
      readable_.add(last_readable_ = at);
    }
    return true;
  }

  // The kernel checks tags even while this thread does not.
  bool ask(uintptr_t page) {
    for (uintptr_t tag = 0; tag < (checks_.tagging.on() ? 16U : 1U); tag++) {
      questions_++;
      if (Os::readable({page | tag << Tagging<Plan, Os>::kShift, 1})) return true;
    }
    return false;
  }

  void overlook_tags(bool on) const {
    if constexpr (Plan::memory_tagging) {
      if (checks_.tagging.on()) Os::Tags::overlook(on);
    }
  }

  const SlotChecks<Plan, Os>& checks_;
  const size_t page_ = Os::page_size();
  PageMemo<min<size_t>(Plan::page_size, 4096)> readable_;
  uintptr_t last_readable_ = 0;
  size_t questions_ = 0;
};

}  // namespace temper
