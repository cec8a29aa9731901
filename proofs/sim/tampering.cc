#include "sim/tampering.h"

#include <cstring>

#include "base/bytes.h"

namespace temper::sim {
namespace {

Range pages_of(Range block) { return {block.start, round_up(max<size_t>(block.bytes, 1), kPage)}; }

}  // namespace

const char* name_of(Tampering how) {
  constexpr const char* kNames[] = {"untouched",
                                    "its last page locked",
                                    "its pages advised",
                                    "under a file",
                                    "its last page read-only",
                                    "its last page protected",
                                    "its first page marked"};
  return kNames[static_cast<size_t>(how)];
}

Tampered::Tampered(Range block, Tampering how) : block_(block), how_(how) {
  if (how == Tampering::kNone) return;
  const Range pages = pages_of(block), rest = between(block.end(), pages.end());
  Page& last = machine.page(pages.end() - kPage);
  if (how == Tampering::kLockLastPage) last.flavour = Page::kLocked;
  if (how == Tampering::kMakeLastPageReadOnly) last.protection = Page::kReadOnly;
  if (how == Tampering::kProtectLastPage) last.protection = Page::kNoAccess;
  if (how == Tampering::kMarkFirstPage && machine.markers == Markers::kReal) {
    machine.page(pages.start).marked = true;
  }
  if (how == Tampering::kMapFileOverAll) {
    std::memcpy(past_the_end_.data(), as_pointer(rest.start), rest.bytes);
    std::memset(as_pointer(rest.start), 'f', rest.bytes);
  }
  for (uintptr_t at = pages.start; at < pages.end(); at += kPage) {
    if (how == Tampering::kAdviseAll) machine.page(at).flavour = Page::kAdvised;
    if (how == Tampering::kMapFileOverAll) machine.page(at).flavour = Page::kFile;
  }
  machine.mirror(pages);
}

void Tampered::undo(size_t bytes, bool unchanged) const {
  if (how_ == Tampering::kNone) return;
  const Range pages = pages_of({block_.start, min(bytes, block_.bytes)});
  for (uintptr_t at = pages.start; at < pages.end(); at += kPage) {
    machine.page(at).flavour = machine.fresh_flavour();
    machine.page(at).protection = Page::kWritable;
  }
  machine.mirror(pages);
  if (how_ == Tampering::kMapFileOverAll && unchanged) {
    std::memcpy(as_pointer(block_.end()), past_the_end_.data(), pages.end() - block_.end());
  }
}

}  // namespace temper::sim
