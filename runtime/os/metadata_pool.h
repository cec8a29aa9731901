// Zeroed memory for the allocator's own state, from mappings with a guard at each end.
// It is never given back, and never holds a block.
#pragma once

#include "base/bytes.h"
#include "os/pages.h"

namespace temper {

template <class Plan, class Os>
class MetadataPool {
 public:
  static constexpr size_t kAlignment = 64;  // a cache line, so that threads do not share one

  // Null when memory is out.
  void* allocate(size_t bytes, Pages<Plan, Os>& pages) {
    bytes = round_up(bytes, kAlignment);
    const Range room = bytes <= spare_.bytes ? spare_ : grow(bytes, pages);
    if (room.bytes == 0) return nullptr;
    if (room.start == spare_.start || room.bytes - bytes > spare_.bytes) {
      spare_ = between(room.start + bytes, room.end());
    }
    used_ += bytes;
    return as_pointer(room.start);
  }

  [[nodiscard]] size_t used() const { return used_; }

 private:
  friend struct temper::Inspector;

  // Mappings grow with the pool, so there are few; at a limit, one is as small as will do. All of
  // it counts against a limit on locked memory, touched or not.
  Range grow(size_t bytes, Pages<Plan, Os>& pages) {
    const size_t step = max(Plan::metadata_step, used_ / 4);
    const Range room = bytes < step ? map(step, pages) : Range{};
    return room.bytes != 0 ? room : map(bytes, pages);
  }

  static Range map(size_t bytes, Pages<Plan, Os>& pages) {
    constexpr size_t kGuard = Plan::page_size;
    bytes = round_up(bytes, Plan::page_size);
    const Range all = {Os::map(bytes + 2 * kGuard, Access::kSparse), bytes + 2 * kGuard};
    if (all.start == 0) return {};
    if (pages.guard_always({all.start, kGuard}, {all.end() - kGuard, kGuard})) {
      return {all.start + kGuard, bytes};
    }
    Os::unmap(all);
    return {};
  }

  Range spare_{};
  size_t used_ = 0;
};

}  // namespace temper
