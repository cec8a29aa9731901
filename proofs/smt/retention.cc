// How much free memory stays, as docs/architecture.md has it, and how the rest goes back.
#include "process.h"
#include "statistics_contracts.h"

namespace temper {
namespace {

using Kept = Retention<Plan>;

constexpr uint64_t kHalfTime = Plan::retain_seconds * 500;

struct Figures {
  bool operator==(const Figures&) const = default;

  [[nodiscard]] size_t floor() const { return Plan::retain_min + asked; }
  [[nodiscard]] size_t allowance(size_t live) const {
    const size_t below_peak = excess(peak + min(slack, peak / 8), live);
    return min(floor() + min(live + learned, below_peak), Plan::retain_max);
  }
  [[nodiscard]] bool is_over() const { return retained > allowance(excess(resident, retained)); }

  size_t resident, retained, peak, learned, slack, asked, unused;
  uint64_t period_start, looked;
};

Kept& kept() { return state->resources().retention; }

Figures figures() {
  const Kept& k = kept();
  return {k.resident_.value_, k.retained_.value_,    k.peak_.get(),
          k.learned_.get(),   k.slack_.get(),        k.asked_.get(),
          k.unused_.get(),    k.period_start_.get(), k.looked_.get()};
}

bool are_sound(const Figures& f) {
  return (f.resident | f.retained | f.peak | f.learned | f.slack | f.unused) < kAddresses &&
         (f.period_start | f.looked) < kAddresses && f.asked <= Plan::retain_max - Plan::retain_min;
}

Figures any_figures() {
  any_process(true);
  proof_assume(are_sound(figures()));
  return figures();
}

}  // namespace

PROOF retention_figures(size_t which) {
  Figures due = any_figures();
  const size_t bytes = which == 8 ? proof_any("bytes") : any_bits("bytes", 56);
  const auto gain = [&] {
    due.resident += bytes, due.peak = max(due.peak, excess(due.resident, due.retained));
  };
  const auto reuse = [&] { due.retained -= bytes, due.unused = min(due.unused, due.retained); };
  if (which == 0) kept().gained(bytes), gain();
  if (which == 1) kept().lost(bytes), due.resident -= bytes;
  if (which == 2) kept().retain(bytes), due.retained += bytes;
  if (which == 3) kept().reuse(bytes), reuse();
  if (which == 4) kept().gained_idle(bytes), due.retained += bytes, gain();
  if (which == 5) kept().lost_idle(bytes), due.resident -= bytes, reuse();
  if (which == 6) {
    kept().regret(bytes), due.learned = min(due.learned + bytes, Plan::retain_max / 2);
    due.slack = min(due.slack + bytes / 16, Plan::retain_max);
  }
  if (which == 7) kept().unlearn(), due.learned = due.slack = due.peak = 0;
  if (which == 8) {
    kept().keep_at_least(bytes);
    due.asked = min(max(bytes, Plan::retain_min), Plan::retain_max) - Plan::retain_min;
  }
  if (which == 9) {
    proof_require(
        kept().above_floor() == (due.retained > due.floor()) && kept().over() == due.is_over(),
        "what is retained is held to the allowance");
    const size_t live = excess(due.resident, due.retained + bytes);
    proof_require(kept().over_if_idle(bytes) == (bytes > due.allowance(live)),
                  "memory that would fall idle no longer counts as live");
  }
  if (which == 10) {
    const uint64_t now = any_bits("now", 56);
    const bool is_due = kHalfTime != 0 && now >= due.period_start + kHalfTime;
    const size_t stale = now >= due.looked + kHalfTime ? due.retained : due.unused;
    const size_t staying = is_due ? max(due.floor(), excess(due.retained, stale)) : SIZE_MAX;
    proof_require(kept().age(now) == staying, "what lay idle for a period goes, down to the floor");
    due.looked = max(due.looked, now);
    if (is_due) {
      due.period_start = now, due.unused = due.retained, due.learned = excess(due.learned, stale);
      due.slack = excess(due.slack, stale);
    }
  }
  proof_require(figures() == due, "the figures follow, and no other changes");
}

namespace {

ClassEntry *watched, *other;
size_t classes, watched_number, staying;
bool is_trimming, was_flushed;
Figures at_first;

Stash<Plan>& stash() { return state->large.data_.stash_; }

// Returning memory changes what is resident and retained alike, and so not the live heap.
void goes_back() {
  const size_t bytes = any_bits("bytes that go back", 56);
  proof_assume(bytes <= min(kept().retained_.value_, kept().resident_.value_));
  kept().retained_.value_ -= bytes, kept().resident_.value_ -= bytes;
}

void require_a_reason() {
  proof_require(is_trimming
                    ? was_flushed
                    : (staying == SIZE_MAX ? figures().is_over() : figures().retained > staying),
                "memory goes back only while it is over the allowance, or stale");
  goes_back();
}

bool has_aged;

bool has_warm_slab() { return watched_number < classes && watched->has_warm_slab.get(); }

void while_returning(bool given) {
  const Figures now = figures();
  holds(given,
        now.retained <= now.resident && now.resident <= at_first.resident &&
            now.resident - now.retained == at_first.resident - at_first.retained,
        "the live heap stays as it is");
}

void between_extents(bool given) {
  while_returning(given);
  holds(given, !has_aged || figures().retained <= staying || !has_warm_slab(),
        "of what is stale, the slabs go first");
}

void between_classes(bool given) {
  while_returning(given);
  holds(given, has_aged || !figures().is_over() || stash().empty(),
        "of what is over the allowance, the stash goes first");
  const size_t index = proof_local("index"), passed = proof_local("passed");
  const size_t hand = index < classes ? index : 0;
  const size_t behind = hand - watched_number + (watched_number < hand ? 0 : classes);
  holds(given, passed <= classes, "it goes round once");
  holds(given, !has_warm_slab() || behind > passed, "it passes no class that has a warm slab");
}

}  // namespace

// The case is 0 for the end of a slow path, and 1 for malloc_trim.
PROOF retention_return(size_t which) {
  at_first = any_figures(), classes = any_open_arenas();
  proof_assume(at_first.retained <= at_first.resident);
  watched = &any_object<ClassEntry>("a class"), other = &any_object<ClassEntry>("another");
  watched_number = any_bits("its number", 16);
  staying = SIZE_MAX;
  replace(
      "Arenas::nth", +[](void*, size_t number) {
        proof_require(number < classes, "it keeps to the open arenas");
        return number == watched_number ? watched : other;
      });
  replace(
      "Arenas::purge_one", +[](ClassEntry* entry) {
        require_a_reason(), entry->has_warm_slab.set(any_bool("it has another"));
        return Misuse{};
      });
  replace(
      "LargeHeap::drop_oldest", +[] {
        proof_require(!stash().empty(), "there is an extent to drop");
        require_a_reason(), stash().count_--;
      });
  replace("CoarseClock::milliseconds", +[] { return any_bits("now", 56); });
  static constexpr auto is_all_gone = [] { return stash().empty() && !has_warm_slab(); };
  replace(
      "Retention::age", +[](void* self, uint64_t now) {
        proof_require(!figures().is_over() || is_all_gone(), "what is over the allowance goes");
        has_aged = true;
        return staying = body<size_t>(self, now);
      });
  proof_loop("LargeHeap::drop_stash_while", 0, between_extents);
  proof_loop("Arenas::purge_while", 0, between_classes);
  if (which == 0) {
    state->settle();
    proof_require(has_aged == (Kept::kOn && at_first.retained > at_first.floor()),
                  "the clock is read just while more than the floor is retained");
    return proof_require(figures().retained <= staying || is_all_gone(), "what is stale goes");
  }
  static Statistics now;
  static bool dropped_vacancies;
  is_trimming = true, now = any_object<Statistics>("statistics");
  proof_assume((now.small_retained | now.large_retained) < kAddresses);
  replace(
      "SmallHeap::flush_caches", +[](void*, OneThread* thread, bool quarantines) {
        proof_require(thread == &this_thread && !quarantines, "the quarantines stay");
        was_flushed = true;
      });
  rely_on_statistics(&now);
  on_counting = [] {
    proof_require(was_flushed && figures().retained == at_first.retained,
                  "what is retained is counted once the magazines are empty, before it goes");
  };
  replace("LargeHeap::drop_vacancies", +[](void*, bool pressed) { dropped_vacancies = !pressed; });
  const int result = call<int>(TEMPER_ENTRY(malloc_trim), proof_any("pad"));
  proof_require(result == (now.small_retained != 0 || now.large_retained != 0),
                "it says whether any memory was retained");
  proof_require(is_all_gone() && dropped_vacancies, "all of it goes");
  proof_require((figures().learned | figures().peak | stash().credit_ | stash().dropped_) == 0,
                "and what was learnt with it");
}

}  // namespace temper
