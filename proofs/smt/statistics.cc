// The heap's figures: how they are added up, and the forms in which a program gets them.
#include <cerrno>
#include <climits>
#include <new>

#include "os/line.h"
#include "process.h"
#include "statistics_contracts.h"
#include "walk.h"

namespace temper {
namespace {

constexpr size_t kFigures = sizeof(Statistics) / sizeof(size_t);

size_t figure(const Statistics& of, size_t number) { return (&of.small_in_use)[number]; }

bool are_same(const Statistics& a, const Statistics& b) {
  bool same = true;
  for (size_t i = 0; i < kFigures; i++) same &= figure(a, i) == figure(b, i);
  return same;
}

// At the start of a turn the total may be anything, and is then due to grow by that turn's share.
Statistics *total, due;
size_t slots_due, classes;
Walk over_classes, over_caches;
ClassEntry* entry;
OneCache* cache;

void between_classes(bool given) {
  if (!given) proof_require(are_same(*total, due), "each class adds its figures");
  over_classes.count_up(given, "index", classes);
  if (!given) return;
  due = *total;
  if (over_classes.has_ended) return;
  const Slabs& slabs = entry->slabs.data_;
  due.small_blocks += slabs.taken_, due.small_in_use += slabs.taken_ * slabs.c_->size;
  due.small_retained += slabs.list(List::kWarm).size() * slabs.c_->slab_bytes;
  due.small_mapped += size_t{slabs.mapped_} * slabs.c_->slab_bytes;
}

size_t* counted_slots;

void between_caches(bool given) {
  if (!given) {
    proof_require(are_same(*total, due) && *counted_slots == slots_due,
                  "each cache adds its slots");
  }
  over_caches.turn(given, "cache", as_address(cache), as_address(cache->links.next));
  if (!given) return;
  due.small_cached = total->small_cached, slots_due = *counted_slots, over_caches.owed = false;
  if (over_caches.has_ended) return;
  for (const ClassPlan& c : Plan::classes) {
    const size_t slots =
        size_t{cache->bins_[c.index].count.get()} + cache->bins_[c.index].held.get();
    slots_due += slots, due.small_cached += slots * c.size;
  }
}

}  // namespace

PROOF statistics_sums(size_t /*only*/) {
  const bool has_started = any_bool("the heap has started");
  any_process(has_started), classes = any_open_arenas();
  entry = &any_object<ClassEntry>("a class"), cache = &any_object<OneCache>("a cache");
  entry->slabs.data_.c_ = &any_object<ClassPlan>("its plan");
  replace(
      "Arenas::nth", +[](void*, size_t number) {
        return over_classes.serve(number == over_classes.at, "each class has its turn"), entry;
      });
  proof_loop("Arenas::each_class", 0, between_classes);
  over_caches.next = as_address(state->small.registry_.data_.active_.front());
  struct Closure {
    size_t* slots;
    Statistics* statistics;
  };
  replace(
      "ThreadRegistry::each_cache",
      +[](void* registry, Closure visit) { counted_slots = visit.slots, body(registry, visit); });
  proof_loop("ThreadRegistry::each_cache", 0, between_caches);
  total = &any_object<Statistics>("total");
  rely_on_statistics(), proof_subject("State::statistics");
  new (total) Statistics(heap.statistics());
  if (!has_started) return proof_require(are_same(*total, {}), "before the start all is 0");

  proof_require(over_classes.has_ended && over_caches.has_ended, "each walk comes to its end");
  due.small_blocks = excess(due.small_blocks, slots_due);
  due.small_in_use = excess(due.small_in_use, due.small_cached);
  with_pool([](const auto& pool) {
    due.small_blocks += pool.live_.size();
    for (const ClassPlan& c : Plan::classes) {
      const size_t live = pool.live_in_[c.index];
      due.small_in_use += live * c.size,
          due.small_mapped += live * round_up(c.size, Plan::page_size);
    }
  });
  const Blocks& large = state->large.data_;
  due.large_blocks += large.blocks_, due.large_in_use += large.bytes_;
  due.large_quarantined += large.registry_.held_bytes_, due.large_retained += large.stash_.bytes_;
  due.metadata = state->resources().supply_.data_.pool.used_;
  due.guard_mappings = state->resources().pages.spent_.value_;
  due.guards_thinned = state->resources().pages.thinned_.value_;
  proof_require(are_same(*total, due), "cached slots are not in use; samples and large blocks are");
}

namespace {

Statistics now;
size_t printed[10], count, writes, length;
const Line* line;

template <class Number>
void require_mallinfo(const char* symbol, size_t most) {
  const auto info = call<Mallinfo<Number>>(symbol);
  const auto is = [&](Number field, size_t value) { return size_t(field) == min(value, most); };
  proof_require(is(info.arena, now.small_mapped) && is(info.hblks, now.large_blocks) &&
                    is(info.hblkhd, now.large_in_use) && is(info.fsmblks, now.small_cached) &&
                    is(info.uordblks, now.small_in_use) &&
                    is(info.fordblks, excess(now.small_mapped, now.small_in_use)) &&
                    is(info.keepcost, now.small_retained + now.large_retained) &&
                    (info.ordblks | info.smblks | info.usmblks) == 0,
                "each field has its figure, or the most that it can hold");
}

template <class... Numbers>
void require_printed(Numbers... numbers) {
  size_t at = 0;
  proof_require(writes == 1 && count == sizeof...(numbers) && (... && (printed[at++] == numbers)),
                "it prints its figures, in their order");
}

void writes_line(const char* text, size_t bytes) {
  proof_require(text == line->text() && bytes == line->length(), "the whole text is written");
  proof_require(bytes + count * 20 <= sizeof line->text_, "it would hold the longest numbers");
  writes++, length = bytes;
}

}  // namespace

PROOF statistics_forms(size_t which) {
  any_process(true), now = any_object<Statistics>("statistics");
  rely_on_statistics(&now);
  replace(
      "Line::digits", +[](Line* to, size_t number, size_t base) {
        proof_require(base == 10, "figures are decimal");
        return line = to, printed[count++] = number, to;
      });
  const size_t system = now.small_mapped + now.large_in_use + now.large_retained;
  if (which == 0) require_mallinfo<int>(TEMPER_ENTRY(mallinfo), INT_MAX);
  if (which == 1) require_mallinfo<size_t>(TEMPER_ENTRY(mallinfo2), SIZE_MAX);
  if (which == 2) {
    const size_t size = proof_any("size"), bytes = min(size, sizeof now),
                 at = any_bits("a byte", 8);
    const auto* result = &any_object<char>("result", bytes);
    proof_require(call<size_t>(TEMPER_ENTRY(temper_stats), result, size) == bytes &&
                      (at >= bytes || result[at] == reinterpret_cast<char*>(&now)[at]),
                  "a program gets as many of the figures as it knows of");
  }
  if (which == 3) {
    replace("Linux::write_error", writes_line);
    call<void>(TEMPER_ENTRY(malloc_stats));
    require_printed(system, now.small_in_use + now.large_in_use, now.large_blocks, now.large_in_use,
                    now.guard_mappings, now.guards_thinned);
  }
  if (which == 4) {
    static size_t stream, taken;
    stream = proof_any("stream"), taken = proof_any("bytes that it takes");
    replace(
        "fwrite", +[](const char* text, size_t size, size_t items, size_t to) {
          proof_require(size == 1 && to == stream, "it writes to the program's stream");
          return writes_line(text, items), taken;
        });
    const auto options = static_cast<int>(any_bits("options", 32));
    const int result = call<int>(TEMPER_ENTRY(malloc_info), options, stream);
    if (options != 0) {
      return proof_require(result == -1 && error_number == EINVAL && writes == 0,
                           "it has no options");
    }
    proof_require(result == (taken == length ? 0 : -1), "a short write is a failure");
    require_printed(now.small_blocks, now.small_in_use, now.small_cached,
                    excess(now.small_mapped, now.small_in_use), now.large_blocks, now.large_in_use,
                    system, now.guard_mappings, now.guards_thinned);
  }
}

}  // namespace temper
