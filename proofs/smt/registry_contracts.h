// The registry of threads. A cache that nobody uses has no bin in use, and so no slot; an arena
// that has a thread or a claim is open.
#pragma once

#include "bin_invariant.h"

namespace temper {

using Threads = ThreadRegistry<Plan, Process>;

// For a caller, which knows who has each cache: any spare one that it gets, and one that it gives.
inline OneCache* (*any_spare_cache)();
inline void (*on_retiring)(const OneCache* cache);

inline void holds_of_a_spare(bool given, const OneCache& cache) {
  holds_of_bin(given, cache);
  holds(given, !Counters(cache).in_use, "a spare cache is empty");
}

inline OneCache* registry_make_cache(Threads* threads, void* resources) {
  const Contract contract;
  OneCache* cache = contract.proving ? body<OneCache*>(threads, resources) : any_spare_cache();
  if (cache != nullptr) holds_of_a_spare(!contract.proving, *cache);
  return cache;
}

inline void registry_retire_cache(Threads* threads, OneCache* cache) {
  const Contract contract;
  holds_of_a_spare(contract.proving, *cache);
  if (!contract.proving) return on_retiring(cache);
  body(threads, cache);
  holds_of_a_spare(false, *cache);
}

// ---- Arenas

inline const Arenas<Plan, Process>* the_arenas;
inline size_t chosen_home, chosen_arena;  // for a caller: any, which it has chosen beforehand

inline size_t registry_join(Threads* threads, size_t choices) {
  const Contract contract;
  contract.needs(choices <= Plan::arenas, "a home is one of the plan's arenas");
  const uint32_t before = threads->threads_[chosen_home];
  const size_t home = contract.proving ? body<size_t>(threads, choices) : chosen_home;
  if (!contract.proving) threads->threads_[home]++;
  contract.gives(home < max<size_t>(choices, 1) && home <= the_arenas->open_count(),
                 "arenas come into use in order");
  contract.gives(threads->threads_[chosen_home] == before + (home == chosen_home),
                 "the thread is counted there");
  return home;
}

inline size_t registry_unclaimed(const Threads* threads, size_t home) {
  const Contract contract;
  contract.needs(home < Plan::arenas && home < the_arenas->open_count(), "its home is open");
  const size_t any = any_bool("all are claimed") ? Threads::kNoArena : chosen_arena;
  const size_t found = contract.proving ? only_reads<size_t>(threads, home) : any;
  contract.gives(found <= the_arenas->open_count() &&
                     (found == Threads::kNoArena || !threads->claimed_[found]),
                 "it is unclaimed, and open or next to");
  return found;
}

// For a caller with claims of its own.
inline void (*on_opening)();

inline bool arenas_open_next(Arenas<Plan, Process>* arenas, void* ground) {
  const Contract contract;
  const size_t open = arenas->open_count();
  contract.needs(open < kAllArenas, "there is another arena");
  if (on_opening != nullptr) on_opening();
  const bool opened = contract.proving ? body<bool>(arenas, ground) : any_bool("it opens");
  if (!contract.proving) arenas->open_.store<kRelaxed>(open + opened);
  contract.gives(arenas->open_count() == open + opened && (opened || open >= Plan::arenas),
                 "a thread's home always opens");
  return opened;
}

}  // namespace temper
