// The OS layer for Linux. os.h says what each function promises.
#pragma once

#include "os/clock.h"
#include "os/os.h"
#include "os/tags.h"
#include "os/vectors.h"

#if !defined(TEMPER_MUSL) && __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#define TEMPER_KNOWS_THREAD_COUNT
#endif

namespace temper {

struct Linux {
  using Clock = CoarseClock;
  using Random = RandomStream;
  using Tags = MemoryTags;

  static size_t page_size();
  static uintptr_t address_limit();
  static uintptr_t map(size_t bytes, Access access);
  static Placed map_at(Range range, Access access);
  static bool replace(Range range, Access access);
  static bool unmap(Range range);
  static bool protect(Range range, Access access);
  static bool open(Range range, Access access);
  static bool make_read_only(Range range);
  static bool discard(Range range);
  static bool populate(Range range);
  static void prefer_huge_pages(Range range);
  static void touch(uintptr_t address);
  static bool mark(Range range);
  static bool unmark(Range range);
  static bool traps(Range range);
  static bool readable(Range range);
  static bool writable(Range range);
  static bool is_one_mapping(Range range);
  static bool is_anonymous(Range page);
  static uintptr_t enlarge(Range range, size_t bytes);
  static bool move(Range range, uintptr_t to);
  static uintptr_t detach(Range range);

  static constexpr int kSpins = 100;
  static void pause();
  static void wait(Atomic<uint32_t>& word, uint32_t value);
  static void wake_one(Atomic<uint32_t>& word);
  static bool forking();
  static void set_forking(bool forking);
  static void call_at_thread_exit(void (*handler)(void*));
  static bool watch_thread();

  TEMPER_INLINE static bool single_threaded() {
#ifdef TEMPER_KNOWS_THREAD_COUNT
    return __libc_single_threaded != 0;
#else
    return false;
#endif
  }

  static void prepare(size_t planned_page_size);
  static Seed entropy();
  static void choose_vectors();
  TEMPER_INLINE static bool has_wide_vectors() { return has_wide_vectors_; }
  static bool has_widest_vectors() { return has_widest_vectors_; }
  static bool is_zero(Range range);
  static void wipe(Range range);
  static void out_of_memory();
  static void write_error(const char* text, size_t length);
  [[noreturn]] static void report(Misuse misuse, const Transfer* refused = nullptr);

 private:
  [[gnu::visibility("hidden")]] static constinit bool has_wide_vectors_;
  [[gnu::visibility("hidden")]] static constinit bool has_widest_vectors_;
};

static_assert(OsLayer<Linux>);

}  // namespace temper
