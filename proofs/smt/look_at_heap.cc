// How the look comes by every cache, class, slab, large block and sample, and what it reports.
#include "canary_contracts.h"
#include "id_contracts.h"
#include "look.h"
#include "tree_contracts.h"

namespace temper {
namespace {

const void* held_lock;

void watch_the_locks() {
  rely_on_locks([](const void* mutex) { held_lock = mutex; },
                [](const void* /*mutex*/) { held_lock = nullptr; });
  rely_on_tries([](const void* mutex) { return held_lock = mutex, true; });
}

OneCache* any_address(const char* name) {
  return static_cast<OneCache*>(as_pointer(proof_any(name)));
}

}  // namespace

PROOF look_at_caches(size_t /*only*/) {
  struct Known {
    const OneCache* cache;
    const void* lock;
    bool is_owed;
  };
  static Known known[1 + 2 * Plan::arenas];
  static Walk others;
  static OneCache* other;
  any_look(), watch_the_locks();
  any_open_arenas();
  const size_t homes = min(state->small.arenas.open_count(), Plan::arenas);
  auto& small = state->small;
  this_thread.cache = any_address("its own cache");
  this_thread.home = static_cast<uint8_t>(any_below("home", Plan::arenas));
  const bool whole = look->effort_.whole;
  known[0] = {this_thread.cache, nullptr, this_thread.has_cache()};
  for (size_t i = 0; i < Plan::arenas; i++) {
    const OneCache *shared = small.shared_[i].cache.data_,
                   *parked = small.registry_.data_.parked_[i];
    known[1 + i] = {shared, &small.shared_[i].cache.mutex(),
                    shared != nullptr && (whole ? i < homes : i == this_thread.home)};
    known[1 + Plan::arenas + i] = {parked, &small.registry_mutex(), parked != nullptr && whole};
  }
  static bool is_known;
  other = &any_object<OneCache>("a listed cache");
  for (const Known& each : known) is_known |= each.is_owed && each.cache == other;
  others.next = as_address(small.registry_.data_.active_.front());
  proof_loop("ThreadRegistry::each_cache", 0, [](bool given) {
    others.turn(given, "cache", as_address(other), as_address(other->links.next));
    if (given) others.owed &= !is_known;
  });
  replace(
      "LastLook::look_at_cache", +[](void*, const OneCache* cache, Use use) {
        proof_require(look->steps_ == 2048, "the caches have steps of their own");
        if (use == Use::kRunning) {
          return others.serve(cache == other && held_lock == &state->small.registry_mutex(),
                              "a running thread's cache is read while it cannot be retired");
        }
        bool was_due = false;
        for (Known& each : known) {
          const bool is_next = each.is_owed & !was_due;
          const Use use_due = &each == known && !look->effort_.waits ? Use::kOwn : Use::kAtRest;
          proof_require(
              !is_next | ((cache == each.cache) & (held_lock == each.lock) & (use == use_due)),
              "its own comes first, and another is at rest only under its lock");
          each.is_owed &= was_due, was_due |= is_next;
        }
        proof_require(was_due, "no cache is looked at twice");
      });
  look->look_at_caches();
  for (const Known& each : known) proof_require(!each.is_owed, "no cache is missed");
  proof_require(others.has_ended == whole, "a whole look comes by those of running threads too");
}

namespace {

// One class stands for all. `before(n)` is how many of the first n have slots.
bool (*has_slots)(size_t index);
size_t watched, share_due, steps_at_start;
Walk over_classes;

size_t before(size_t index) { return index != 0 ? proof_ghost(0, index) % 256 : 0; }
void define_before(size_t index) {
  proof_assume(before(index + 1) == before(index) + has_slots(index));
}

void share_among(bool (*has)(size_t)) {
  has_slots = has, watched = any_below("a class", Plan::class_count);
  proof_loop("LastLook::share_out", 0, [](bool given) {
    if (given) proof_set_local("asked", proof_any("classes asked", Plan::class_count));
    const size_t asked = proof_local("asked"), left = proof_local("left");
    if (given && asked < Plan::class_count) define_before(asked);
    holds(given, asked <= Plan::class_count && left == before(asked), "it counts those with slots");
    const bool is_wanted = (&in_memory<uint8_t>("wanted"))[watched] == has_slots(watched);
    holds(given, watched >= asked || (is_wanted && left >= before(watched + 1)), "and notes each");
  });
  proof_loop("LastLook::share_out", 1, [](bool given) {
    over_classes.turn(given, "number", watched, watched + 1, Plan::class_count);
    const size_t index = proof_local("number"), left = before(Plan::class_count) - before(index);
    if (given) proof_set_local("left", left), define_before(watched);
    proof_require(proof_local("left") == left, "it counts the classes that are still to come");
    holds(given, look->steps_ <= steps_at_start, "steps are only spent");
    if (!given || over_classes.has_ended) return;
    Books books = Books::now();
    if (has_slots(watched)) share_due = books.share = look->steps_ / left;
    over_classes.owed = has_slots(watched) && books.goes_on();
  });
}

void serve_class(const ClassPlan* c) {
  over_classes.serve(c == &Plan::classes[watched] && look->share_ == share_due,
                     "each class has an equal share of what is left");
  const size_t steps = look->steps_;
  any_progress(), proof_assume(look->steps_ <= steps);
}

}  // namespace

// The case is 0 for the classes of a cache, and 1 for those of every arena.
PROOF look_at_classes(size_t which) {
  any_look(), watch_the_locks();
  if (which == 0) {
    if (!Plan::check_on_allocate) return;
    static OneCache* cache;
    static Use use;
    cache = &any_object<OneCache>("cache"), use = static_cast<Use>(any_below("use", 3));
    share_among(
        [](size_t i) { return (cache->bins_[i].count.get() | cache->bins_[i].held.get()) != 0; });
    replace(
        "LastLook::look_at_bin", +[](void*, OneCache* in, Use as, const ClassPlan* c) {
          proof_require(in == cache && as == use, "of its cache"), serve_class(c);
        });
    steps_at_start = look->steps_, look->look_at_cache(*cache, use);
    return proof_require(over_classes.has_ended, "every class has its turn");
  }
  static size_t open, kept;
  static ClassEntry* entries;
  static Walk over_arenas;
  any_open_arenas(), open = state->small.arenas.open_count();
  entries = &any_object<ClassEntry>("an arena", Plan::class_count * sizeof(ClassEntry));
  share_among([](size_t i) {
    const Slabs& slabs = entries[i].slabs.data_;
    const auto last = [&](List name) { return slabs.list(name).back(); };
    return (look->effort_.whole | last(List::kPartial) | last(List::kFull) | last(List::kWarm)) !=
           0;
  });
  replace("SizeClass::slab_with", +[] { return Slab<Plan>{}; });
  static size_t arena_due;
  replace(
      "Arenas::at", +[](void*, size_t arena, size_t index) {
        proof_require(arena == arena_due,
                      "the thread's own arena comes first, and then each other");
        return entries + index;
      });
  replace(
      "LastLook::look_at_class", +[](void*, const ClassPlan* c, const Slabs* slabs) {
        auto& locked = entries[watched].slabs;
        proof_require(slabs == &locked.data_ && held_lock == &locked.mutex(), "under its lock");
        serve_class(c);
      });
  over_classes.has_ended = true, look->steps_ = 0, kept = 4096;
  proof_loop("LastLook::look_at_slabs", 0, [](bool given) {
    over_arenas.count_up(given, "turn", open);
    holds(given, over_classes.has_ended && look->steps_ >= kept && look->steps_ <= 4096,
          "each arena leaves half of the steps to the rest");
    if (!given) return;
    kept = over_arenas.next < open ? look->steps_ / 2 : 0, steps_at_start = look->steps_ - kept;
    if (!over_arenas.has_ended) arena_due = (this_thread.arena + over_arenas.at) % open;
    over_classes = {}, over_arenas.owed = false;
  });
  look->look_at_slabs();
  proof_require(over_arenas.has_ended, "every arena has its turn");
}

PROOF look_at_lists(size_t /*only*/) {
  static constexpr List kOrder[] = {List::kPartial, List::kFull, List::kWarm, List::kQuarantine,
                                    List::kEmpty};
  static Walk walk;
  static size_t lists;
  static SlabId id;
  static SlabNode* node;
  static Slab<Plan> slab;
  static bool saw_blocks;
  any_look();
  const auto& slabs = any_object<Slabs>("class");
  slab = picked.slab = {&any_segment(), any_below("its stride", kMostSlabs)};
  node = &slab.node(), id = slab_id(slab), rely_on_ids();
  static constexpr auto require_the_end = [] {
    proof_require(lists == 0 || (!walk.owed && (walk.has_ended || !Books::now().goes_on())),
                  "it stops only at the end, or when it must");
  };
  replace(
      "SizeClass::list", +[](Slabs* of, List name) {
        require_the_end(),
            proof_require(name == kOrder[lists++], "slabs that have blocks come first");
        auto* const list = body<IndexList<SlabId>*>(of, name);
        return walk = {list->back(), 0, false, false}, list;
      });
  proof_loop("SizeClass::each_slab", 0, [](bool given) {
    walk.turn(given, "id", id, node->links.previous);
    if (given) walk.owed &= lists <= 3 || (node->mapped && !node->seal), saw_blocks = false;
  });
  static constexpr auto is_its = [](const ClassPlan* c, Slab<Plan> given) {
    return c == Plan::classes && given.segment == slab.segment && given.index == slab.index;
  };
  replace(
      "LastLook::look_at_blocks", +[](void*, const ClassPlan* c, Slab<Plan> given) {
        saw_blocks = is_its(c, given), any_progress();
      });
  replace(
      "LastLook::look_at_free_slots", +[](void*, const ClassPlan* c, Slab<Plan> given) {
        walk.serve(saw_blocks && is_its(c, given), "its blocks are read, and then its free slots");
        any_progress();
      });
  look->look_at_class(Plan::classes[0], slabs), require_the_end();
  proof_require(lists == (Plan::check_on_allocate && look->effort_.whole ? 5 : 3),
                "a whole look reads purged slabs too");
}

namespace {

size_t parts, naps, tries, entered;
Effort effort;

// With a lock that stays taken, for any number of tries.
void require_patience() {
  static bool was_taken;
  locking.on_acquire = [](const void*) { proof_require(effort.waits, "it waits only if it may"); };
  rely_on_tries([](const void* mutex) {
    if (mutex != &state->large.mutex()) return true;
    return tries++, was_taken = any_bool("the lock is free");
  });
  replace("Linux::pause", +[] {}), replace("SamplePool::each_overflowed", +[] {});
  replace(
      "LargeHeap::each_overflowed",
      +[] { proof_require(effort.waits || was_taken, "it reads only under the lock"), entered++; });
  static constexpr size_t kTries = Process::kSpins + 1;
  static constexpr auto nothing_yet = [](bool given) {
    holds(given, !was_taken && entered == 0, "it goes on only while it has not had the lock");
  };
  proof_loop("LastLook::locked", 0, [](bool given) {
    nothing_yet(given);
    holds(given,
          proof_local("naps") == naps && naps <= 100 && tries == kTries * naps &&
              (naps == 0 || (effort.nap != nullptr && !Linux::single_threaded())),
          "it naps a hundred times at most, and only if it may");
  });
  proof_loop("LastLook::locked", 1, [](bool given) {
    nothing_yet(given);
    const size_t spun = static_cast<uint32_t>(Process::kSpins - proof_local("spins"));
    holds(
        given,
        spun <= kTries && tries == kTries * naps + spun && (spun == 0 || !Linux::single_threaded()),
        "it spins for a while, unless it is the only thread");
  });
}

void require_it_tried() {
  const bool is_alone = Linux::single_threaded();
  const size_t rounds = effort.nap != nullptr ? 101 : 1;
  proof_require(
      entered == 1 || (!effort.waits && tries == (is_alone ? 1 : rounds * (Process::kSpins + 1))),
      "it passes over a lock only after all of its tries");
  proof_require(entered == 1 || is_alone || look->effort_.nap == nullptr, "and then naps no more");
}

Walk over_blocks, over_samples;
LargeBlock* block;
Sample* sample;
LargeBlock *lowest, *after_block;
size_t budget_due;

bool is_live(const LargeBlock& large) { return !large.freed && large.bytes != 0; }

void any_blocks_and_samples() {
  block = &any_object<LargeBlock>("a large block");
  over_blocks.next = as_address(lowest = any_node_or_none<LargeBlock>("the lowest"));
  after_block = any_node_or_none<LargeBlock>("the next above");
  rely_on_searches<LargeBlock>([](uintptr_t key) -> void* {
    proof_require(key == (entered != 0 ? block->key : 0), "it goes up from the bottom");
    return entered != 0 ? after_block : lowest;
  });
  proof_loop("LargeHeap::each_overflowed", 0, [](bool given) {
    if (!given) due.require(), proof_require(proof_local("spent") == budget_due, "it counts");
    over_blocks.turn(given, "at", as_address(block), as_address(after_block));
    if (!given) return;
    const size_t spent = proof_local("spent");
    due = Books::now(), entered = 1, budget_due = spent + (is_live(*block) ? 16 : 1);
    const bool is_spent = !effort.whole && spent >= 32 * 16;
    over_blocks.has_ended |= is_spent, over_blocks.owed &= is_live(*block) && !is_spent;
  });
  rely_on_inspection([](const LargeBlock* read) {
    using Canaries = LargeCanary<Plan, Process>;
    over_blocks.serve(read == block, "a live block is inspected");
    const auto finding = static_cast<Canaries::Finding>(any_bits("finding", 2));
    if (finding == Canaries::kBroken) due.note({Mistake::kOverflow, Misuse::kLarge, block->key});
    return finding;
  });

  static size_t most_due;
  sample = &any_object<Sample>("a sample"), sample->c = &any_object<ClassPlan>("its class");
  most_due = effort.whole ? SIZE_MAX : 32, over_samples.has_ended = !kSamples;
  with_pool([](auto& pool) { over_samples.next = as_address(pool.live_.back()); });
  proof_loop("SamplePool::each_overflowed", 0, [](bool given) {
    if (!given) due.require(), proof_require(proof_local("most") == most_due, "it counts");
    over_samples.turn(given, "sample", as_address(sample), as_address(sample->links.previous));
    if (!given) return;
    const size_t most = proof_local("most");
    due = Books::now(), most_due = most - 1;
    over_samples.has_ended |= most == 0, over_samples.owed &= most != 0;
  });
  replace(
      "SamplePool::is_surely_broken", +[](void*, Sample* read) {
        over_samples.serve(read == sample, "a live sample is inspected");
        const bool is_broken = any_bool("it is broken");
        if (is_broken) due.note({Mistake::kOverflow, sample->c->size, sample->start.get()});
        return is_broken;
      });
}

}  // namespace

// The case is 0 for the large blocks and the samples, 1 for a lock that stays taken, and 2 for the
// time before the heap starts.
PROOF look_at_blocks(size_t which) {
  any_process(which != 2), any_page_size();
  heap.root_.fixed_.thawed().checks.tagging.on_ = false;
  rely_on_tries([](const void*) { return true; });
  effort = {any_bool("it is whole"), any_bool("it waits"),
            any_bool("it may nap") ? +[] { naps++; } : nullptr};
  static bool spares;
  spares = heap.gave_whole_pages_.get() && !Linux::single_threaded();
  replace("LastLook::look_at_caches", +[] { parts++; });
  replace(
      "LastLook::look_at_slabs", +[](Look* self) {
        proof_require(self->effort_.spares_whole_pages == spares && self->damage_.blocks == 0,
                      "it spares the pages that another thread may shut");
        look = self, parts++, any_progress(), due = Books::now();
      });
  if (which == 0) any_blocks_and_samples();
  if (which == 1) {
    require_patience();
    replace(
        "Samples::pool",
        +[](void* samples) { body<void*>(samples), require_it_tried(), proof_stop(); });
  }
  const Damage damage = heap.look(this_thread, effort);
  if (which == 2)
    return proof_require(parts == 0 && damage.blocks == 0 && !damage.first, "there is none");
  proof_require(parts == 1 + Plan::check_on_allocate, "it looks at the caches and the slabs");
  const bool goes_further = Plan::canaries && !spares;
  if (which == 1) return goes_further ? require_it_tried() : void();
  proof_require(goes_further ? over_blocks.has_ended && over_samples.has_ended : entered == 0,
                "large blocks and samples are looked at, unless their pages are spared");
  proof_require(damage.blocks == due.damage.blocks &&
                    damage.first.address == due.damage.first.address &&
                    damage.first.mistake == due.damage.first.mistake,
                "it gives what it found");
}

// The case is 0 for temper_check_heap, and 1 for the end of the process.
PROOF look_and_report(size_t which) {
  static Damage damage;
  static bool at_exit, was_flushed;
  static void (*handler)(void*);
  static constexpr bool kWhole = Plan::exit_check == ExitCheck::kWhole;
  any_process(true), damage = any_object<Damage>("damage"), at_exit = which == 1;
  if (at_exit && (Plan::exit_check == ExitCheck::kOff || !Plan::abort_on_misuse)) return;
  replace(
      "Heap::look", +[](void*, OneThread* thread, Effort asked) {
        proof_require(thread == &this_thread && asked.whole == (!at_exit || kWhole) &&
                          asked.waits == !at_exit && (asked.nap != nullptr) == (at_exit && kWhole),
                      "at exit it is as whole as the config says, and waits for no lock");
        return entered++, damage;
      });
  const auto flush =
      +[] { return proof_require(bool(damage.first), "for a report"), was_flushed = true, 0; };
  replace("fcloseall", flush), replace("fflush", flush);
  replace(
      "Process::report", +[](Misuse misuse) {
        proof_require(Plan::abort_on_misuse && misuse && misuse.mistake == damage.first.mistake &&
                          misuse.address == damage.first.address && was_flushed == at_exit,
                      "the first damage is reported, at exit after the program's own output");
        proof_stop();
      });
  replace(
      "__cxa_atexit", +[](void (*function)(void*), void*, void* library) {
        proof_require(library == nullptr && entered == 0,
                      "it runs after every library's destructors");
        return any_bool("it is refused") ? -1 : (handler = function, 0);
      });
  if (at_exit) {
    call<void>("_ZN6temper12_GLOBAL__N_16AtExitILb1EE8destructEvQT_");
    if (handler != nullptr) handler(nullptr);
  } else {
    proof_require(call<size_t>("temper_check_heap") == damage.blocks, "it gives the count");
  }
  proof_require(entered == 1 && !(Plan::abort_on_misuse && damage.first),
                "no damage goes unreported");
}

}  // namespace temper
