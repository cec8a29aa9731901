"""Loops that are cut by an invariant, and not unrolled.

The invariant is shown on entry. Then all that a turn may change is forgotten, the invariant is
assumed, and one turn is run, at whose end it is shown again. What a turn changes in memory is
learnt by running it: a run that finds something new is thrown away, and made again.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .guards import Guard
from .ir import Function
from .machine import Machine
from .memory import Region, Write

# A region by name, and an offset and size in it, or None for all of it.
Place = tuple[str, tuple[int, int] | None]


def headers(function: Function) -> list[str]:
    """The first block of each loop, in the order of the source."""
    order = {label: index for index, label in enumerate(function.blocks)}
    found = {
        target
        for label, block in function.blocks.items()
        for target in block[-1].labels
        if order[target] <= order[label]
    }
    return [label for label in function.listing if label in found]


def body(function: Function, header: str) -> set[str]:
    """The blocks from which the loop can turn again."""
    order = list(function.blocks)
    later = {label: function.blocks[label][-1].labels for label in order[order.index(header) :]}
    found = {label for label, targets in later.items() if header in targets} | {header}
    inner = found - {header}
    while more := {at for at, targets in later.items() if inner & set(targets)} - found:
        found |= more
        inner |= more
    return found


@dataclass
class Changes:
    """What the turns of each loop are known to write. It outlasts a run."""

    places: dict[tuple[str, str], set[Place]] = field(default_factory=dict)
    grew: bool = False


@dataclass
class Cut:
    """One entry into a loop."""

    blocks: set[str]
    places: set[Place]
    changes: Changes
    entered: int  # by the machine's clock
    assumed: int = 0  # likewise, the invariant

    def forget(self, machine: Machine, guard: Guard) -> None:
        names = {name for name, _ in self.places}
        for region in (region for region in machine.regions if region.name in names):
            spans = [span for name, span in self.places if name == region.name]
            for span in [None] if None in spans else sorted(filter(None, spans)):
                machine.write(region, Write.of_anything(guard, span, machine.tick()))

    def note(self, writes: Iterable[tuple[Region, Write]]) -> None:
        for region, write in writes:
            place = region.name, write.span
            if region.born <= self.entered and not self.places & {place, (region.name, None)}:
                self.places.add(place)
                self.changes.grew = True
