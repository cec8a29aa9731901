// The way out for one program: the executables in `libc_malloc_for` get the C library's malloc.
// All is inline, so that an empty list leaves no instruction.
#pragma once

#include "api/instance.h"
#include "identity.h"
#include "os/executable.h"
#include "os/loaded_object.h"

namespace temper {

inline constexpr bool kHasWayOut = TEMPER_REPLACES_MALLOC && kLibcMallocFor[0] != nullptr;

// glibc's layout, which musl's headers lack.
template <class Number>
struct Mallinfo {
  Number arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

struct LibcHeap {
  void* (*malloc)(size_t);
  void (*free)(void*);
  void* (*calloc)(size_t, size_t);
  void* (*realloc)(void*, size_t);
  void* (*memalign)(size_t, size_t);
  size_t (*malloc_usable_size)(void*);

  // These are null on musl.
  int (*malloc_trim)(size_t);
  int (*mallopt)(int, int);
  Mallinfo<int> (*mallinfo)();
  Mallinfo<size_t> (*mallinfo2)();
  int (*malloc_info)(int, void*);
  void (*malloc_stats)();
};

class WayOut {
 public:
  // Null unless this program is listed. The first call decides, for good.
  TEMPER_INLINE static const LibcHeap* libc_heap() {
    if constexpr (kHasWayOut) {
      if (choice_->heap.load<kAcquire>() != kOwn) [[unlikely]] {
        return libc_heap_slow();
      }
    }
    return nullptr;
  }

 private:
  enum : uint8_t { kUndecided, kOwn, kLibc };

  struct Choice {
    Atomic<uint8_t> heap;
    LibcHeap libc;
  };

  template <class Function>
  static bool bind(Function*& function, const LoadedObject& library, const char* name) {
    function = reinterpret_cast<Function*>(library.find(name));
    return function != nullptr;
  }

  // False in a static program, which has no other malloc.
  static bool bind(LibcHeap& to, const LoadedObject& libc) {
    bind(to.malloc_trim, libc, "malloc_trim");
    bind(to.mallopt, libc, "mallopt");
    bind(to.mallinfo, libc, "mallinfo");
    bind(to.mallinfo2, libc, "mallinfo2");
    bind(to.malloc_info, libc, "malloc_info");
    bind(to.malloc_stats, libc, "malloc_stats");
    return bind(to.malloc, libc, "malloc") && bind(to.free, libc, "free") &&
           bind(to.calloc, libc, "calloc") && bind(to.realloc, libc, "realloc") &&
           bind(to.memalign, libc, "memalign") &&
           bind(to.malloc_usable_size, libc, "malloc_usable_size");
  }

  TEMPER_RARE static void choose() {
    const Hold<Linux> hold(choosing_);
    if (choice_->heap.load<kRelaxed>() != kUndecided) return;
    Choice& choice = choice_.thawed();
    const bool leaves =
        executable::is_one_of(kLibcMallocFor) && bind(choice.libc, LoadedObject::libc());
    choice.heap.store<kRelease>(leaves ? kLibc : kOwn);
    if constexpr (Plan::freeze_tables) choice_.freeze<Linux>();
  }

  TEMPER_SLOW static const LibcHeap* libc_heap_slow() {
    if (choice_->heap.load<kAcquire>() == kUndecided) choose();
    return choice_->heap.load<kAcquire>() == kLibc ? &choice_->libc : nullptr;
  }

  static constinit inline Mutex<Linux> choosing_;
  static constinit inline Frozen<Choice, Plan::freeze_tables ? Plan::page_size : 64> choice_;
};

}  // namespace temper
