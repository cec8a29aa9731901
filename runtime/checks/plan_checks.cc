// Part of every build, though it emits nothing.
#include "checks/plan_checks.h"

#include "plan.h"

static_assert(temper::PlanChecks<temper::Plan>::kPassed);
