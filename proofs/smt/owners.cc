// Who may use a cache, among any number of threads: its thread, or the holder of the lock that has
// it.
//
// Invariants. The registry's lock has the parked and the spare caches, and a shared cache's lock
// has that cache; whoever takes a lock finds any that keep this, and must leave it so. A thread
// that has a cache is running and watched, and its entry in the roll call says what it has. An
// arena that a thread names is open, and a busy thread's is claimed by it alone.
#include "contracts.h"

namespace temper {
namespace {

using Small = SmallHeap<Plan, Process>;
using Threads = Small::Registry;
using Phase = OneThread::Phase;
using Left = Belongings<Plan, Process>;

enum class Owner : uint8_t { kOthers, kThread, kParked, kShared, kSpare };

struct Owned : OneCache {
  Owner owner;
  bool is_flushed, is_empty;  // in the watched class
};

Small* small;
OneThread* thread;
Owned *mine, *parked, *fresh, *shared;
const ClassPlan* c;
bool has_registry, has_shared;
bool is_watched;  // its end will be noticed, or is the process's
size_t home, the_arena, joins, claims, slots_moved;
uint32_t threads_before;
bool claimed_before;

Threads& registry() { return small->registry_.data_; }
size_t open_arenas() { return small->arenas.open_count(); }

Owned& in_reach(OneCache* cache) {
  auto& owned = *static_cast<Owned*>(cache);
  proof_require(owned.owner == Owner::kThread || (owned.owner == Owner::kShared && has_shared),
                "a cache is used by its thread, or under its lock");
  return owned;
}

// Other threads may have opened arenas, and come and gone.
void take_the_registry() {
  const size_t open = proof_any("open arenas", kAllArenas);
  proof_assume(open >= open_arenas());
  small->arenas.open_.store<kRelaxed>(open);
  threads_before = registry().threads_[home] = static_cast<uint32_t>(any_bits("threads there", 31));
  claimed_before = registry().claimed_[the_arena] = any_bool("it is claimed");
  proof_assume(threads_before >= joins && (claims == 0 || claimed_before));
  const bool is_there = parked->owner == Owner::kOthers && any_bool("one is parked");
  registry().parked_[home] = is_there ? parked : nullptr;
  if (is_there) parked->owner = Owner::kThread, parked->is_flushed = true, parked->is_empty = false;
}

void leave_the_registry() {
  if (OneCache* cache = registry().parked_[home]) {
    proof_require(in_reach(cache).is_flushed && cache != thread->cache,
                  "a parked cache has only its quarantine");
    in_reach(cache).owner = Owner::kOthers;
  }
  joins += size_t{registry().threads_[home]} - threads_before;
  claims += size_t{registry().claimed_[the_arena]} - claimed_before;
}

void stand_in_for_the_locks() {
  replace(
      "Mutex::acquire", +[](void* mutex) {
        if (mutex == &small->registry_.mutex()) {
          proof_require(!has_registry && !has_shared, "locks are taken in their order");
          return take_the_registry(), has_registry = true;
        }
        proof_require(mutex == &small->shared_[home].cache.mutex() && !has_shared,
                      "it uses its home's cache");
        const bool exists = shared->owner == Owner::kShared && any_bool("it exists");
        small->shared_[home].cache.data_ = exists ? shared : nullptr;
        return has_shared = true;
      });
  replace(
      "Mutex::release", +[](void* mutex) {
        if (mutex == &small->registry_.mutex())
          return leave_the_registry(), void(has_registry = false);
        if (OneCache* cache = small->shared_[home].cache.data_)
          in_reach(cache).owner = Owner::kShared;
        has_shared = false;
      });
}

void stand_in_for_the_slots() {
  static constexpr auto in_own_class = [](OneCache* cache, const ClassPlan* of) {
    proof_require(of == c && in_reach(cache).in_use(*c), "the class's own bin is used");
    slots_moved++;
  };
  static constexpr auto from_slabs = [](size_t arena) {
    proof_require(arena < open_arenas() && (arena == thread->home || arena == thread->arena),
                  "its arena is open");
  };
  replace(
      "SmallHeap::take_from", +[](void*, OneCache* cache, size_t arena, const ClassPlan* of) {
        return in_own_class(cache, of), from_slabs(arena), Slot{};
      });
  replace(
      "SmallHeap::put_in",
      +[](void*, OneCache* cache, const ClassPlan* of) { in_own_class(cache, of); });
  replace(
      "Arenas::take", +[](void*, size_t arena, const ClassPlan* of, Slot*, size_t wanted) {
        proof_require(of == c && wanted == 1, "one slot is taken");
        return from_slabs(arena), slots_moved++, wanted;
      });
  replace(
      "Arenas::at", +[](void*, size_t arena, size_t index) {
        proof_require(index == c->index, "its own class is asked");
        return from_slabs(arena), &any_object<Arenas<Plan, Process>::Entry>("the class");
      });
  replace(
      "Arenas::give_back", +[](void*, const ClassPlan* of, Slot* slot, size_t count) {
        proof_require(of == c && count == 1 && slot->address == 16, "the slot goes back unmarked");
        slots_moved++;
      });
  replace(
      "SmallHeap::flush", +[](void*, OneCache* cache, const ClassPlan* of, size_t keep) {
        in_reach(cache).is_flushed |= of->index == c->index && keep == 0;
      });
  replace(
      "SmallHeap::pour", +[](void*, OneCache* from, OneCache* to, const ClassPlan* of) {
        proof_require(in_reach(from).is_flushed && from != to,
                      "a cache is flushed before it is merged");
        in_reach(from).is_empty |= of->index == c->index;
        in_reach(to).is_flushed = false;
      });
  replace("Cache::choose_next", +[](OneCache* cache) { in_reach(cache); });
  replace("Cache::start_over", +[](OneCache* cache) { in_reach(cache); });
}

void stand_in_for_the_registry() {
  replace(
      "ThreadRegistry::make_cache", +[]() -> OneCache* {
        proof_require(has_registry, "a cache is made under the lock");
        if (fresh->owner != Owner::kSpare || any_bool("memory is out")) return nullptr;
        return fresh->owner = Owner::kThread, fresh;
      });
  replace(
      "ThreadRegistry::retire_cache", +[](void*, OneCache* cache) {
        proof_require(has_registry && in_reach(cache).is_empty, "only an empty cache is spare");
        in_reach(cache).owner = Owner::kOthers;
      });
  replace(
      "ThreadRegistry::join", +[](void*, size_t choices) {
        proof_require(choices <= Plan::arenas, "a home is one of the plan's arenas");
        proof_assume(home < choices && home <= open_arenas());
        return registry().threads_[home]++, home;
      });
  replace(
      "ThreadRegistry::unclaimed", +[] {
        if (any_bool("all are claimed")) return Threads::kNoArena;
        proof_assume(!registry().claimed_[the_arena] && the_arena <= open_arenas());
        return the_arena;
      });
  replace(
      "Arenas::open_next", +[] {
        proof_require(has_registry && open_arenas() < kAllArenas, "arenas open under the lock");
        const bool opens = open_arenas() < Plan::arenas || any_bool("it opens");
        small->arenas.open_.store<kRelaxed>(open_arenas() + opens);
        return opens;
      });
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
        !thread->has_cache() || (phase == Phase::kRunning &&
                                 static_cast<Owned*>(thread->cache)->owner == Owner::kThread),
        "only a running thread has a cache");
  holds(given, phase != Phase::kRunning || is_watched, "a running thread is watched");
  for (const Owned* cache : {mine, parked, fresh, shared}) {
    holds(given, cache->owner != Owner::kThread || cache == thread->cache, "no cache is lost");
  }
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

Owned* any_cache(const char* name, Owner owner) {
  auto& cache = any_object<Owned>(name);
  cache.owner = owner, cache.is_flushed = cache.is_empty = false;
  return &cache;
}

void any_thread() {
  static ClassPlan of;
  of.index = static_cast<uint32_t>(any_below("class", Plan::class_count)), of.magazine = 1;
  of.has_twin = Plan::thread_caches && any_bool("it has a twin");
  c = &of;
  small = &any_object<Small>("small heap"), thread = &any_object<OneThread>("thread");
  small->arenas.open_.store<kRelaxed>(proof_any("open arenas", kAllArenas));
  home = any_below("its home", Plan::arenas), the_arena = any_below("its arena", kAllArenas);
  joins = proof_any("it has joined", 1), claims = proof_any("it has a claim", 1);
  is_watched = Linux::single_threaded() || any_bool("it is watched");
  const bool has_cache = Plan::thread_caches && any_bool("it has a cache");
  mine = any_cache("its cache", has_cache ? Owner::kThread : Owner::kOthers),
  parked = any_cache("a parked cache", Owner::kOthers);
  fresh = any_cache("a new cache", Owner::kSpare),
  shared = any_cache("the shared cache", Owner::kShared);
  has_cache ? void(thread->cache = mine) : thread->drop_cache();
  thread->signed_for = any_bool("it has signed in") ? &any_object<Left>("its entry") : nullptr;
  stand_in_for_the_locks(), stand_in_for_the_slots(), stand_in_for_the_registry();
  holds_of_the_thread(true);
}

}  // namespace

// The case is 0 for malloc's slow path, and 1 for free's.
PROOF thread_slow_path(size_t which) {
  any_thread();
  which == 0 ? void(small->take(*thread, *c))
             : small->put(*thread, *c, {16 + OneCache::kRemote, nullptr});
  proof_possible(thread->has_cache() == Plan::thread_caches, "a thread as the plan has them");
  proof_require(slots_moved == 1, "just one slot is taken or put");
  holds_of_the_thread(false);
}

PROOF thread_exit(size_t /*only*/) {
  any_thread();
  const bool runs = thread->phase == Phase::kRunning;
  proof_loop("SmallHeap::park", 0, [](bool given) {
    if (given) {  // caches are alike but for their names
      in_memory<OneCache*>("cache") = mine;
      mine->owner = Owner::kThread, parked->owner = Owner::kOthers;
      mine->is_flushed = mine->is_empty = false;
      small->arenas.open_.store<kRelaxed>(proof_any("open arenas", kAllArenas));
    }
    for (const Owned* cache : {mine, parked}) {
      holds(given, (cache->owner == Owner::kThread) == (cache == in_memory<OneCache*>("cache")),
            "it has just the cache that it is parking");
    }
    holds(given, !has_registry && joins == 1 && claims == thread->has_claim && home < open_arenas(),
          "and its place");
  });
  small->dismiss(*thread);
  proof_require(!runs || thread->phase == Phase::kEnded, "the thread has ended");
  holds_of_the_thread(false);
}

// What a thread left is taken back only once it has ended, and then its entry is spare.
PROOF roll_call(size_t /*only*/) {
  using Roll = RollCall<Plan, Process>;
  static Roll::Entry* entry;
  static const void* its_list;
  static bool is_cut;
  auto& roll = any_object<Roll>("roll call");
  entry = &any_object<Roll::Entry>("entry"), is_cut = any_bool("its lifeline is cut");
  its_list = any_bool("a thread is present") ? &roll.present_ : nullptr;
  const bool is_present = its_list != nullptr;
  const void* newcomer = as_pointer(proof_any("newcomer"));
  static constexpr auto member = [](void* list) { return list == its_list ? entry : nullptr; };
  replace("IndexList::front", +member), replace("IndexList::back", +member);
  replace(
      "IndexList::remove", +[](void* list) {
        proof_require(list == its_list, "it leaves its list"), its_list = nullptr;
      });
  replace(
      "IndexList::push_back", +[](void* list) {
        proof_require(its_list == nullptr, "it is on one list"), its_list = list;
      });
  replace("Lifeline::is_cut", +[] { return is_cut; });
  replace("Resources::allocate_metadata", +[]() -> void* { return nullptr; });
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
  if (which == 0) {
    const size_t choices = 1 + any_below("choices - 1", Plan::arenas);
    the_arena = any_below("an arena", Plan::arenas), claims = choices;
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
    const uint32_t before = threads->threads_[the_arena];
    const size_t joined = threads->join(choices);
    proof_require(joined < choices && joined <= open, "arenas come into use in order");
    proof_require(threads->threads_[the_arena] == before + (joined == the_arena),
                  "the thread is counted there");
    proof_require(the_arena >= choices || uint32_t(threads->threads_[joined] - 1) <= before,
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
  proof_require(found <= open && (found == kAllArenas || !threads->claimed_[found]),
                "it is unclaimed, and open or next to");
  proof_require(found == home || threads->claimed_[home], "a thread stays at home if it can");
}

}  // namespace temper
