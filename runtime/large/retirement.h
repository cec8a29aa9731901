// The addresses of freed large blocks: their time in quarantine, and then their end.
//
// Unmapping a span between two others makes two mappings of one. When mappings are short, such a
// span stays as a vacancy instead, with no pages, until a new block takes it or a neighbour goes.
#pragma once

#include "large/registry.h"

namespace temper {

template <class Plan, class Os>
class Retirement {
 public:
  static constexpr size_t kMostHeld = Plan::large_quarantine_length + Plan::large_quarantine_random;

  void bind(Registry<Plan, Os>& registry, Pages<Plan, Os>& pages) {
    registry_ = &registry;
    pages_ = &pages;
  }

  void retire(LargeBlock& block, typename Os::Random& random) {
    const bool closed = kMostHeld != 0 && spans().close(block);
    if (closed) {
      if (block.all().bytes > Plan::large_quarantine_bytes) cut_to_head(block);
      registry_->hold(block);
    } else if (!dispose(block)) {
      if (!spans().close(block)) spans().abandon(block);
      return;
    }
    shorten(random);
  }

  // Where a block's pages have moved away, their addresses can be held only if they are taken again
  // before another mapping lands there. The witness is among them, and is protected from now on.
  static bool fill(Span& span, Range hole) {
    if (kMostHeld == 0 || Os::map_at(hole, Access::kNone) != Placed::kYes) return false;
    span.front.means = Seal::kProtection;
    return true;
  }

  void forget(LargeBlock& block, Range hole) {
    spans().unmap_around(block, hole);
    registry_->remove(block);
  }

  void drop_quarantine() {
    proven_room_ = 0;
    for (size_t left = registry_->held(); left > 0; left--) dispose(registry_->let_go(0));
  }

  // Unmaps those that the budget has room for by now. When memory is out, all of it may be spent.
  void drop_vacancies(bool pressed) {
    for (uintptr_t at = 0; registry_->vacant_bytes() != 0;) {
      LargeBlock* block = registry_->above(at);
      if (block == nullptr) break;
      at = block->key;
      const bool may_go = (pressed && pages_->spent() < Plan::mapping_budget) || !must_stay(*block);
      if (!block->is_vacancy() || !may_go || !spans().unmap(*block)) continue;
      registry_->take_vacancy(*block);
      registry_->remove(*block);
    }
  }

  // Builds a span at the end of a vacancy, whose generation it keeps.
  bool reuse(Span& span, Shape shape, uint8_t& generation) {
    LargeBlock* vacancy = registry_->vacancy_for(shape.length());
    if (vacancy == nullptr) return false;
    const Range range = {vacancy->end - shape.length(), shape.length()};
    if (!pages_->renew(range, range)) return false;
    generation = vacancy->generation;
    registry_->take_vacancy(*vacancy);
    vacancy->end = range.start;
    vacancy->all().bytes == 0 ? registry_->remove(*vacancy) : registry_->add_vacancy(*vacancy);
    span = Span::around(range.start + shape.front, shape);
    spans().guard(span);
    return true;
  }

 private:
  static constexpr size_t kLeastRoom = size_t{1} << 20;

  // Brings the quarantine back within its limits.
  void shorten(typename Os::Random& random) {
    const size_t most_bytes = room();
    while (registry_->held() > kMostHeld || registry_->held_bytes() > most_bytes) {
      // Any of the oldest may go, but never the newest while another is there.
      const size_t older = max<size_t>(registry_->held() - 1, 1);
      const size_t choices = min(Plan::large_quarantine_random + 1, older);
      if (!dispose(registry_->let_go(random_below(random, choices)))) break;
    }
  }

  // Under a limit on address space or locked memory, the program's own mappings and thread stacks
  // need room too, and cannot ask for it. So the quarantine doubles only where it would leave as
  // much again.
  size_t room() {
    const size_t held = min(registry_->held_bytes(), Plan::large_quarantine_bytes);
    if (held > max(proven_room_, kLeastRoom)) {
      const size_t bytes = round_up(2 * held, Plan::page_size);
      const Range probe = {Os::map(bytes, Access::kNone), bytes};
      if (probe.start != 0 && Os::unmap(probe)) proven_room_ = bytes;
    }
    return min(max(proven_room_, kLeastRoom), Plan::large_quarantine_bytes);
  }

  void cut_to_head(LargeBlock& block) {
    spans().cut_to_head(block, Os::page_size());
    registry_->resized(block);
  }

  // A block that can be neither unmapped nor vacated waits at the back of the quarantine.
  TEMPER_SLOW bool dispose(LargeBlock& block) {
    if (registry_->vacant_bytes() != 0) {
      absorb(block, registry_->before(block));
      absorb(block, registry_->after(block));
    }
    if (must_stay(block) && spans().vacate(block)) return registry_->add_vacancy(block), true;
    const bool gone = spans().unmap(block);
    gone ? registry_->remove(block) : registry_->hold(block);
    return gone;
  }

  void absorb(LargeBlock& block, LargeBlock* neighbour) {
    if (neighbour == nullptr || !neighbour->is_vacancy()) return;
    registry_->take_vacancy(*neighbour);
    block.start = min(block.start, neighbour->start);
    block.end = max(block.end, neighbour->end);
    registry_->remove(*neighbour);
    registry_->resized(block);
  }

  [[nodiscard]] bool must_stay(const LargeBlock& block) const {
    return !pages_->can_afford(1) && !block.starts_run && registry_->after(block) != nullptr;
  }

  [[nodiscard]] Spans<Plan, Os> spans() const { return Spans<Plan, Os>(*pages_); }

  Registry<Plan, Os>* registry_ = nullptr;
  Pages<Plan, Os>* pages_ = nullptr;
  size_t proven_room_ = 0;  // for the quarantine
};

}  // namespace temper
