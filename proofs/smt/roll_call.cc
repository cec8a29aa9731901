// Signing in, and calling the roll of any number of threads.
#include "process.h"

namespace temper {
namespace {

using Roll = RollCall<Plan, Process>;
using Left = Belongings<Plan, Process>;

bool is_locked;

Roll& roll() { return state->small.registry_.data_.roll_call; }

bool operator==(const Left& a, const Left& b) {
  return a.cache == b.cache && a.arena == b.arena && a.home == b.home &&
         a.has_place == b.has_place && a.has_claim == b.has_claim;
}

void any_roll() {
  any_process(true);
  rely_on_locks(
      [](const void* mutex) {
        proof_require(mutex == &state->small.registry_mutex() && !is_locked, "it takes one lock");
        is_locked = true;
      },
      [](const void* /*mutex*/) { is_locked = false; });
}

}  // namespace

PROOF roll_sign_in(size_t /*only*/) {
  static Roll::Entry *entry, *last;
  static bool is_held;
  any_roll();
  entry = &any_object<Roll::Entry>("a blank entry"), last = &any_object<Roll::Entry>("the last");
  if (any_bool("memory is out")) entry = nullptr;
  roll().present_.back_ = any_bool("a thread is present") ? last : nullptr;
  const size_t present = roll().present_.size_ = static_cast<uint32_t>(any_bits("present", 31));
  replace(
      "RollCall::blank_entry", +[] { return proof_require(is_locked, "under the lock"), entry; });
  replace(
      "Lifeline::hold", +[](void* lifeline) {
        proof_require(!is_locked && lifeline == &entry->lifeline && roll().present_.back() != entry,
                      "the lifeline is held before anyone can call it, and with no lock");
        is_held = true;
        this_thread.cache = static_cast<OneCache*>(as_pointer(proof_any("its cache by then")));
      });
  this_thread.signed_for = nullptr;
  state->small.sign_in(this_thread);
  const OneThread& thread = this_thread;
  proof_require(roll().size() == present + (entry != nullptr), "it is present once");
  if (entry == nullptr) return proof_require(thread.signed_for == nullptr, "or signs for nothing");
  const Left due = {thread.has_cache() ? thread.cache : nullptr, thread.arena, thread.home, true,
                    thread.has_claim};
  proof_require(is_held && roll().present_.back() == entry && entry->storage == &thread,
                "it is called last, by its lifeline and its storage");
  proof_require(thread.signed_for == &entry->belongings && entry->belongings == due,
                "it has signed for all that it has");
}

namespace {

// `due` is fixed when the lock is first taken. Later holds may find that others have signed in.
size_t *calls, most, due, called;
const void* newcomer;
bool has_begun;
Left found;

void between_calls(bool given) {
  holds(given, called <= due && *calls == due - called && *calls <= roll().size(),
        "it counts its calls");
  holds(given, !found.has_place, "what an ended thread left is taken back before the next call");
}

}  // namespace

PROOF roll_calls(size_t /*only*/) {
  any_roll();
  most = proof_any("most calls"), newcomer = as_pointer(proof_any("newcomer"));
  due = min(most, roll().size());
  replace(
      "RollCall::call_next", +[](void*, const void* given) {
        proof_require(is_locked && given == newcomer, "a thread is called under the lock");
        const bool has_ended = any_bool("it has ended");
        roll().present_.size_ -= has_ended, called++;
        if (has_ended && any_bool("it was not dismissed")) {
          found = any_object<Left>("what it left"), found.has_place = true;
          return found;
        }
        return Left{};
      });
  replace(
      "SmallHeap::take_back", +[](void*, const Left& left) {
        proof_require(!is_locked && (found.has_place ? left == found : left == Left{}),
                      "just what was left is taken back, with no lock");
        const auto present = static_cast<uint32_t>(any_bits("present by then", 32));
        roll().present_.size_ = max(roll().present_.size_, present);
        found.has_place = false, has_begun = true;
      });
  proof_loop("SmallHeap::call_the_roll", 0, [](bool given) {
    calls = &in_memory<size_t>("calls");
    holds(given, !is_locked && !found.has_place, "between holds it has nothing");
    if (has_begun) return between_calls(given);
    holds(given, *calls == most && called == 0 && due == min(most, roll().size()), "at first");
  });
  proof_loop("SmallHeap::call_the_roll::lambda", 0, between_calls);
  state->small.call_the_roll(most, static_cast<const OneThread*>(newcomer));
  proof_require(called == due, "it calls as many as it may, and each at most once");
}

}  // namespace temper
