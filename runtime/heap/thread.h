// What the heap keeps for each thread. The entry points hold it in thread-local storage.
#pragma once

#include "heap/cache.h"
#include "heap/roll_call.h"
#include "sample/countdown.h"

namespace temper {

template <class Plan, class Os>
struct Thread {
  enum class Phase : uint8_t {
    kNew,        // it has no arena yet
    kUnwatched,  // its end would go unnoticed, so it must not be left holding a cache
    kRunning,
    kEnded,  // its destructors may still call
  };

  // Stands in until a thread has its own. Nothing can be taken from it or put in it, so the hot
  // paths need no test for it.
  static constexpr Cache<Plan, Os> kNoCache{};

  [[nodiscard]] bool has_cache() const { return cache != &kNoCache; }
  void drop_cache() { cache = const_cast<Cache<Plan, Os>*>(&kNoCache); }

  Cache<Plan, Os>* cache = const_cast<Cache<Plan, Os>*>(&kNoCache);
  Belongings<Plan, Os>* signed_for = nullptr;  // in its entry of the roll call
  [[no_unique_address]] Countdown<Plan> countdown{};
  uint16_t arena = 0;      // where its own cache gets slots: its home, until it is busy
  uint16_t calls = 0;      // made without a cache; with one, how often its stream has run dry
  uint8_t home = 0;        // the arena whose shared cache it uses, and where it parks its own
  bool has_claim = false;  // no other busy thread has its arena
  bool is_first = false;   // its home had no thread when it came
  Phase phase = Phase::kNew;
  bool realloc_only_copies = false;  // for the entry points; api/fork_glibc.cc says why
};

}  // namespace temper
