"""The geometry of the page's two pictures. The template turns it into SVG."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from generator.config.value_types import amount
from generator.plan.planner import ClassPlan, Plan
from tools.tune.profile import Profile

from .facts import counted, guard_spacing

LEAST_REQUEST = 8
MOST_WASTE = 0.5  # the plot's top; only the first few classes pass it
STRIP_WIDTH = 480
_BAR_WIDTH = 4
_GAP_WIDTH = 9
_MOST_SLABS = 9
_LEAST_SLOT_WIDTH = 4


@dataclass(frozen=True)
class Axes:
    """Request size on a log scale, against a share from 0 to MOST_WASTE."""

    most_request: int
    left: int = 44
    right: int = 930
    top: int = 12
    bottom: int = 212

    def x(self, size: float) -> float:
        share = math.log(max(size / LEAST_REQUEST, 1), self.most_request / LEAST_REQUEST)
        return round(self.left + share * (self.right - self.left), 1)

    def y(self, share: float) -> float:
        return round(self.bottom - min(share / MOST_WASTE, 1) * (self.bottom - self.top), 1)

    def ticks(self) -> list[tuple[float, str]]:
        sizes = (1 << shift for shift in range(3, self.most_request.bit_length()))
        return [(self.x(size), amount(size)) for size in sizes]


def axes_for(plans: Sequence[Plan]) -> Axes:
    return Axes(max(plan.classes[-1].size for plan in plans))


def waste_line(plan: Plan, axes: Axes) -> str:
    """SVG points: the share of its slot that each request leaves unused."""
    points = []
    for c in plan.size_classes:
        low = max(c.least_request, LEAST_REQUEST)
        for step in range(7):
            size = low * (c.most_request / low) ** (step / 6)
            points.append(f"{axes.x(size)},{axes.y(1 - size / c.size)}")
    return " ".join(points)


@dataclass(frozen=True)
class Bar:
    x: float
    y: float
    width: float
    note: str


def profile_bars(profile: Profile, axes: Axes) -> tuple[list[Bar], int]:
    """Bytes live at the heap's peak, by size; and how many bytes the tallest bar stands for."""
    live: Counter[int] = Counter()
    largest: dict[int, int] = {}
    for row in profile.rows:
        if row.at_peak and 0 < row.size <= axes.most_request:
            column = int(axes.x(row.size) // _BAR_WIDTH)
            live[column] += row.at_peak * row.size
            largest[column] = row.size
    most = max(live.values(), default=0)
    bars = [
        Bar(
            column * _BAR_WIDTH,
            min(axes.y(MOST_WASTE * size / most), axes.bottom - 1),
            _BAR_WIDTH - 0.5,
            f"{amount(size)} live in requests of about {amount(largest[column])}",
        )
        for column, size in live.items()
    ]
    return bars, most


@dataclass(frozen=True)
class Box:
    kind: str  # a CSS class
    x: float
    width: float
    slots: int = 1


@dataclass(frozen=True)
class Strip:
    title: str
    note: str
    boxes: tuple[Box, ...]


def _side_by_side(parts: Sequence[tuple[str, float, int]]) -> tuple[Box, ...]:
    boxes, x = [], 0.0
    for kind, width, slots in parts:
        if width:
            boxes.append(Box(kind, round(x, 1), round(width, 1), slots))
        x += width
    return tuple(boxes)


def _slabs(plan: Plan, c: ClassPlan) -> Strip:
    interval = min(plan.config.hardening.guard_interval, c.slabs)
    count = 4 if interval <= 2 else min(interval + 1, _MOST_SLABS)
    gap = _GAP_WIDTH if interval else 0
    width = STRIP_WIDTH / count - gap
    slots = min(c.slots, int(width / _LEAST_SLOT_WIDTH))
    parts: list[tuple[str, float, int]] = []
    for number in range(1, count + 1):
        skips = interval >= _MOST_SLABS and number == count - 1
        guarded = interval and (
            number == count if interval >= _MOST_SLABS else number % interval == 0
        )
        parts += [("more", width, 1) if skips else ("slab", width, slots)]
        parts += [("guard" if guarded else "gap", gap, 1)]
    guards = f"a guard {guard_spacing(interval)}" if interval else "no guards"
    note = f"{counted(c.slots, 'slot')} in {amount(c.slab_bytes)}, {guards}"
    return Strip(f"{c.size:,}-byte class", note, _side_by_side(parts))


def _large_block(plan: Plan) -> Strip:
    guarded = plan.config.hardening.large_guards
    front, rear = (2 * _GAP_WIDTH, 4 * _GAP_WIDTH) if guarded else (0, 0)
    parts = [("guard", front, 1), ("slab", STRIP_WIDTH - front - rear, 1), ("guard", rear, 1)]
    note = "a mapping of its own, " + ("between guards of random size" if guarded else "no guards")
    return Strip(f"Above {plan.classes[-1].most_request:,} bytes", note, _side_by_side(parts))


def strips(plan: Plan) -> list[Strip]:
    """The smallest class, a middling one, the largest, and a large block."""
    last = len(plan.size_classes) - 1
    shown = [plan.size_classes[index] for index in sorted({0, 3 * last // 5, last})]
    return [*(_slabs(plan, c) for c in shown), _large_block(plan)]
