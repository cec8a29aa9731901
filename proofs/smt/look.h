// A look over the heap, at any point on its way, and the books that it must keep.
#pragma once

#include <new>

#include "process.h"
#include "walk.h"

namespace temper {

using Look = LastLook<Plan, Process>;
using Use = Look::Use;

inline Look* look;
inline size_t kernel_page;

inline void any_page_size() {
  kernel_page = size_t{4096} << any_below("page shift", __builtin_ctzl(Plan::page_size) - 11);
  replace("Linux::page_size", +[] { return kernel_page; });
}

struct Books {
  static Books now() { return {look->damage_, look->steps_, look->share_}; }

  [[nodiscard]] bool goes_on() const {
    const bool must_stop = Plan::abort_on_misuse && damage.first.mistake != Mistake::kNone;
    return !must_stop && (look->effort_.whole || share != 0);
  }

  void note(Misuse misuse) {
    if (damage.blocks++ == 0) damage.first = misuse;
  }

  void spend(size_t bytes, size_t questions) {
    const size_t cost = 1 + bytes / 256 + 6 * questions;
    steps = excess(steps, cost), share = excess(share, cost);
  }

  void require() const {
    const Damage& found = look->damage_;
    proof_require(found.blocks == damage.blocks && found.first.mistake == damage.first.mistake &&
                      found.first.home == damage.first.home &&
                      found.first.address == damage.first.address,
                  "just what is damaged is counted, and the first is named");
    proof_require(look->steps_ == steps && look->share_ == share, "what is read is paid for");
  }

  Damage damage;
  size_t steps, share;
};

inline Books due;

// What any part of the look may do.
inline void any_progress() {
  look->damage_.first.mistake = static_cast<Mistake>(any_bits("the first mistake", 3));
  look->damage_.blocks = proof_any("damaged blocks");
  look->steps_ = any_bits("steps", 16), look->share_ = any_bits("share", 16);
}

// Every lock can be had. exit.blocks speaks of those that cannot.
inline void any_look() {
  any_process(true), any_page_size();
  heap.root_.fixed_.thawed().checks.tagging.on_ = false;
  rely_on_tries([](const void*) { return true; });
  replace("Linux::pause", +[] { proof_require(false, "it waits for no free lock"), proof_stop(); });
  const Effort effort = {any_bool("it is whole"), any_bool("it waits"), nullptr,
                         any_bool("it spares whole pages")};
  look = new (&any_object<Look>("the look")) Look(heap.root_, this_thread, effort);
  any_progress(), due = Books::now();
}

}  // namespace temper
