// Whether the kernel has room for a mapping, found out by asking it. No limit need be known.
#pragma once

#include "os/os.h"

namespace temper {

// Whether `count` such mappings could exist together.
template <class Plan, class Os>
bool could_map(size_t bytes, Access access, size_t count = 1) {
  if (bytes == 0 || count == 0) return true;
  bytes = round_up(bytes, Plan::page_size);
  const Range probe = {Os::map(bytes, access), bytes};
  if (probe.start == 0) return false;
  const bool rest = could_map<Plan, Os>(bytes, access, count - 1);
  Os::unmap(probe);
  return rest;
}

// Where new mappings are locked, the kernel would fault in the whole of a writable probe.
template <class Plan, class Os>
Access probing_access() {
  const Range page = {Os::map(Plan::page_size, Access::kNone), Plan::page_size};
  if (page.start == 0) return Access::kNone;
  const bool unlocked = Os::discard(page);
  Os::unmap(page);
  return unlocked ? Access::kData : Access::kNone;
}

template <class Plan, class Os>
bool could_map(size_t bytes) {
  return could_map<Plan, Os>(bytes, probing_access<Plan, Os>());
}

// Whether a mapping would succeed once so many `addresses` were given up, `writable` of them data.
template <class Plan, class Os>
bool would_fit(size_t bytes, size_t addresses, size_t writable) {
  if (bytes == 0) return true;
  const Access access = probing_access<Plan, Os>();
  if (!could_map<Plan, Os>(bytes, Access::kNone)) {
    return could_map<Plan, Os>(excess(bytes, addresses), access);
  }
  if (access == Access::kNone) return bytes <= writable;
  if (could_map<Plan, Os>(bytes, access)) return true;
  // Linux refuses any one mapping that is larger than the machine, whatever else is mapped.
  if (could_map<Plan, Os>(bytes / 2, access, 2)) return false;
  return could_map<Plan, Os>(excess(bytes, writable), access);
}

}  // namespace temper
