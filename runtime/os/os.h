// All that the allocator asks of its host. Linux is one such host; the proofs simulate another.
// No call changes errno.
// A plan with memory_tagging also needs Os::Tags, with the members that os/tags.h has, and one
// with huge_pages_after needs Os::prefer_huge_pages(range), which may do nothing.
#pragma once

#include <concepts>

#include "base/arithmetic.h"
#include "base/atomic.h"
#include "base/misuse.h"
#include "base/random_stream.h"

namespace temper {

// kSparse is kData of which little may be touched, so that huge pages would be wasted on it.
enum class Access : uint8_t { kNone, kData, kTagged, kSparse };

enum class Placed : uint8_t { kYes, kOccupied, kNoMemory };

// Pages carry more than bytes. A program may lock, protect or advise those of its block, or map a
// file over them, and that makes them a mapping of their own; or it may put markers among them,
// which does not. Only replace() and unmap() are sure to end all of that. Pages that move take it
// with them.
//
// Fresh pages merge with no mapping that the process inherited through fork.
//
// A call that fails has changed nothing, except that protect(), discard() and mark() go from
// mapping to mapping, and may fail at any. The last two fail at a locked one.
template <class Os>
concept MapsPages = requires(Range range, size_t bytes, Access access, uintptr_t address) {
  { Os::page_size() } -> std::same_as<size_t>;
  { Os::address_limit() } -> std::same_as<uintptr_t>;     // a power of two
  { Os::map(bytes, access) } -> std::same_as<uintptr_t>;  // anywhere; 0 on failure
  { Os::map_at(range, access) } -> std::same_as<Placed>;  // never over another mapping
  { Os::replace(range, access) } -> std::same_as<bool>;   // our own pages, by fresh ones
  { Os::unmap(range) } -> std::same_as<bool>;
  { Os::protect(range, access) } -> std::same_as<bool>;
  {
    Os::open(range, access)
  } -> std::same_as<bool>;  // protect() or replace(), for pages that are zero
  { Os::make_read_only(range) } -> std::same_as<bool>;
  { Os::discard(range) } -> std::same_as<bool>;   // the pages become zero, unless a file's
  { Os::populate(range) } -> std::same_as<bool>;  // for writing; false when unsure
  { Os::touch(address) };                         // faults a page in for writing
  { Os::mark(range) } -> std::same_as<bool>;      // discards, and traps within a mapping
  { Os::unmark(range) } -> std::same_as<bool>;
  { Os::traps(range) } -> std::same_as<bool>;           // by a marker; false when unsure
  { Os::readable(range) } -> std::same_as<bool>;        // all of it
  { Os::writable(range) } -> std::same_as<bool>;        // likewise; it may fault the pages in
  { Os::is_one_mapping(range) } -> std::same_as<bool>;  // false when unsure
  // Of a page's mapping. One that is anonymous loses the advice to be wiped at a fork.
  { Os::is_anonymous(range) } -> std::same_as<bool>;
};

// Each requires a range in one mapping, and all but move() fail on any other.
template <class Os>
concept MovesPages = requires(Range range, size_t bytes, uintptr_t address) {
  { Os::enlarge(range, bytes) } -> std::same_as<uintptr_t>;  // may move it; 0 on failure
  { Os::move(range, address) } -> std::same_as<bool>;        // over a mapping of ours
  // Moves the pages, and leaves an empty mapping. Requires pages that are not locked: Linux would
  // unlock their whole mapping, and go on counting them against the limit.
  { Os::detach(range) } -> std::same_as<uintptr_t>;
};

template <class Os>
concept RunsThreads = requires(Atomic<uint32_t>& word, uint32_t value) {
  { Os::kSpins } -> std::convertible_to<int>;
  { Os::pause() };
  { Os::wait(word, value) };  // may return early
  { Os::wake_one(word) };
  { Os::single_threaded() } -> std::same_as<bool>;
  { Os::forking() } -> std::same_as<bool>;       // this thread holds every lock
  { Os::watch_thread() } -> std::same_as<bool>;  // for Heap::thread_exits; may allocate
};

template <class Os>
concept OsLayer =
    MapsPages<Os> && MovesPages<Os> && RunsThreads<Os> && requires(Range range, Misuse misuse) {
      typename Os::Clock;         // with the members of CoarseClock
      typename Os::Random;        // with the members of RandomStream
      { Os::prepare(size_t{}) };  // once; given the plan's page size, and ends the process if unfit
      { Os::entropy() } -> std::same_as<Seed>;
      { Os::has_wide_vectors() } -> std::same_as<bool>;
      { Os::is_zero(range) } -> std::same_as<bool>;  // the range is in multiples of 16
      { Os::wipe(range) };                           // likewise; does not write to zero pages
      { Os::out_of_memory() };                       // sets errno
      { Os::report(misuse) };                        // ends the process
    };

}  // namespace temper
