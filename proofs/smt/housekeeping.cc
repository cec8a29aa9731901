// Returning idle memory, malloc_trim and a thread's end keep the heap's invariant.
#include "any_arenas.h"
#include "heap_contracts.h"
#include "statistics_contracts.h"

namespace temper {
namespace {

constexpr size_t kAllClasses = kAllArenas * Plan::class_count;

OneState* state;
OneThread* thread;
Tracked before;

void holds_of_findings(bool given) {
  holds(given, !Plan::abort_on_misuse || !last_purged, "no finding goes unreported");
}

void between_classes(bool given) {
  holds_of_findings(given);
  holds(given, held_lock == nullptr && tracked.is_as(before), "no slot changes hands");
}

void in_turn(bool given, const char* counter) {
  if (given) proof_set_local(counter, proof_any("a class's number", kAllClasses));
  holds(given, proof_local(counter) <= kAllClasses, "it keeps to the classes");
  between_classes(given);
}

void any_heap() {
  choose_class(Plan::class_count);
  state = &any_object<OneState>("state"), thread = &any_object<OneThread>("thread");
  heap.root_.fixed_.thawed().state.store<kRelaxed>(state);
  stand_in_for_classes(state->small.arenas);
  state->small.arenas.hand_.set(proof_any("where the last sweep stopped", kAllClasses));
  thread->cache = &any_object<OneCache>("cache");
  track_any_slot(thread->cache), before = tracked;
  rely_on_slow_paths(), rely_on_statistics();
  replace("State::settle", state_settle), replace("State::purge_all", state_purge_all);
  replace("State::give_up_idle", state_give_up_idle);
  replace("SizeClass::purge_warm_slab", class_purge);
  replace("SizeClass::unmap_purged", class_unmap_purged);
  replace("CoarseClock::milliseconds", +[] { return proof_any("the time"); });
  replace(
      "Process::report", +[](Misuse misuse) {
        proof_require(misuse && misuse.mistake == last_purged.mistake &&
                          misuse.address == last_purged.address && held_lock == nullptr,
                      "what a purge finds is reported, with no lock held");
        proof_stop();
      });
  for (const char* name :
       {"LargeHeap::drop_stash_while", "LargeHeap::drop_vacancies", "SamplePool::give_up_idle"}) {
    replace(name, +[] {});
  }
  proof_loop("Arenas::purge_while", 0, [](bool given) { in_turn(given, "index"); });
  proof_loop("Arenas::purge_class", 0, [](bool given) { in_turn(given, "arena"); });
  proof_loop("Arenas::purge_class", 1, between_classes);
}

}  // namespace

// The case is 0 for the end of a slow path, 1 for the same with a class, and 2 for a whole purge.
PROOF heap_purges(size_t which) {
  any_heap();
  if (which == 2) {
    proof_subject("State::purge_all"), state->purge_all();
  } else {
    settled_class = which == 1 ? the_class : nullptr;
    proof_subject("State::settle"), which == 1 ? state->settle(*the_class) : state->settle();
  }
  between_classes(false);
  proof_require(state->small.arenas.hand_.get() <= kAllClasses, "a sweep stops at a class");
}

PROOF heap_gives_up(size_t /*only*/) {
  any_heap();
  on_flushing_caches = [](bool /*quarantines*/) {
    proof_require(held_lock == nullptr, "no lock is held");
  };
  proof_loop("Arenas::each_class", 0, [](bool given) {
    if (given) proof_set_local("index", proof_any("a class's number", kAllClasses));
    holds(given, held_lock == nullptr && proof_local("index") <= kAllClasses,
          "it keeps to the classes");
    holds(given, is_free(before) ? is_free(tracked) : tracked.is_as(before),
          "only free slots move");
    holds_of_the_heap(given, *thread);
  });
  proof_subject("State::give_up_idle"), state->give_up_idle(*thread, any_bool("quarantines too"));
}

// The case is 0 for malloc_trim, and 1 for a thread's end.
PROOF heap_tidies(size_t which) {
  any_heap(), holds_of_the_heap(true, *thread);
  on_flushing_caches = [](bool quarantines) { proof_require(!quarantines, "quarantines stay"); };
  static bool was_served;
  holds_of_the_rest = [](bool /*given*/) { was_served = true; };
  proof_begin();
  which == 0 ? void(heap.trim(*thread)) : heap.thread_exits(*thread);
  proof_end(), permit_all_before(thread->cache),
      proof_permit(thread->cache, sizeof(OneCache), false);
  proof_footprint("a bin changes only by its contracts");
  proof_require(was_served, "the thread's caches are flushed, or it is dismissed");
  holds_of_the_heap(false, *thread);
  proof_require(is_free(before) ? is_free(tracked) : tracked.is_as(before),
                "only free slots change hands");
}

}  // namespace temper
