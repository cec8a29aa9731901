// The kernel, as runtime/os/os.h describes it, for an address space of any size. Any call may fail.
//
// One arbitrary page is watched, and stands for all. A page is the operation's own from when it is
// mapped or taken from a record, until it is unmapped or given to one. No call may reach another
// page, and at the end none may be left over. Where pages move, the watch may go with them or stay.
// A run in which another page lands on the watched address ends there: the run that follows that
// page covers it.
//
// A second page, which the harness picks, serves only to say what "one mapping" implies.
#pragma once

#include <initializer_list>

#include "world.h"

namespace temper {

struct Page {
  enum Protection : uint8_t { kShut, kReadOnly, kOpen };

  [[nodiscard]] bool is_in(Range range) const {
    return range.start <= address && address < range.end();
  }
  [[nodiscard]] bool traps() const { return protection == kShut || marked; }
  [[nodiscard]] bool is_writable() const { return protection == kOpen && !marked; }
  [[nodiscard]] bool is_fresh() const { return is_writable() && plain && zero; }

  // That it traps as the seal says, and that opening it as the seal says makes it writable.
  [[nodiscard]] bool traps_by(Seal seal) const {
    return seal.means == Seal::kMarker ? marked : !seal || protection == kShut;
  }
  [[nodiscard]] bool opens_by(Seal seal) const {
    return (seal.means == Seal::kProtection || protection == kOpen) &&
           (seal.means == Seal::kMarker || !marked);
  }

  uintptr_t address;
  uintptr_t origin;  // where its contents were at first, or 0 once they are gone
  Protection protection;
  bool own, marked, zero;
  bool plain;  // no program has locked it, advised it, or mapped a file there
  bool shown;  // look-ups without a lock take it for the heap's
  bool stuck;  // the kernel would not take it back
  bool lent;   // a live block has it, small or large, that the operation is not about
};

inline Page watched, second;

inline Page page_at(uintptr_t address) {
  Page page{};
  page.address = address;
  return page;
}

inline struct {
  enum Markers : uint8_t { kReal, kFake, kAbsent };

  size_t page;
  Markers markers;
  bool removes_markers;  // without fail; only then can there be any that the heap knows nothing of
  bool locks_all;
  bool refused, refused_to_replace;
  bool was_short;    // of mappings
  Range mixed;       // may be several mappings, so a call may fail half way through it
  Range span, hole;  // the one is still mapped, but for the other
  Pages<Plan, Process>* pages;
} kernel;

inline size_t any_pages(const char* name, size_t bits = 55) {
  return kernel.page * any_below(name, (size_t{1} << bits) / kernel.page);
}

inline bool is_whole_pages(Range range) {
  return (range.start | range.bytes) % kernel.page == 0 && range.start != 0 &&
         range.start <= kAddresses && range.bytes <= kAddresses - range.start;
}

inline Range pages_of(Range range) {
  return between(range.start & ~(kernel.page - 1),
                 (range.end() + kernel.page - 1) & ~(kernel.page - 1));
}

inline Seal any_seal() {
  return {static_cast<Seal::Means>(any_below("a seal", 3)),
          static_cast<uint8_t>(any_bits("cost", 2))};
}

// Invariant: the heap knows that markers are real only if they are, and has none until then.
inline bool may_be(Seal seal) {
  return seal.means != Seal::kMarker ? seal.means <= Seal::kProtection : kernel.pages->has_marked();
}
inline bool may_be(const Page& page) {
  return !page.marked ||
         (kernel.markers == kernel.kReal && (kernel.pages->has_marked() || kernel.removes_markers));
}
inline bool knows_the_kernel() {
  return !kernel.pages->has_marked() || kernel.markers == kernel.kReal;
}

inline void forget(Page& page) {
  page.protection = static_cast<Page::Protection>(any_below("its protection", 3));
  page.marked = any_bool("it is marked"), page.zero = any_bool("it is zero");
  page.plain = any_bool("it is plain"), page.shown = any_bool("it is shown");
  page.origin = page.address, page.stuck = false;
  proof_assume(may_be(page));
}

// Takes a range's pages from their owner, who says what is known of each; or gives them to one.
template <class Describe>
void hand_over(bool taking, Range range, Describe describe, const char* claim) {
  if (taking && second.is_in(range)) {
    forget(second), second.own = true;
    proof_assume(describe(second));
  }
  if (!watched.is_in(range)) return;
  holds(taking, watched.own != taking, "no page has two owners");
  holds(taking, !watched.lent, "no page of another live block changes hands");
  if (taking) forget(watched);
  holds(taking, may_be(watched) && describe(watched), claim);
  watched.own = taking;
}

inline void require_no_leak() {
  proof_require(!watched.own || watched.stuck, "no page is leaked");
  proof_require(knows_the_kernel(), "markers count as real only if they are");
}

inline void require_writable(uintptr_t address, size_t bytes) {
  if (bytes == 0 || !watched.is_in(pages_of({address, bytes}))) return;
  proof_require(watched.own && watched.is_writable(), "only its own, open pages are written");
}

namespace calls {

inline bool overlap(Range a, Range b) { return a.start < b.end() && b.start < a.end(); }

inline bool refuses() {
  const bool refused = any_bool("a call fails");
  kernel.refused |= refused;
  return refused;
}

inline void require_own(Range range) {
  proof_require(is_whole_pages(range) && range.bytes != 0, "a call is given whole pages");
  proof_require(watched.own || !watched.is_in(range), "a call reaches only its own pages");
}

inline void require_hidden(Range range) {
  require_own(range);
  proof_require(!watched.shown || !watched.is_in(range), "pages are hidden before they go");
}

template <class Change>
void change(Range range, Change action) {
  if (watched.is_in(range)) action(watched);
  if (second.is_in(range)) action(second);
}

// A call that goes from mapping to mapping.
template <class Change>
bool change_in_turn(Range range, bool refused, Change action) {
  const bool is_mixed = range.bytes > kernel.page && overlap(range, kernel.mixed);
  if (!refused) change(range, action);
  if (refused && is_mixed && watched.is_in(range) && any_bool("it got that far")) action(watched);
  if (refused && is_mixed && second.is_in(range) && any_bool("or that far")) action(second);
  return !refused;
}

inline void renew(Range range, Access access) {
  change(range, [=](Page& page) {
    page.protection = access == Access::kNone ? Page::kShut : Page::kOpen;
    page.own = page.zero = page.plain = true;
    page.marked = false, page.origin = 0;
  });
}

inline void vacate(Range range) {
  if (overlap(range, kernel.span)) kernel.span = {};
  change(range, [](Page& page) { page.own = false; });
}

inline void assume_vacant(Range range) {
  proof_assume(is_whole_pages(range));
  if (overlap(range, kernel.span)) {
    proof_assume(kernel.hole.start <= max(range.start, kernel.span.start) &&
                 min(range.end(), kernel.span.end()) <= kernel.hole.end());
  }
  change(range, [](Page& page) {
    proof_assume(!page.own && !page.lent), page.shown = page.stuck = false;
  });
}

inline uintptr_t any_room(size_t bytes) {
  const uintptr_t start = any_pages("a mapping", 56);
  assume_vacant({start, bytes});
  return start;
}

inline void note_one_mapping(Range range) {
  if (range.start <= kernel.mixed.start && kernel.mixed.end() <= range.end()) kernel.mixed = {};
}

inline uintptr_t map(size_t bytes, Access access) {
  proof_require(bytes != 0 && bytes % kernel.page == 0, "whole pages are mapped");
  if (refuses()) return 0;
  const uintptr_t start = any_room(bytes);
  return renew({start, bytes}, access), start;
}

inline Placed map_at(Range range, Access access) {
  proof_require((range.start | range.bytes) % kernel.page == 0 && range.bytes != 0,
                "whole pages are mapped");
  if (refuses()) return any_bool("it is occupied") ? Placed::kOccupied : Placed::kNoMemory;
  assume_vacant(range), renew(range, access);
  if (range.start == kernel.hole.start && range.bytes == kernel.hole.bytes) kernel.hole = {};
  return Placed::kYes;
}

inline bool replace(Range range, Access access) {
  require_own(range);
  if (refuses()) return kernel.refused_to_replace = true, false;
  return renew(range, access), note_one_mapping(range), true;
}

inline bool unmap(Range range) {
  require_hidden(range);
  if (!refuses()) return vacate(range), true;
  return change(range, [](Page& page) { page.stuck = true; }), false;
}

inline bool protect(Range range, Access access) {
  require_own(range);
  return change_in_turn(range, refuses(), [=](Page& page) {
    page.protection = access == Access::kNone ? Page::kShut : Page::kOpen;
  });
}

inline bool open(Range range, Access access) {
  return any_bool("protection will do") ? protect(range, access) : replace(range, access);
}

inline void drop_contents(Page& page) {
  page.zero = page.plain || any_bool("it is no file's");
  page.origin = 0;
}

inline bool discard(Range range) {
  require_own(range);
  return change_in_turn(range, refuses() || kernel.locks_all, drop_contents);
}

inline bool mark(Range range) {
  require_own(range);
  if (kernel.markers != kernel.kReal) return kernel.markers == kernel.kFake;
  const bool refused = refuses() || kernel.locks_all;
  if (refused && !kernel.removes_markers) return false;
  return change_in_turn(range, refused,
                        [](Page& page) { drop_contents(page), page.marked = true; });
}

inline bool unmark(Range range) {
  require_own(range);
  if (kernel.markers != kernel.kReal) return kernel.markers == kernel.kFake;
  if (!kernel.removes_markers && refuses()) return false;
  return change(range, [](Page& page) { page.marked = false; }), true;
}

inline bool traps(Range range) {
  require_own(range);
  return kernel.markers == kernel.kReal && !refuses();
}

template <bool kWrites>
bool allows(Range range) {
  range = pages_of(range);
  require_own(range);
  if (!any_bool("the pages allow it")) return false;
  change(range, [](Page& page) { proof_assume(kWrites ? page.is_writable() : !page.traps()); });
  return true;
}

inline bool is_one_mapping(Range range) {
  require_own(range);
  if (!any_bool("it is one mapping")) return false;
  if (watched.is_in(range) && second.is_in(range)) {
    proof_assume(watched.protection == second.protection && watched.plain == second.plain);
  }
  return note_one_mapping(range), true;
}

inline void carry(Range from, uintptr_t to, bool leaves_a_mapping) {
  proof_assume(to + from.bytes <= from.start || from.end() <= to);
  if (!leaves_a_mapping && overlap(from, kernel.span)) {
    kernel.hole.bytes == 0 ? kernel.hole = from : kernel.span = {};
  }
  if (watched.is_in({to, from.bytes})) proof_stop();
  if (second.is_in({to, from.bytes})) forget(second), second.own = true;
  if (second.is_in(from)) second.address = second.address - from.start + to;
  if (!watched.is_in(from)) return;
  if (any_bool("the watch moves")) {
    watched.address = watched.address - from.start + to;
  } else {
    watched.own = leaves_a_mapping;
    watched.marked = false, drop_contents(watched);
  }
}

inline bool move(Range range, uintptr_t to) {
  require_hidden(range), require_own({to, range.bytes});
  return !refuses() && (carry(range, to, false), true);
}

inline uintptr_t detach(Range range) {
  proof_require(!kernel.locks_all, "locked pages are not detached");
  require_hidden(range);
  if (!is_one_mapping(range) || refuses()) return 0;
  const uintptr_t to = any_room(range.bytes);
  return carry(range, to, true), to;
}

inline uintptr_t enlarge(Range range, size_t bytes) {
  proof_require(bytes > range.bytes && bytes % kernel.page == 0, "a mapping grows by whole pages");
  require_hidden(range);
  if (!is_one_mapping(range) || refuses()) return 0;
  const bool is_known = second.is_in(range), moves = any_bool("it must move");
  const uintptr_t start = moves ? any_room(bytes) : range.start;
  const Range added = {start + range.bytes, bytes - range.bytes};
  assume_vacant(added);
  if (moves) carry(range, start, false);
  change(added, [=](Page& page) {
    forget(page), page.own = true, page.marked = page.shown = false;
    if (is_known) page.protection = second.protection, page.plain = second.plain;
    drop_contents(page);
  });
  return start;
}

inline void wipe(Range range) {
  require_writable(range.start, range.bytes);
  if (!watched.is_in(range)) return;
  watched.zero |= watched.address + kernel.page <= range.end();
  watched.origin = 0;
}

}  // namespace calls

// A kernel with any support for markers, and a budget of mappings of which any part is spent.
inline void any_kernel(size_t page, Pages<Plan, Process>& pages) {
  kernel.page = page, kernel.pages = &pages;
  kernel.markers = static_cast<decltype(kernel.markers)>(any_below("markers", 3));
  kernel.removes_markers = any_bool("markers always go"),
  kernel.locks_all = any_bool("all is locked");
  pages.markers_.store<kRelaxed>(static_cast<uint8_t>(any_below("what the heap knows of them", 3)));
  pages.thinned_.store<kRelaxed>(0);
  proof_assume(knows_the_kernel());
  watched.address = any_pages("the watched page", 56), watched.lent = any_bool("it is lent");
  replace("Linux::page_size", +[] { return kernel.page; });
  replace("Linux::map", calls::map), replace("Linux::map_at", calls::map_at);
  replace("Linux::replace", calls::replace), replace("Linux::unmap", calls::unmap);
  replace("Linux::protect", calls::protect), replace("Linux::open", calls::open);
  replace("Linux::discard", calls::discard), replace("Linux::traps", calls::traps);
  replace("Linux::mark", calls::mark), replace("Linux::unmark", calls::unmark);
  replace("Linux::readable", calls::allows<false>), replace("Linux::writable", calls::allows<true>);
  replace("Linux::populate", calls::allows<true>), replace("Linux::wipe", calls::wipe);
  replace("Linux::is_one_mapping", calls::is_one_mapping), replace("Linux::move", calls::move);
  replace("Linux::detach", calls::detach), replace("Linux::enlarge", calls::enlarge);
  replace("Linux::touch", +[](uintptr_t address) { require_writable(address, 8); });
  // Other threads spend too, so nothing may rest on the exact count. The searches check that.
  replace(
      "Pages::spent", +[] {
        const size_t spent = any_bits("mappings spent", 32);
        kernel.was_short |= spent >= Plan::mapping_budget / 2;
        return spent;
      });
}

// What a call may have done to the kernel's side, apart from its pages.
inline void forget_the_kernel() {
  auto& pages = *kernel.pages;
  kernel.refused |= any_bool("a call failed"), kernel.was_short |= any_bool("mappings were short");
  pages.thinned_.store<kRelaxed>(pages.thinned() + any_bits("guards lost", 8));
  if (any_bool("markers were found")) pages.markers_.store<kRelaxed>(pages.kReal);
  proof_assume(knows_the_kernel());
}

// Whether no guard or seal has a reason to be missing.
inline bool has_gone_well() { return !kernel.refused && !kernel.was_short; }

}  // namespace temper
