#include "sim/simulated_os.h"

#include <cstring>

#include "base/bytes.h"

namespace temper::sim {
namespace {

Page::Protection protection_for(Access access) {
  return access == Access::kNone ? Page::kNoAccess : Page::kWritable;
}

bool allowed(Call call, Range range) {
  if (range.bytes == 0 || (range.start | range.bytes) % kPage != 0) {
    refute(text("%s is given %#zx + %zu, which is not whole pages", name_of(call), range.start,
                range.bytes));
  }
  if (!machine.environment->refuses(call, range)) return true;
  machine.refusals++;
  return false;
}

// For a call on existing pages. A hole in the range could be someone else's mapping by now.
bool allowed_on(Call call, Range range) {
  const bool result = allowed(call, range);
  if (!machine.all(range, [](Page page) { return page.protection != Page::kUnmapped; })) {
    refute(text("%s is given %#zx + %zu, not all of which is the heap's", name_of(call),
                range.start, range.bytes));
  }
  return result;
}

template <class Change>
bool change_pages(Range range, Change change) {
  for (uintptr_t at = range.start; at < range.end(); at += kPage) change(machine.page(at));
  machine.mirror(range);
  return true;
}

// Goes from page to page, and fails at the first that is locked. A file keeps its contents.
bool drop_contents(Range range, bool mark) {
  for (uintptr_t at = range.start; at < range.end(); at += kPage) {
    const Page page = machine.page(at);
    if (page.flavour == Page::kLocked) return false;
    if (page.flavour != Page::kFile) machine.renew({at, kPage}, Page::kWritable);
    change_pages({at, kPage}, [&](Page& fresh) { fresh = page, fresh.marked |= mark; });
  }
  return true;
}

// The highest gap that fits, as on Linux; 0 if there is none.
uintptr_t find_room(size_t bytes) {
  size_t run = 0;
  for (uintptr_t at = machine.memory().end() - kPage; at >= kLowest; at -= kPage) {
    run = machine.page(at).protection == Page::kUnmapped ? run + kPage : 0;
    if (run == bytes) return at;
  }
  machine.refusals++;
  return 0;
}

bool is_uniform(Range range) {
  const Page first = machine.page(range.start);
  return machine.all(range, [&](Page page) {
    return page.protection == first.protection && page.flavour == first.flavour;
  });
}

bool can_remap(Range range) { return allowed_on(Call::kRemap, range) && is_uniform(range); }

// Markers and flavours move with their pages.
void carry(Range from, uintptr_t to, Page::Protection left_behind) {
  for (size_t at = 0; at < from.bytes; at += kPage) {
    const Page page = machine.page(from.start + at);
    change_pages({from.start + at, kPage},
                 [](Page& old) { old = {Page::kWritable, false, false, Page::kPlain}; });
    machine.renew({to + at, kPage}, Page::kWritable);
    std::memcpy(as_pointer(to + at), as_pointer(from.start + at), kPage);
    change_pages({to + at, kPage}, [&](Page& fresh) { fresh = page; });
  }
  machine.renew(from, left_behind);
}

const uint32_t* futex(const Atomic<uint32_t>& word) {
  return reinterpret_cast<const uint32_t*>(&word);
}

}  // namespace

uintptr_t SimulatedOs::map(size_t bytes, Access access) {
  const uintptr_t start = allowed(Call::kMap, {0, bytes}) ? find_room(bytes) : 0;
  if (start != 0) machine.renew({start, bytes}, protection_for(access));
  return start;
}

Placed SimulatedOs::map_at(Range range, Access access) {
  if (!allowed(Call::kMap, range)) return Placed::kNoMemory;
  if (!allowed(Call::kPlace, range) || !machine.is_free(range)) return Placed::kOccupied;
  machine.renew(range, protection_for(access));
  return Placed::kYes;
}

bool SimulatedOs::replace(Range range, Access access) {
  if (!allowed_on(Call::kReplace, range)) return false;
  machine.renew(range, protection_for(access));
  return true;
}

bool SimulatedOs::unmap(Range range) {
  if (!allowed_on(Call::kUnmap, range)) {
    change_pages(range, [](Page& page) { page.stuck = true; });
    return false;
  }
  machine.renew(range, Page::kUnmapped);
  return true;
}

bool SimulatedOs::protect(Range range, Access access) {
  return allowed_on(Call::kProtect, range) &&
         change_pages(range, [&](Page& page) { page.protection = protection_for(access); });
}

bool SimulatedOs::make_read_only(Range range) {
  return allowed_on(Call::kProtect, range) &&
         change_pages(range, [](Page& page) { page.protection = Page::kReadOnly; });
}

bool SimulatedOs::discard(Range range) {
  return allowed_on(Call::kDiscard, range) && drop_contents(range, false);
}

bool SimulatedOs::populate(Range range) {
  return allowed_on(Call::kPopulate, range) && machine.is_writable(range);
}

void SimulatedOs::touch(uintptr_t address) { machine.require_access({address, 8}, true); }

bool SimulatedOs::mark(Range range) {
  if (machine.markers != Markers::kReal) return machine.markers == Markers::kFake;
  return allowed_on(Call::kMark, range) && drop_contents(range, true);
}

bool SimulatedOs::unmark(Range range) {
  if (machine.markers != Markers::kReal) return machine.markers == Markers::kFake;
  return allowed_on(Call::kUnmark, range) &&
         change_pages(range, [](Page& page) { page.marked = false; });
}

bool SimulatedOs::traps(Range range) {
  const Page first = machine.page(range.start);
  return allowed_on(Call::kTraps, range) && first.marked && first.protection != Page::kNoAccess;
}

bool SimulatedOs::readable(Range range) {
  return machine.all(range, [](Page page) { return !page.traps(); });
}

bool SimulatedOs::writable(Range range) { return machine.is_writable(range); }

bool SimulatedOs::is_one_mapping(Range range) { return can_remap(range); }

bool SimulatedOs::is_anonymous(Range page) {
  return machine.page(page.start).flavour != Page::kFile;
}

uintptr_t SimulatedOs::enlarge(Range range, size_t bytes) {
  require(bytes > range.bytes, "a mapping that is enlarged grows");
  if (!can_remap(range)) return 0;
  const Page first = machine.page(range.start);
  const bool in_place = machine.is_free({range.end(), bytes - range.bytes});
  const uintptr_t start = in_place ? range.start : find_room(bytes);
  if (start == 0) return 0;
  if (!in_place) carry(range, start, Page::kUnmapped);
  const Range added = between(start + range.bytes, start + bytes);
  machine.renew(added, first.protection);
  change_pages(added, [&](Page& page) { page.flavour = first.flavour; });
  return start;
}

bool SimulatedOs::move(Range range, uintptr_t to) {
  if (!allowed_on(Call::kRemap, range)) return false;
  require(is_uniform(range), "only one mapping is moved at a time");
  require(machine.all({to, range.bytes}, [](Page p) { return p.protection != Page::kUnmapped; }),
          "pages are moved only over the heap's own mapping");
  carry(range, to, Page::kUnmapped);
  return true;
}

uintptr_t SimulatedOs::detach(Range range) {
  const uintptr_t start = can_remap(range) ? find_room(range.bytes) : 0;
  if (start == 0) return 0;
  const Page first = machine.page(range.start);
  require(first.flavour != Page::kLocked, "locked pages are not detached");
  carry(range, start, first.protection);
  change_pages(range, [&](Page& page) { page.flavour = first.flavour; });
  return start;
}

void SimulatedOs::wait(Atomic<uint32_t>& word, uint32_t value) {
  machine.environment->wait(futex(word), value);
}

void SimulatedOs::wake_one(Atomic<uint32_t>& word) { machine.environment->wake_one(futex(word)); }

bool SimulatedOs::single_threaded() { return machine.single_threaded; }

bool SimulatedOs::watch_thread() { return allowed(Call::kWatch, {0, kPage}); }

bool SimulatedOs::is_zero(Range range) {
  require((range.start | range.bytes) % 16 == 0, "is_zero is given multiples of 16");
  access(range, false);
  return holds_zeros(range);
}

void SimulatedOs::wipe(Range range) {
  require((range.start | range.bytes) % 16 == 0, "wipe is given multiples of 16");
  access(range, true);
  std::memset(as_pointer(range.start), 0, range.bytes);
}

void SimulatedOs::out_of_memory() { machine.out_of_memory++; }

void SimulatedOs::report(Misuse misuse) { machine.environment->reported(misuse); }

}  // namespace temper::sim
