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
    if (bytes > spare_.bytes && !grow(bytes, pages)) return nullptr;
    const uintptr_t start = spare_.start;
    spare_ = between(start + bytes, spare_.end());
    used_ += bytes;
    return as_pointer(start);
  }

  [[nodiscard]] size_t used() const { return used_; }

 private:
  friend struct temper::Inspector;

  // Mappings grow with the pool, so there are few; at a limit, one is as small as will do.
  bool grow(size_t bytes, Pages<Plan, Os>& pages) {
    return map(bytes + max(Plan::metadata_step, used_ / 4), pages) || map(bytes, pages);
  }

  bool map(size_t bytes, Pages<Plan, Os>& pages) {
    constexpr size_t kGuard = Plan::page_size;
    bytes = round_up(bytes, Plan::page_size);
    const Range all = {Os::map(bytes + 2 * kGuard, Access::kSparse), bytes + 2 * kGuard};
    if (all.start == 0) return false;
    if (!pages.guard_always({all.start, kGuard}, {all.end() - kGuard, kGuard})) {
      Os::unmap(all);
      return false;
    }
    spare_ = {all.start + kGuard, bytes};
    return true;
  }

  Range spare_{};
  size_t used_ = 0;
};

}  // namespace temper
