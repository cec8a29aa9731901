"""Before and after, as a table and a verdict."""

from collections.abc import Sequence
from statistics import median

from generator.config.schema import Config
from generator.config.value_types import amount

from .advice import avoidable_waste
from .profile import Profile
from .workload import Cost

_LEAST_CHANGE = 0.01


def _change(before: float, after: float) -> str:
    return f"{after / before - 1:+.1%}" if before else ""


def _direction(before: Sequence[float], after: Sequence[float]) -> int:
    """-1 or 1 only where every run agrees, and by a margin that is worth a mention."""
    if abs(median(after) - median(before)) < _LEAST_CHANGE * median(before):
        return 0
    return (min(after) > max(before)) - (max(after) < min(before))


def _verdict(before: Sequence[Cost], after: Sequence[Cost]) -> str:
    if not before:
        return "not measured: the waste above is computed from the profile"
    memory = _direction([c.peak_bytes for c in before], [c.peak_bytes for c in after])
    if memory < 0:
        return "gain: peak RSS was lower in every run"
    if memory > 0:
        return "no gain: peak RSS was higher in every run; keep the starting config"
    return "no gain in peak RSS: the change is under 1%, or within the spread of the runs"


def summary(
    start: Config, tuned: Config, profile: Profile, before: Sequence[Cost], after: Sequence[Cost]
) -> str:
    """`before` and `after` are the measured runs, if there were any."""
    waste = [avoidable_waste(config, profile) for config in (start, tuned)]
    rows = [
        ("", "before", "after", "change"),
        ("size classes", *(str(len(c.heap.size_classes)) for c in (start, tuned)), ""),
        ("arenas", str(start.heap.arenas), str(tuned.heap.arenas), ""),
        ("cache length", str(start.cache.length), str(tuned.cache.length), ""),
        ("class waste at the peak", *map(amount, waste), _change(*waste)),
    ]
    if before:
        peaks = [median(cost.peak_bytes for cost in runs) for runs in (before, after)]
        times = [median(cost.seconds for cost in runs) for runs in (before, after)]
        of_runs = f"median of {len(before)}"
        rows.append((f"peak RSS, {of_runs}", *map(amount, peaks), _change(*peaks)))
        rows.append((f"time, {of_runs}", *(f"{time:.3f} s" for time in times), _change(*times)))
    lines = [
        f"{name:<26}{old:>12}{new:>12}{change:>10}".rstrip() for name, old, new, change in rows
    ]
    return "\n".join([*lines, _verdict(before, after)])
