// A loop over a list or a range of any length, by induction on its turns. It begins at the first
// member. Each turn does what is owed to the member that it is at, and moves on to that one's
// successor. Only the end stops it, and so no member is missed.
#pragma once

#include "world.h"

namespace temper {

struct Walk {
  // For the loop's invariant. `member` is any, and `end` is the cursor's value past the last.
  void turn(bool given, const char* cursor, uintptr_t member, uintptr_t successor,
            uintptr_t end = 0) {
    if (!given) {
      proof_require(proof_local(cursor) == next, "a walk goes from the first member to each next");
      return proof_require(!owed, "it passes over no member");
    }
    has_ended = any_bool("the walk is at its end");
    proof_assume(has_ended || member != end);
    proof_set_local(cursor, at = has_ended ? end : member);
    next = successor, owed = !has_ended;
  }

  // The same for a cursor that counts up to `count`.
  void count_up(bool given, const char* cursor, size_t count) {
    const size_t number = given ? any_bits("its place", 32) : 0;
    turn(given, cursor, number, number + 1, count);
    if (given) proof_assume(at <= count);
  }

  void serve(bool rightly, const char* claim) {
    proof_require(owed, "it deals with a member once, and only if that is due");
    proof_require(rightly, claim);
    owed = false;
  }

  uintptr_t next, at;
  bool owed, has_ended;
};

}  // namespace temper
