// Adding up the heap's figures changes nothing. To a caller, any figures will do.
#pragma once

#include "world.h"

namespace temper {

inline const Statistics* the_figures;  // for a caller that has chosen them beforehand
inline void (*on_counting)();          // for a caller with claims of its own

inline void state_statistics(Statistics* result, OneState* of) {
  if (Contract().proving) {
    proof_begin(), body(result, of), proof_end();
    proof_permit(nullptr, SIZE_MAX, false), proof_permit(result, sizeof *result, true);
    return proof_footprint("it only reads");
  }
  if (on_counting != nullptr) on_counting();
  the_figures != nullptr ? void(*result = *the_figures) : proof_forget(result);
}

inline void rely_on_statistics(const Statistics* figures = nullptr) {
  the_figures = figures, replace("State::statistics", state_statistics);
}

}  // namespace temper
