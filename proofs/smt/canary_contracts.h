// Inspecting a large block's canary changes nothing. To a caller, any finding will do.
#pragma once

#include "world.h"

namespace temper {

using CanaryFinding = LargeCanary<Plan, Process>::Finding;

inline CanaryFinding (*any_finding)(const LargeBlock* of);  // for a caller

inline CanaryFinding canaries_inspect(void* canaries, const LargeBlock* of) {
  return Contract().proving ? only_reads<CanaryFinding>(canaries, of) : any_finding(of);
}

inline void rely_on_inspection(CanaryFinding (*finding)(const LargeBlock* of)) {
  any_finding = finding, replace("LargeCanary::inspect", canaries_inspect);
}

}  // namespace temper
