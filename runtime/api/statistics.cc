// The functions that describe the heap, in glibc's forms and in Temper's own.
#include <cerrno>
#include <climits>
#include <cstdio>

#include "api/libc_names.h"
#include "api/way_out.h"
#include "os/line.h"

using temper::heap;
using temper::Line;
using temper::Statistics;
using temper::WayOut;

namespace temper {

template struct Mallinfo<int>;
template struct Mallinfo<size_t>;

}  // namespace temper

namespace {

using temper::Mallinfo;

size_t free_bytes(const Statistics& now) {
  return temper::excess(now.small_mapped, now.small_in_use);
}

template <class Number>
Mallinfo<Number> mallinfo_up_to(size_t most) {
  const Statistics now = heap.statistics();
  const auto held = [&](size_t value) { return static_cast<Number>(temper::min(value, most)); };
  Mallinfo<Number> info{};
  info.arena = held(now.small_mapped);
  info.hblks = held(now.large_blocks);
  info.hblkhd = held(now.large_in_use);
  info.fsmblks = held(now.small_cached);
  info.uordblks = held(now.small_in_use);
  info.fordblks = held(free_bytes(now));
  info.keepcost = held(now.small_retained + now.large_retained);
  return info;
}

size_t system_bytes(const Statistics& now) {
  return now.small_mapped + now.large_in_use + now.large_retained;
}

}  // namespace

extern "C" {

TEMPER_EXPORT Mallinfo<int> TEMPER_SYMBOL(mallinfo)() noexcept {
  if (const auto* libc = WayOut::libc_heap(); libc && libc->mallinfo) return libc->mallinfo();
  return mallinfo_up_to<int>(INT_MAX);
}

TEMPER_EXPORT Mallinfo<size_t> TEMPER_SYMBOL(mallinfo2)() noexcept {
  if (const auto* libc = WayOut::libc_heap(); libc && libc->mallinfo2) return libc->mallinfo2();
  return mallinfo_up_to<size_t>(SIZE_MAX);
}

TEMPER_EXPORT int TEMPER_SYMBOL(malloc_info)(int options, FILE* stream) noexcept {
  if (const auto* libc = WayOut::libc_heap(); libc && libc->malloc_info)
    return libc->malloc_info(options, stream);
  if (options != 0) {
    errno = EINVAL;
    return -1;
  }
  const Statistics now = heap.statistics();
  Line xml;
  xml << "<malloc version=\"temper-1\">\n"
      << "<total type=\"small\" count=\"" << now.small_blocks << "\" size=\"" << now.small_in_use
      << "\"/>\n<total type=\"cached\" size=\"" << now.small_cached
      << "\"/>\n<total type=\"rest\" size=\"" << free_bytes(now)
      << "\"/>\n<total type=\"mmap\" count=\"" << now.large_blocks << "\" size=\""
      << now.large_in_use << "\"/>\n<system type=\"current\" size=\"" << system_bytes(now)
      << "\"/>\n<guards mappings=\"" << now.guard_mappings << "\" thinned=\"" << now.guards_thinned
      << "\"/>\n</malloc>\n";
  return fwrite(xml.text(), 1, xml.length(), stream) == xml.length() ? 0 : -1;
}

TEMPER_EXPORT void TEMPER_SYMBOL(malloc_stats)() noexcept {
  if (const auto* libc = WayOut::libc_heap(); libc && libc->malloc_stats)
    return libc->malloc_stats();
  const Statistics now = heap.statistics();
  Line text;
  text << "Total (incl. mmap):\nsystem bytes     = " << system_bytes(now)
       << "\nin use bytes     = " << now.small_in_use + now.large_in_use
       << "\nmmap regions     = " << now.large_blocks << "\nmmap bytes       = " << now.large_in_use
       << "\nguard mappings   = " << now.guard_mappings
       << "\nguards thinned   = " << now.guards_thinned << "\n";
  temper::Linux::write_error(text.text(), text.length());
}

// Statistics has the layout of struct temper_stats.
TEMPER_EXPORT size_t TEMPER_SYMBOL(temper_stats)(void* result, size_t size) noexcept {
  const Statistics now = heap.statistics();
  size = temper::min(size, sizeof now);
  if (size != 0) __builtin_memcpy(result, &now, size);
  return size;
}

#if TEMPER_REPLACES_GLIBC
TEMPER_ALSO_NAMED(mallinfo, __libc_mallinfo);
#endif

}  // extern "C"
