// Who may use a cache, among any number of threads: its thread, or the holder of the lock that has
// it.
//
// Invariants. The registry's lock has the parked and the spare caches, and a shared cache's lock
// has that cache; whoever takes a lock finds any that keep this, and must leave it so. A thread
// that has a cache is running and watched, and its entry in the roll call says what it has. An
// arena that a thread names is open, and a busy thread's is claimed by it alone.
#include "any_arenas.h"
#include "linked.h"
#include "registry_contracts.h"
#include "thread_contracts.h"

namespace temper {
namespace {

using Phase = OneThread::Phase;
using Left = Belongings<Plan, Process>;

enum class Keeper : uint8_t { kOthers, kThread, kShared, kSpare };

struct Kept {
  OneCache* cache;
  Keeper keeper;
} mine, parked, fresh, shared;

Small* small;
OneThread* thread;
bool has_registry, has_shared;
bool is_watched;  // its end will be noticed, or is the process's
size_t visited;   // the arena whose parked and shared caches are the ones in memory
size_t home, the_arena, joins, claims;
uint32_t threads_before;
bool claimed_before;

Threads& registry() { return small->registry_.data_; }
size_t open_arenas() { return small->arenas.open_count(); }

Keeper keeper_of(const OneCache* cache) {
  Keeper keeper = Keeper::kOthers;
  for (const Kept* each : {&mine, &parked, &fresh, &shared}) {
    if (cache == each->cache) keeper = each->keeper;
  }
  return keeper;
}

void set_keeper(const OneCache* cache, Keeper keeper) {
  for (Kept* each : {&mine, &parked, &fresh, &shared}) {
    if (cache == each->cache) each->keeper = keeper;
  }
}

void require_in_reach(const OneCache* cache) {
  const Keeper keeper = keeper_of(cache);
  proof_require(keeper == Keeper::kThread || (keeper == Keeper::kShared && has_shared),
                "a cache is used by its thread, or under its lock");
}

// A cache comes into this thread's reach with any of the slots that others had, or leaves it.
void hand_over(bool taking, OneCache* cache) {
  if (taking) {
    forget_cache(cache), let_others_act();
    if (tracked.owner == Owner::kOthers && tracked.index < Plan::class_count &&
        any_bool("it is there"))
      pass_to(Owner::kCache, cache);
  }
  holds_of_bin(taking, *cache);
  if (!taking && tracked.owner == Owner::kCache && tracked.cache == cache) pass_to(Owner::kOthers);
}

void hand_over_parked(bool taking, OneCache* cache) {
  hand_over(taking, cache);
  holds(taking, Counters(*cache).is_flushed(), "a parked cache has only its quarantine");
  set_keeper(cache, taking ? Keeper::kThread : Keeper::kOthers);
}

// Other threads may have opened arenas, and come and gone.
void take_the_registry() {
  const size_t open = proof_any("open arenas", kAllArenas);
  proof_assume(open >= open_arenas());
  small->arenas.open_.store<kRelaxed>(open);
  threads_before = registry().threads_[home] = static_cast<uint32_t>(any_bits("threads there", 31));
  claimed_before = registry().claimed_[the_arena] = any_bool("it is claimed");
  proof_assume(threads_before >= joins && (claims == 0 || claimed_before));
  const bool is_there =
      Plan::thread_caches && parked.keeper == Keeper::kOthers && any_bool("one is parked");
  registry().parked_[visited] = is_there ? parked.cache : nullptr;
  if (is_there) hand_over_parked(true, parked.cache);
}

void leave_the_registry() {
  if (OneCache* cache = registry().parked_[visited]) {
    proof_require(cache != thread->cache, "a parked cache is no thread's");
    require_in_reach(cache), hand_over_parked(false, cache);
  }
  joins += size_t{registry().threads_[home]} - threads_before;
  claims += size_t{registry().claimed_[the_arena]} - claimed_before;
}

void acquire(const void* mutex) {
  if (mutex == &small->registry_.mutex()) {
    proof_require(!has_registry && !has_shared, "locks are taken in their order");
    return take_the_registry(), void(has_registry = true);
  }
  proof_require(mutex == &small->shared_[visited].cache.mutex() && !has_shared,
                "it uses its home's cache");
  const bool exists = Plan::shared_caches && any_bool("it exists");
  small->shared_[visited].cache.data_ = exists ? shared.cache : nullptr;
  if (exists) hand_over(true, shared.cache);
  has_shared = true;
}

void release(const void* mutex) {
  if (mutex == &small->registry_.mutex()) return leave_the_registry(), void(has_registry = false);
  if (OneCache* cache = small->shared_[visited].cache.data_) {
    require_in_reach(cache), hand_over(false, cache);
    set_keeper(cache, Keeper::kShared);
  }
  has_shared = false;
}

// These run as they are, on whichever cache it is.
void name_the_caches() {
  all_caches[0] = mine.cache, all_caches[1] = parked.cache;
  all_caches[2] = fresh.cache, all_caches[3] = shared.cache;
  replace(
      "Cache::in_use", +[](const OneCache* of, const ClassPlan* c) {
        if (of == &OneThread::kNoCache) return body<bool>(&OneThread::kNoCache, c);
        bool answer = false;
        require_in_reach(of);
        with_plain(of, [&](const OneCache& cache) { answer = body<bool>(&cache, c); });
        return answer;
      });
  replace(
      "Cache::use_twin", +[](const OneCache* of, const ClassPlan* c) {
        require_in_reach(of), with_plain(of, [&](const OneCache& cache) { body(&cache, c); });
      });
  replace(
      "Cache::count_call", +[](const OneCache* of, const ClassPlan* c) {
        size_t calls = 0;
        require_in_reach(of);
        with_plain(of, [&](const OneCache& cache) { calls = body<size_t>(&cache, c); });
        return calls;
      });
}

void stand_in_for_the_registry() {
  replace("ThreadRegistry::make_cache", registry_make_cache);
  any_spare_cache = []() -> OneCache* {
    proof_require(has_registry, "a cache is made under the lock");
    if (fresh.keeper != Keeper::kSpare || any_bool("memory is out")) return nullptr;
    return fresh.keeper = Keeper::kThread, fresh.cache;
  };
  replace("ThreadRegistry::retire_cache", registry_retire_cache);
  on_retiring = [](const OneCache* cache) {
    proof_require(has_registry, "a cache is retired under the lock");
    require_in_reach(cache), set_keeper(cache, Keeper::kOthers);
  };
  the_arenas = &small->arenas, chosen_home = home, chosen_arena = the_arena;
  replace("ThreadRegistry::join", registry_join),
      replace("ThreadRegistry::unclaimed", registry_unclaimed);
  replace("Arenas::open_next", arenas_open_next);
  on_opening = [] { proof_require(has_registry, "arenas open under the lock"); };
  replace(
      "Linux::watch_thread",
      +[] { return any_bool("its end can be watched") && (is_watched = true); });
  for (const char* name : {"Process::is_lent", "Linux::forking"}) {
    replace(name, +[] { return any_bool("the host's answer"); });
  }
  for (const char* name :
       {"Process::thread_arrives", "SmallHeap::call_the_roll", "SmallHeap::sign_in"}) {
    replace(name, +[] { proof_require(!has_registry && !has_shared, "no lock is held"); });
  }
}

void holds_of_the_thread(bool given) {
  const Phase phase = thread->phase;
  const bool has_place = phase == Phase::kUnwatched || phase == Phase::kRunning;
  holds(given, !has_registry && !has_shared && phase <= Phase::kEnded,
        "no lock is held outside the heap");
  holds(given,
        !thread->has_cache() ||
            (phase == Phase::kRunning && keeper_of(thread->cache) == Keeper::kThread),
        "only a running thread has a cache");
  holds(given, phase != Phase::kRunning || is_watched, "a running thread is watched");
  for (const Kept* each : {&mine, &parked, &fresh, &shared}) {
    holds(given, each->keeper != Keeper::kThread || each->cache == thread->cache,
          "no cache is lost");
  }
  holds(given, tracked.owner != Owner::kCache || thread->has_cache(), "nor any slot");
  holds(given, joins == has_place && claims == (has_place && thread->has_claim),
        "a thread is counted, and claims an arena, just while it runs");
  holds(given,
        phase == Phase::kNew ||
            (thread->home == home && home < open_arenas() && thread->arena < open_arenas() &&
             thread->arena == (claims != 0 ? the_arena : home)),
        "its arenas are open, and it has left its home only for one that it claims");
  holds(given, !has_place || thread->has_cache() || !thread->has_claim,
        "a busy thread has a cache");
  holds(given, phase != Phase::kNew || (!thread->has_claim && thread->signed_for == nullptr),
        "a new thread has nothing");
  if (const Left* left = thread->signed_for) {
    holds(given,
          left->has_place == has_place &&
              left->cache == (thread->has_cache() ? thread->cache : nullptr) &&
              (!has_place || (left->home == home && left->has_claim == thread->has_claim &&
                              left->arena == thread->arena)),
          "the roll call knows what it has");
  }
}

Kept any_cache(const char* name, Keeper keeper) { return {&any_object<OneCache>(name), keeper}; }

void any_thread(const char* subject) {
  choose_class(Plan::class_count), rely_on_bound_classes();
  small = &any_object<Small>("small heap"), thread = &any_object<OneThread>("thread");
  small->arenas.open_.store<kRelaxed>(proof_any("open arenas", kAllArenas));
  visited = home = any_below("its home", Plan::arenas),
  the_arena = any_below("its arena", kAllArenas);
  joins = proof_any("it has joined", 1), claims = proof_any("it has a claim", 1);
  is_watched = Linux::single_threaded() || any_bool("it is watched");
  thread->signed_for = any_bool("it has signed in") ? &any_object<Left>("its entry") : nullptr;
  const bool has_cache = Plan::thread_caches && any_bool("it has a cache");
  mine = any_cache("its cache", has_cache ? Keeper::kThread : Keeper::kOthers);
  parked = any_cache("a parked cache", Keeper::kOthers);
  fresh = any_cache("a new cache", Keeper::kSpare);
  shared = any_cache("the shared cache", Keeper::kShared);
  has_cache ? void(thread->cache = mine.cache) : thread->drop_cache();
  track_any_slot(mine.cache);
  rely_on_locks(acquire, release), rely_on_slow_paths(), stand_in_for_the_registry();
  name_the_caches();
  on_using = require_in_reach, holds_of_the_rest = holds_of_the_thread;
  proof_subject(subject), proof_begin();
}

void require_only_contracts() {
  proof_end(), permit_all_before(mine.cache);
  for (const Kept* each : {&mine, &parked, &fresh, &shared}) permit_bookkeeping(*each->cache);
  proof_footprint("a bin changes only by its contracts");
}

// ---- Loops over the classes and the caches

Tracked before;

bool is_in_reach(const Kept& kept) {
  if (&kept != &shared) return kept.keeper == Keeper::kThread;
  return has_shared && small->shared_[visited].cache.data_ != nullptr;
}

void holds_meanwhile(bool given) {
  if (given) tracked.owner = any_owner();
  holds(given, is_free(before) ? is_free(tracked) : tracked.is_as(before),
        "only free slots change hands");
  const auto has_it = [=](const Kept& kept) {
    return is_in_reach(kept) && (holds_of_bin(given, *kept.cache), tracked.cache == kept.cache);
  };
  const size_t found = size_t{has_it(mine)} + size_t{has_it(parked)} + size_t{has_it(shared)};
  holds(given, tracked.owner != Owner::kCache || found != 0, "no slot is left out of reach");
}

// Whether a loop over an array has passed the element with that index.
template <class T, size_t kLength>
bool has_passed(bool given, const T (&array)[kLength], size_t index) {
  if (given) proof_set_local("__begin0", as_address(array + proof_any("done", kLength)));
  const size_t offset = proof_local("__begin0") - as_address(array);
  holds(given, offset <= sizeof array && offset % sizeof(T) == 0, "it keeps to the array");
  return offset > index * sizeof(T);
}

bool has_passed_the_class(bool given) {
  holds_meanwhile(given);
  return has_passed(given, Plan::classes, the_class->index);
}

// A class other than the arbitrary one is judged where it is that, and so are its slots.
void keep_to_the_class() { proof_assume(tracked.is_of_the_class()), before = tracked; }

}  // namespace

// The case is 0 for malloc's slow path, and 1 for free's.
PROOF thread_slow_path(size_t which) {
  any_thread(which == 0 ? "SmallHeap::take" : "SmallHeap::put");
  on_filling = [](size_t arena) {
    proof_require(arena == thread->home || arena == thread->arena, "slots come from its own arena");
  };
  which == 0 ? void(small->take(*thread, *the_class)) : small->put(*thread, *the_class, any_slot());
  proof_possible(thread->has_cache() == Plan::thread_caches, "a thread as the plan has them");
  require_only_contracts();
}

PROOF thread_exit(size_t /*only*/) {
  any_thread("SmallHeap::dismiss");
  keep_to_the_class();
  const bool runs = thread->phase == Phase::kRunning;
  proof_loop("SmallHeap::park", 0, [](bool given) {
    OneCache*& cache = in_memory<OneCache*>("cache");
    if (given) {  // caches are alike but for their names
      cache = mine.cache, mine.keeper = Keeper::kThread, parked.keeper = Keeper::kOthers;
      small->arenas.open_.store<kRelaxed>(proof_any("open arenas", kAllArenas));
      forget_cache(cache);
    }
    for (const Kept* each : {&mine, &parked}) {
      holds(given, (each->keeper == Keeper::kThread) == (each->cache == cache),
            "it has just the cache that it is parking");
    }
    holds(given, !has_registry && joins == 1 && claims == thread->has_claim && home < open_arenas(),
          "and its place");
    holds_meanwhile(given);
  });
  proof_loop("SmallHeap::park", 1, [](bool given) {
    holds(given, !has_passed_the_class(given) || Counters(*mine.cache).is_flushed(),
          "each bin is flushed");
  });
  proof_loop("SmallHeap::merge", 0, [](bool given) {
    const bool is_done = has_passed_the_class(given);
    const Counters bin(*mine.cache);
    holds(given, bin.is_flushed() && (!is_done || !bin.in_use), "each bin is emptied");
  });
  small->dismiss(*thread);
  proof_require(!runs || thread->phase == Phase::kEnded, "the thread has ended");
  require_only_contracts();
}

PROOF caches_flush(size_t /*only*/) {
  any_thread("SmallHeap::flush_caches");
  keep_to_the_class();
  visited = any_below("any home", Plan::arenas);
  static bool quarantines;
  quarantines = any_bool("the quarantines too");
  static constexpr auto holds_of_the_parked = [](bool given) {
    holds(given, !is_in_reach(parked) || Counters(*parked.cache).is_flushed(),
          "a parked cache stays flushed");
  };
  proof_loop("SmallHeap::flush_caches::lambda", 0, [](bool given) {
    const bool is_done = has_passed_the_class(given);
    const Counters bin(*static_cast<OneCache*>(as_pointer(proof_local("cache"))));
    holds(given, !is_done || (bin.is_flushed() && (!quarantines || bin.held == 0)),
          "each bin is flushed");
    holds_of_the_parked(given);
  });
  // Homes are alike but for their numbers.
  proof_loop("ThreadRegistry::each_parked", 0, [](bool given) {
    const size_t next = any_bool("it is done") ? Plan::arenas : visited;
    if (given) proof_set_local("__begin0", as_address(registry().parked_ + next));
    has_passed(false, registry().parked_, 0);
    holds_meanwhile(given), holds_of_the_parked(given);
  });
  proof_loop("SmallHeap::each_reachable_cache", 0, [](bool given) {
    if (given) proof_set_local("arena", any_bool("it is done") ? Plan::arenas : visited);
    holds(given, shared.keeper == Keeper::kShared, "each cache is given back");
    holds_of_the_thread(given);
    holds_meanwhile(given);
  });
  small->flush_caches(*thread, quarantines);
  require_only_contracts();
}

// What a thread left is taken back only once it has ended, and then its entry is spare.
PROOF roll_call(size_t /*only*/) {
  using Roll = RollCall<Plan, Process>;
  static Roll::Entry* entry;
  auto& roll = any_object<Roll>("roll call");
  entry = &any_object<Roll::Entry>("entry");
  const bool is_cut = entry->lifeline.is_cut();
  its_list = any_bool("a thread is present") ? &roll.present_ : nullptr;
  const bool is_present = its_list != nullptr;
  const void* newcomer = as_pointer(proof_any("newcomer"));
  roll.present_.front_ = is_present ? entry : nullptr, roll.spare_.back_ = nullptr;
  Linked<Roll::Entry>::follow(entry);
  rely_on_metadata();
  const Left left = roll.call_next(newcomer), due = entry->belongings;
  const bool has_ended = is_present && (is_cut || entry->storage == newcomer);
  proof_require(has_ended ? left.cache == due.cache && left.has_place == due.has_place &&
                                left.arena == due.arena
                          : left.cache == nullptr && !left.has_place,
                "just an ended thread's belongings are taken");
  proof_require(!is_present || its_list == (has_ended ? &roll.spare_ : &roll.present_),
                "and only once");
  proof_require(
      (roll.blank_entry(any_object<Resources<Plan, Process>>("resources")) == entry) == has_ended,
      "only an ended thread's entry serves again");
  if (has_ended)
    roll.sign_in(entry), proof_require(its_list == &roll.present_, "a newcomer is present");
}

// Invariant: an arena that has a thread or a claim is open. The case is 0 for a new thread's home,
// and 1 for a busy thread's arena.
PROOF thread_arena(size_t which) {
  static Threads* threads;
  static size_t open;
  threads = &any_object<Threads>("registry"), open = proof_any("open arenas", kAllArenas);
  auto& arenas = any_object<AllArenas>("arenas");
  arenas.open_.store<kRelaxed>(open), the_arenas = &arenas;
  replace("ThreadRegistry::join", registry_join),
      replace("ThreadRegistry::unclaimed", registry_unclaimed);
  proof_subject(which == 0 ? "ThreadRegistry::join" : "ThreadRegistry::unclaimed");
  if (which == 0) {
    const size_t choices = proof_any("choices", Plan::arenas);
    chosen_home = the_arena = any_below("an arena", Plan::arenas), claims = max<size_t>(choices, 1);
    proof_assume(open >= Plan::arenas || threads->threads_[open] == 0);
    proof_loop("ThreadRegistry::join", 0, [](bool given) {
      if (given)
        proof_set_local("best", any_below("best", Plan::arenas)),
            proof_set_local("arena", proof_any("next", Plan::arenas));
      const size_t best = proof_local("best"), arena = proof_local("arena");
      holds(given, best < arena && arena <= claims && best <= open,
            "the best so far is open, or next to");
      holds(given, the_arena >= arena || threads->threads_[best] <= threads->threads_[the_arena],
            "and has the fewest");
      holds(given, open >= arena || threads->threads_[best] == 0,
            "none past an unused one is better");
    });
    const uint32_t earlier = threads->threads_[the_arena];
    const size_t joined = threads->join(choices);
    proof_require(the_arena >= choices || uint32_t(threads->threads_[joined] - 1) <= earlier,
                  "it had the fewest");
    return;
  }
  home = any_below("home", Plan::arenas);
  proof_assume(home < open && (open == kAllArenas || !threads->claimed_[open]));
  proof_loop("ThreadRegistry::unclaimed", 0, [](bool given) {
    if (given) proof_set_local("arena", proof_any("next", kAllArenas));
    holds(given, proof_local("arena") <= open, "it passes only open arenas");
  });
  const size_t found = threads->unclaimed(home);
  proof_require(found == home || threads->claimed_[home], "a thread stays at home if it can");
}

}  // namespace temper
