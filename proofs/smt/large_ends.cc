// What becomes of freed large blocks and kept pages keeps the invariant, whichever calls fail.
// Each case is the kernel's page size, plus any number of its own.
#include "large_contracts.h"

namespace temper {
namespace {

Record *subject, *below, *above;

// A record next to the subject's in the tree. It is taken only if it is a vacancy.
Record* any_neighbour() {
  Record& record = any_record();
  proof_assume(is_in_order(record));
  record.in_tree = any_bool("it exists");
  if (record.in_tree && record.bytes == 0) hand_over(true, record, Role::kVacant);
  return &record;
}

LargeBlock* if_there(Record* record) { return record->in_tree ? record : nullptr; }

void stand_in_for_the_oldest() {
  replace("Retirement::dispose", retirement_dispose);
  replace(
      "IndexList::nth", +[](IndexList<LargeBlock*>* list, size_t position) -> LargeBlock* {
        proof_require(list == &large->registry_.quarantine_ && position < list->size(),
                      "the quarantine has such an entry");
        proof_require(position <= Plan::large_quarantine_random &&
                          (position + 1 < list->size() || position == 0),
                      "one of the oldest leaves, and never the newest while another is there");
        return hand_over(true, *subject, Role::kHeld), subject;
      });
}

// A loop whose every turn starts and ends with the lock's invariant.
void between_turns(bool given) {
  if (!given) return give_back(*subject), hand_over_counts(false), require_no_leak();
  watched = page_at(any_pages("the watched page", 56)), second = {};
  forget_the_kernel(), hand_over_counts(true);
  static_cast<Span&>(*subject) = any_span();
  subject->is_taken = false;
}

void start(size_t page) {
  any_large_heap(page);
  hand_over_counts(true);
  subject = &any_record();
}

size_t room;

}  // namespace

PROOF large_retire(size_t page) {
  start(page), take_subject(*subject, Role::kLoose);
  static Range body_before;
  body_before = subject->body();
  static const auto require_closed = [] {
    if (!watched.is_in(body_before) || !watched.own) return;
    proof_require(watched.traps() || !has_gone_well(), "a freed block traps");
    proof_require(
        watched.traps() || watched.zero || !Plan::wipe_on_free || kernel.refused_to_replace,
        "or else it is zero");
  };
  replace("Retirement::dispose", retirement_dispose);
  replace("Retirement::shorten", retirement_shorten);
  replace(
      "Registry::hold", +[](void* of, LargeBlock* block) {
        body(of, block), require_closed(), give_back(*subject);
        body_before = {};
      });
  replace("Retirement::retire", retirement_retire);
  proof_subject("Retirement::retire");
  large->retirement_.retire(*subject, large->random_);
  proof_require(body_before.bytes == 0 || OneRetirement::kMostHeld == 0 || !has_gone_well(),
                "a freed block goes into quarantine");
  require_closed(), between_turns(false);
}

PROOF large_dispose(size_t page) {
  any_large_heap(page);
  hand_over_counts(true);
  const Counts before = elsewhere;
  take_subject(*(subject = &any_record()), Role::kLoose);
  below = any_neighbour(), above = any_neighbour();
  proof_assume(below->end <= subject->start && subject->end <= above->start);
  replace(
      "AvlTree::floor", +[](void*, uintptr_t key) {
        proof_require(key + 1 == subject->key, "the neighbour below is looked up");
        return if_there(below);
      });
  replace("AvlTree::above", +[] { return if_there(above); });
  replace("Retirement::dispose", retirement_dispose);
  proof_subject("Retirement::dispose");
  const bool gone = large->retirement_.dispose(*subject);
  proof_possible(subject->is_vacancy() && subject->in_tree && !below->in_tree, "a vacancy");
  for (Record* record : {subject, below, above}) give_back(*record);
  hand_over_counts(false), require_no_leak();
  proof_require(elsewhere.held == before.held + !gone, "no other block is let go");
}

PROOF large_shorten(size_t page) {
  start(page), stand_in_for_the_oldest();
  large->retirement_.proven_room_ = any_bits("proven room", 58);
  replace(
      "Retirement::room", +[](OneRetirement* of) {
        room = body<size_t>(of);
        const size_t wanted = min(large->registry_.held_bytes(), Plan::large_quarantine_bytes);
        proof_require(room <= Plan::large_quarantine_bytes && (room >= wanted || kernel.refused),
                      "the quarantine has its bytes, unless addresses are short");
        return room;
      });
  replace(
      "Registry::let_go", +[](OneRegistry* of, size_t position) {
        proof_require(of->held() > OneRetirement::kMostHeld || of->held_bytes() > room,
                      "the quarantine is left only when it is full");
        return body<LargeBlock*>(of, position);
      });
  proof_loop("Retirement::shorten", 0, between_turns);
  replace("Retirement::shorten", retirement_shorten);
  proof_subject("Retirement::shorten");
  large->retirement_.shorten(large->random_);
  proof_require(kernel.refused || (large->registry_.held() <= OneRetirement::kMostHeld &&
                                   large->registry_.held_bytes() <= room),
                "the quarantine ends within its limits");
  between_turns(false);
}

// At a limit or a trim. The case adds 0 for the quarantine, 1 for vacancies and 2 for kept pages.
PROOF large_drop(size_t which) {
  start(which / 4 * 4);
  if (which % 4 == 0) {
    stand_in_for_the_oldest();
    proof_loop("Retirement::drop_quarantine", 0, [](bool given) {
      between_turns(given);
      holds(given,
            kernel.refused ? proof_local("left") <= elsewhere.held
                           : proof_local("left") == elsewhere.held,
            "those that are left are held");
    });
    large->drop_quarantine();
    proof_require(kernel.refused || large->registry_.held() == 0, "the quarantine is emptied");
  } else if (which % 4 == 1) {
    replace("Retirement::must_stay", +[] { return any_bool("a hole is one too many"); });
    replace(
        "Registry::above", +[]() -> LargeBlock* {
          if (any_bool("it was the last")) return nullptr;
          if (subject->bytes == 0) hand_over(true, *subject, Role::kVacant);
          return subject;
        });
    proof_loop("Retirement::drop_vacancies", 0, between_turns);
    large->drop_vacancies(any_bool("memory is out"));
  } else {
    proof_assume(!large->stash_.empty());
    large->drop_oldest();
  }
  between_turns(false);
}

// Invariant: `bytes_` is the sum of the extents, each of which has two pages or more. The case adds
// 0 to add an extent, 1 to take the oldest, and 2 to take one for a block.
PROOF large_stash(size_t which) {
  kernel.page = which / 4 * 4;
  static Stash<Plan>* stash;
  static Range* old;
  stash = &any_object<Stash<Plan>>("stash");
  old = &any_object<Range>("its extents at first", sizeof stash->extents_);
  __builtin_memmove(stash->extents_, old, sizeof stash->extents_);
  const size_t count = stash->count_ = proof_any("extents", Plan::stash_length);
  const size_t bytes = stash->bytes_, place = any_below("place", Plan::stash_length);
  const auto is_extent = [](Range range) {
    return is_whole_pages(range) && range.bytes >= 2 * kernel.page;
  };
  const auto is = [](Range a, Range b) { return a.start == b.start && a.bytes == b.bytes; };
  if (which % 4 == 0) {
    const Range extent = {proof_any("start"), proof_any("bytes")};
    proof_assume(!stash->full());
    stash->add(extent);
    proof_require(stash->count_ == count + 1 && stash->bytes_ == bytes + extent.bytes,
                  "it is counted");
    return proof_require(
        place > count || is(stash->extents_[place], place == count ? extent : old[place]),
        "it is the newest, and the others stay");
  }
  static size_t taken;
  static Range whole;
  whole = {any_pages("start", 56), any_pages("bytes", 56)};
  proof_assume(is_extent(whole));
  replace(
      "Stash::take", +[](void* of, size_t index) {
        proof_require(index < stash->count_, "there is such an extent");
        stash->extents_[index] = whole;  // any extent, as the search saw any
        return body<Range>(of, taken = index);
      });
  // It runs as it is. All that matters of its result is easier to follow than its bits.
  replace(
      "floor_power_of_two", +[](size_t number) {
        const size_t power = body<size_t>(number);
        proof_require(power % kernel.page == 0 && power != 0 && power <= number,
                      "it is some pages");
        return kernel.page + any_pages("a power of two", 58);
      });
  proof_loop("Stash::take_for", 0, [](bool given) {
    holds(given, proof_local("best") < stash->count_, "the best is an extent");
  });
  proof_assume(count != 0);
  const size_t wanted = 2 * kernel.page + any_pages("wanted", 57);
  const Range got = which % 4 == 1 ? stash->take_oldest() : stash->take_for(wanted);
  const Range rest = between(got.end(), whole.end());
  proof_require(is_extent(got) && got.start == whole.start && got.bytes <= whole.bytes &&
                    (which % 4 == 2 || taken == 0),
                "it is the start of an extent");
  proof_require(stash->bytes_ == bytes - got.bytes && stash->count_ == count - (rest.bytes == 0),
                "the counts follow");
  proof_require(rest.bytes == 0 || (is_extent(rest) && is(stash->extents_[count - 1], rest)),
                "the rest of it stays");
  proof_require(place + 1 >= count || is(stash->extents_[place], old[place + (place >= taken)]),
                "the others stay, in their order");
}

}  // namespace temper
