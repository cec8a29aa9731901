"""Profile -> the settings that suit it. Nothing under [hardening] is ever changed."""

from bisect import bisect_left
from collections import Counter
from dataclasses import replace

from generator.config.schema import Config
from generator.config.value_types import SizeClasses, toml_value, wrapped
from generator.errors import UserError
from generator.plan.planner import CANARY_BYTES

from .classes import ALIGNMENT, fill_gaps, limits_of, optimal_classes, waste
from .profile import Profile

_USUAL_ARENAS = 16
_SHORTEST_CACHE = 16
_LONGEST_CACHE = 256
_BUSY_SHARE = 0.9


def need(config: Config, request: int) -> int:
    """The smallest slot that could hold a request."""
    size = max(1, request + (CANARY_BYTES if config.hardening.canaries else 0))
    return -(-size // ALIGNMENT) * ALIGNMENT


def peak_needs(config: Config, profile: Profile) -> Counter[int]:
    """How many blocks of each need were live at the heap's peak."""
    weights: Counter[int] = Counter()
    for row in profile.rows:
        weights[need(config, row.size)] += row.at_peak
    return +weights


def avoidable_waste(config: Config, profile: Profile) -> int:
    """Bytes lost at the peak to rounding up to a class, beyond alignment and the canary."""
    return waste(peak_needs(config, profile), config.heap.size_classes)


def advise(start: Config, profile: Profile, count: int | None = None) -> Config:
    classes = _classes(start, profile, count or len(start.heap.size_classes))
    tuned = replace(start, heap=replace(start.heap, size_classes=classes))
    return replace(
        tuned,
        heap=replace(tuned.heap, arenas=_arenas(start, profile)),
        cache=replace(start.cache, length=_cache_length(tuned, profile)),
    )


def check_count(start: Config, count: int | None) -> None:
    fewest = limits_of(start.heap.size_classes).fewest_classes()
    if count is not None and count > SizeClasses().most:
        raise UserError(
            f"--classes: {count} classes are too many; use at most {SizeClasses().most}"
        )
    if count is not None and count < fewest:
        raise UserError(
            f"--classes: {count} classes would leave some sizes badly served; use at least "
            f"{fewest}, or lower the largest class in the starting config"
        )


def _classes(start: Config, profile: Profile, count: int) -> tuple[int, ...]:
    check_count(start, count)
    before = start.heap.size_classes
    weights = peak_needs(start, profile)
    best = fill_gaps(optimal_classes(weights, count, limits_of(before)), count)
    no_better = len(best) == len(before) and waste(weights, best) >= waste(weights, before)
    return before if no_better else best


def _arenas(start: Config, profile: Profile) -> int:
    """One to a thread, up to the point where more would cost memory and save little waiting."""
    return max(1, min(profile.threads, max(start.heap.arenas, _USUAL_ARENAS)))


def _cache_length(config: Config, profile: Profile) -> int:
    """Enough for a thread's share of the live blocks in the classes that serve most requests."""
    if not config.cache.length:
        return 0
    classes = config.heap.size_classes
    requests: Counter[int] = Counter()
    live: Counter[int] = Counter()
    for row in profile.rows:
        index = bisect_left(classes, need(config, row.size))
        if index < len(classes):
            requests[index] += row.allocations
            live[index] += row.most_live
    wanted, served = 1, 0
    for index, number in requests.most_common():
        if served < _BUSY_SHARE * requests.total():
            wanted = max(wanted, live[index] // max(1, profile.threads))
        served += number
    shortest = min(config.cache.length, _SHORTEST_CACHE)
    # A longer cache saves only waiting for locks, and one thread never waits.
    longest = max(config.cache.length, _LONGEST_CACHE if profile.threads > 1 else 0)
    return max(shortest, min(longest, 1 << (wanted - 1).bit_length()))


def config_text(start: Config, tuned: Config, extends: str) -> str:
    """A config that holds only what differs from the one it extends."""
    lines = [
        "# Written by `temper tune`. The defences are those of the config that this one extends.",
        f"extends = {toml_value(extends)}",
    ]
    heap = []
    if tuned.heap.arenas != start.heap.arenas:
        heap.append(f"arenas = {tuned.heap.arenas}")
    if tuned.heap.size_classes != start.heap.size_classes:
        heap += wrapped(f"size_classes = {toml_value(tuned.heap.size_classes)}", 88)
    if heap:
        lines += ["", "[heap]", *heap]
    if tuned.cache.length != start.cache.length:
        lines += ["", "[cache]", f"length = {tuned.cache.length}"]
    return "\n".join(lines) + "\n"
