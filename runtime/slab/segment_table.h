// The segments that exist, and the choice of where a new one goes.
//
// A new segment avoids addresses whose entry in the directory is in use. Segments lie far below
// where the kernel puts mappings of its own choosing, so those rarely land in a stride that is not
// mapped yet. Each is a mapping at least; once those are short, a class's segments follow each
// other from a random start, and the kernel makes one mapping of them all.
#pragma once

#include "os/resources.h"
#include "slab/directory.h"

namespace temper {

template <class Plan, class Os>
class SegmentTable {
 public:
  using Entry = Segment<Plan>;

  void attach(Directory<Plan>& directory, Access access) {
    directory_ = &directory;
    access_ = access;
  }

  [[nodiscard]] const Directory<Plan>& directory() const { return *directory_; }
  [[nodiscard]] const Entry& entry(uintptr_t address) const { return directory_->entry(address); }

  // How slabs are mapped.
  [[nodiscard]] Access access() const { return access_; }

  // Claims a segment and maps `stride`, which counts from its base. Null when memory or the table
  // is out. `last` is the class's newest so far, or null.
  TEMPER_RARE const Entry* claim(const ClassPlan& c, size_t arena, Range stride, const Entry* last,
                                 Resources<Plan, Os>& resources) {
    return cursor_.with_lock([&](Cursor& cursor) -> const Entry* {
      if (cursor.claimed == Plan::table_entries - 1) return nullptr;
      const uintptr_t base = place(cursor, stride, last, resources);
      if (base == 0) return nullptr;
      const auto allocate = [&](size_t bytes) { return resources.allocate_metadata(bytes); };
      Entry* const claimed = directory_->reserve(base, allocate);
      void* metadata = claimed != nullptr ? allocate(c.metadata_bytes) : nullptr;
      if (metadata == nullptr) {
        Os::unmap({base + stride.start, stride.bytes});
        return nullptr;
      }
      cursor.claimed++;
      claimed->publish(base, arena, c, metadata);
      return claimed;
    });
  }

  // Claims a bare segment whose first `bytes` are vacant, and leaves it unmapped. `fill(metadata)`
  // runs before any other thread can see it.
  template <class Fill>
  TEMPER_RARE const Entry* claim_bare(size_t bytes, size_t metadata_bytes, const Entry* last,
                                      Resources<Plan, Os>& resources, Fill fill) {
    return cursor_.with_lock([&](Cursor& cursor) -> const Entry* {
      if (cursor.claimed == Plan::table_entries - 1) return nullptr;
      const uintptr_t base = place(cursor, {0, bytes}, last, resources);
      if (base == 0 || !Os::unmap({base, bytes})) return nullptr;
      const auto allocate = [&](size_t wanted) { return resources.allocate_metadata(wanted); };
      Entry* const claimed = directory_->reserve(base, allocate);
      void* metadata = claimed != nullptr ? allocate(metadata_bytes) : nullptr;
      if (metadata == nullptr) return nullptr;
      cursor.claimed++;
      fill(metadata);
      claimed->publish_bare(base, metadata);
      return claimed;
    });
  }

  Mutex<Os>& mutex() { return cursor_.mutex(); }

 private:
  friend struct temper::Inspector;
  static constexpr size_t kBytes = Entry::kBytes;

  struct Cursor {
    uintptr_t window;  // the next segment goes a little above this; 0 before the first
    uintptr_t limit;   // of the address space, as far as it has proved usable
    size_t claimed;
  };

  uintptr_t place(Cursor& cursor, Range stride, const Entry* last, Resources<Plan, Os>& resources) {
    if (cursor.limit == 0) cursor.limit = Os::address_limit();
    if (last != nullptr && !resources.pages.has_plenty()) {
      const uintptr_t base = last->base() + kBytes;
      if (is_free(base) &&
          Os::map_at({base + stride.start, stride.bytes}, access_) == Placed::kYes) {
        return base;
      }
      cursor.window = 0;  // away from the others, so that it has room to grow
    }
    for (size_t attempt = 1; attempt <= Plan::placement_attempts; attempt++) {
      const uintptr_t base = propose(cursor, resources);
      const Placed placed = Os::map_at({base + stride.start, stride.bytes}, access_);
      if (placed != Placed::kOccupied) return placed == Placed::kYes ? base : 0;
      cursor.window = 0;
      // Repeated collisions mean that the address space is smaller than it looked.
      if (attempt > 2 && cursor.limit > 512 * kBytes) cursor.limit /= 2;
    }
    return place_anywhere(stride);
  }

  // An address whose entry is free, from a window that slides up through [limit/16, limit/4).
  uintptr_t propose(Cursor& cursor, Resources<Plan, Os>& resources) {
    const size_t sixteenth = max<size_t>(cursor.limit / 16 / kBytes, 1);
    if (cursor.window == 0 || cursor.window >= 4 * sixteenth * kBytes) {
      cursor.window = (sixteenth + resources.random_below(2 * sixteenth)) * kBytes;
    }
    const size_t width = min(Plan::segment_window, sixteenth);
    const uintptr_t wanted = cursor.window + resources.random_below(width) * kBytes;
    cursor.window += (width > 1 ? 2 : 1) * kBytes;
    return next_free(wanted);
  }

  [[nodiscard]] bool is_free(uintptr_t base) const {
    return Entry::table_index(base) != 0 && !entry(base).claimed();
  }

  // Requires a free entry other than 0.
  [[nodiscard]] uintptr_t next_free(uintptr_t base) const {
    while (!is_free(base)) base += kBytes;
    return base;
  }

  // The last resort: let the kernel find room for a few segments, and use one of them.
  uintptr_t place_anywhere(Range stride) {
    for (size_t bytes = 4 * kBytes; bytes <= 4 * kBytes * Plan::table_entries; bytes *= 4) {
      const Range room = {Os::map(bytes, Access::kNone), bytes};
      if (room.start == 0) break;
      Os::unmap(room);
      const uintptr_t base = next_free(round_up(room.start, kBytes));
      if (base + kBytes > room.end()) continue;
      if (Os::map_at({base + stride.start, stride.bytes}, access_) == Placed::kYes) return base;
    }
    return 0;
  }

  Directory<Plan>* directory_ = nullptr;
  Access access_ = Access::kNone;
  Locked<Cursor, Os> cursor_;
};

}  // namespace temper
