"""The size classes that waste least, by dynamic programming.

A *need* is a request plus its canary, rounded up to the alignment: the smallest slot that could
hold it. Waste is what a slot has beyond the need, the only part that classes can change.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from math import ceil

ALIGNMENT = 16
WIDEST_STEP = Fraction(3, 2)


def _step_down(size: int) -> int:
    return min(ceil(size / WIDEST_STEP / ALIGNMENT) * ALIGNMENT, size - ALIGNMENT)


@dataclass(frozen=True)
class Limits:
    """What keeps the sizes that a profile never saw well served.

    Every size in `kept` is a class, and its last is the largest class. A class is at most
    WIDEST_STEP times the one before it, or one alignment unit more. That does not hold just below
    the kept sizes in `loose`, where the starting classes were further apart already.
    """

    kept: tuple[int, ...]
    loose: frozenset[int]

    def lowest_before(self, size: int) -> int:
        """The smallest class that may directly precede `size`; 0 if it may come first."""
        index = bisect_left(self.kept, size)
        kept_before = self.kept[index - 1] if index else 0
        return kept_before if self.kept[index] in self.loose else max(_step_down(size), kept_before)

    def fewest_classes(self) -> int:
        count, size = 0, self.kept[-1]
        while size:
            count, size = count + 1, self.lowest_before(size)
        return count


def limits_of(start: tuple[int, ...]) -> Limits:
    """Limits that `start` itself meets, so that tuning to as many classes can always succeed.

    The largest class stays because blocks above it have other defences. The powers of two stay
    because an aligned request needs a class that is a multiple of its alignment.
    """
    wide = {high: low for low, high in pairwise((0, *start)) if low < _step_down(high)}
    kept = {start[-1], *wide, *wide.values(), *(size for size in start if size.bit_count() == 1)}
    return Limits(tuple(sorted(kept - {0})), frozenset(wide))


def waste(weights: Mapping[int, int], classes: tuple[int, ...]) -> int:
    """The weighted waste of the needs that the classes serve."""
    return sum(
        weight * (classes[bisect_left(classes, need)] - need)
        for need, weight in weights.items()
        if need <= classes[-1]
    )


def optimal_classes(weights: Mapping[int, int], count: int, limits: Limits) -> tuple[int, ...]:
    """At most `count` classes within `limits`; no other such choice has less `waste`."""
    if count < limits.fewest_classes():
        raise ValueError(f"the limits need {limits.fewest_classes()} classes")
    sizes = _candidates(weights, limits)
    table = _Table(
        sizes=sizes,
        first=[bisect_left(sizes, limits.lowest_before(size)) for size in sizes],
        blocks=list(accumulate(weights.get(size, 0) for size in sizes)),
        needed=list(accumulate(weights.get(size, 0) * size for size in sizes)),
    )
    best = {0: (0, 0)}
    rounds = []
    for _ in range(count):
        best = table.with_one_more_class(best)
        rounds.append(best)

    chosen, index = [], len(sizes) - 1
    while index:
        chosen.append(sizes[index])
        index = rounds.pop()[index][1]
    return tuple(reversed(chosen))


def fill_gaps(classes: tuple[int, ...], count: int) -> tuple[int, ...]:
    """Spends classes that the profile had no use for on the widest steps."""
    sizes = list(classes)
    while len(sizes) < count:
        gaps = [(low, high) for low, high in pairwise(sizes) if high - low > ALIGNMENT]
        if not gaps:
            break
        low, high = max(gaps, key=lambda gap: Fraction(gap[1], gap[0]))
        sizes.insert(sizes.index(high), (low + high) // 2 // ALIGNMENT * ALIGNMENT)
    return tuple(sizes)


def _candidates(weights: Mapping[int, int], limits: Limits) -> list[int]:
    """The sizes among which some optimum lies, with 0 for "no class".

    Lowering a class adds no waste until it meets a need, a kept size, or the lowest size that
    the next class allows.
    """
    found = {0}
    for size in (*limits.kept, *(need for need in weights if need <= limits.kept[-1])):
        while size not in found:
            found.add(size)
            size = limits.lowest_before(size)
    return sorted(found)


@dataclass(frozen=True)
class _Table:
    """By candidate: its size, its lowest predecessor, and running sums of weight and need."""

    sizes: list[int]
    first: list[int]
    blocks: list[int]
    needed: list[int]

    def cost(self, before: int, index: int) -> int:
        served = self.blocks[index] - self.blocks[before]
        return served * self.sizes[index] - (self.needed[index] - self.needed[before])

    def with_one_more_class(self, best: dict[int, tuple[int, int]]) -> dict[int, tuple[int, int]]:
        """Maps each reachable candidate to its least waste as last class, and its predecessor.

        The reachable candidates are a prefix. The cost is Monge, so the best predecessor never
        falls as the class rises, and each answer splits the search for the others.
        """
        result = {0: (0, 0)}
        reach = bisect_left(self.first, len(best)) - 1
        pending = [(1, reach, 0, len(best) - 1)]
        while pending:
            low, high, earliest, latest = pending.pop()
            if low > high:
                continue
            index = (low + high) // 2
            choices = range(max(earliest, self.first[index]), min(latest, index - 1) + 1)
            result[index] = min((best[i][0] + self.cost(i, index), i) for i in choices)
            split = result[index][1]
            pending += [(low, index - 1, earliest, split), (index + 1, high, split, latest)]
        return result
