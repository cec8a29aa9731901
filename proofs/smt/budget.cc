// Which kind of guard the budget of mappings allows, as the table in runtime/os/pages.h has it.
#include "world.h"

namespace temper {
namespace {

using Guards = Pages<Plan, Process>;

constexpr size_t kBudget = Plan::mapping_budget;

Range the_range;
bool can_shut, can_mark;

void require_range(Range range) {
  proof_require(range.start == the_range.start && range.bytes == the_range.bytes,
                "just its own pages are changed");
}

// One in how many guards is kept, with so much of the last quarter left.
size_t period_with(size_t left) {
  size_t period = 4;
  for (size_t halvings = 0; halvings < 32; halvings++) {
    if (left < kBudget / 8 >> halvings) period = size_t{16} << 2 * min<size_t>(halvings, 29);
  }
  return period;
}

}  // namespace

// The case is 0 for a guard, 1 for a seal, 2 for the guards of metadata, and 3 for a refund.
PROOF mapping_budget(size_t which) {
  auto& pages = any_object<Guards>("pages");
  const size_t spent = pages.spent_.value_ = any_bits("spent", 32), thinned = pages.thinned();
  const size_t turn = pages.turns_.value_ + 1;
  const auto cost = static_cast<uint8_t>(any_bits("cost", 2));
  the_range = {proof_any("start"), proof_any("bytes")};
  can_shut = any_bool("the kernel protects"), can_mark = any_bool("the kernel marks");
  pages.markers_.value_ = Guards::kReal;
  const auto shut = +[](Range range, Access access) {
    return require_range(range), proof_require(access == Access::kNone, "they trap"), can_shut;
  };
  replace("Linux::replace", shut), replace("Linux::protect", shut);
  replace("Linux::mark", +[](Range range) { return require_range(range), can_mark; });

  const bool is_plenty = spent < kBudget / 8 * 5;
  const bool is_affordable = cost == 0 || spent + cost <= kBudget - kBudget / 4;
  proof_require(pages.has_plenty_for_large_blocks() == (spent < kBudget / 16 * 11),
                "large blocks have protection for longer");
  if (which == 2) {
    proof_require(pages.guard_always(the_range, the_range) == can_shut &&
                      pages.spent() == spent + (can_shut ? 3 : 0),
                  "metadata is protected, whatever is spent");
    return;
  }
  if (which == 3) {
    Seal seal = {Seal::kProtection, static_cast<uint8_t>(cost & 3)};
    pages.forget(seal);
    return proof_require(pages.spent() == spent - cost && !seal && seal.mappings == 0,
                         "a seal is refunded once");
  }
  bool is_first_choice = (cost == 0 || is_plenty) && is_affordable, is_last_resort = is_affordable;
  if (which == 0) {
    is_first_choice = the_range.bytes > 512 * Plan::page_size ? is_affordable : is_plenty;
    is_last_resort |= spent + cost <= kBudget && (turn & (period_with(kBudget - spent) - 1)) == 0;
  }
  const Seal seal = which == 0 ? pages.guard(the_range, cost) : pages.seal(the_range, cost);
  const Seal::Means due = can_shut && is_first_choice  ? Seal::kProtection
                          : can_mark                   ? Seal::kMarker
                          : can_shut && is_last_resort ? Seal::kProtection
                                                       : Seal::kOpen;
  proof_require(seal.means == due, "protection comes first, then markers, then thinning");
  proof_require(seal.mappings == (due == Seal::kProtection ? cost : 0) &&
                    pages.spent() == spent + seal.mappings,
                "just protection is paid for");
  proof_require(pages.thinned() == thinned + (which == 0 && !seal), "a lost guard is counted");
}

}  // namespace temper
