"""Memory as disjoint regions, each with arbitrary first contents and a log of guarded writes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

from . import terms as t
from .guards import Guard, given
from .terms import FALSE, TRUE, Term

WORD = 8


@cache
def is_aligned(address: Term, alignment: int) -> Term:
    bits = alignment.bit_length() - 1
    if bits == 0:
        return TRUE
    parts, number = t.summands(address)
    low = t.const(number, bits)
    for part in parts:
        low = t.add(low, t.extract(part, 0, bits))
    return t.eq(low, t.const(0, bits))


def alignment_of(offset: Term) -> int:
    """The most, up to WORD, that its form shows."""
    return min(1 << offset.zeros, WORD)


@cache
def within(offset: Term, size: Term, limit: Term) -> Term:
    """Whether `size` bytes at `offset` end by `limit`, without wrapping."""
    return t.all_of(t.ule(size, limit), t.ule(offset, t.sub(limit, size)))


@dataclass(frozen=True)
class Write:
    guard: Guard
    offset: Term
    size: Term
    alignment: int
    bits: Term  # one byte, repeated, if `fill`
    time: int
    fill: bool = False
    anew: int | None = None  # the whole region gets the contents of this arbitrary function
    source: "tuple[Region, Term, int] | None" = None  # it copies what was at that offset and time

    @staticmethod
    def of_anything(guard: Guard, span: tuple[int, int] | None, time: int) -> "Write":
        if span is None:
            return Write(guard, t.fresh(64), t.fresh(64), 1, FALSE, time, anew=t.identity())
        offset, size = span
        alignment = min(WORD, (offset & -offset) or WORD)
        return Write(guard, t.const(offset), t.const(size), alignment, t.fresh(8 * size), time)

    @property
    def span(self) -> tuple[int, int] | None:
        offset, size = self.offset.value, self.size.value
        return None if offset is None or size is None else (offset, size)


@dataclass(eq=False)
class Region:
    """Offsets are from `base`, which is a multiple of WORD."""

    name: str
    base: Term
    size: Term
    initial: bytes | None = None  # None: arbitrary
    constant: bool = False
    declared: bool = False  # by the harness, as opposed to a stack slot or a global
    born: int = 0  # by the machine's clock
    writes: list[Write] = field(default_factory=list)
    bars: list[tuple[Guard, bool]] = field(default_factory=list)  # on writes; if true, reads too
    _tables: dict[tuple[int, int], list[tuple[int, int]]] = field(default_factory=dict)

    def holds(self, address: Term, size: Term) -> Term:
        return within(t.sub(address, self.base), size, self.size)

    def read(
        self, offset: Term, size: int, alignment: int, guard: Guard, until: int | None = None
    ) -> Term:
        """The bytes that were at `offset` at that time, or else are now."""
        overlays, bits = [], None
        for write in reversed(self.writes):
            if until is not None and write.time > until:
                continue
            if _apart(write.offset, write.size, offset, size):
                continue
            if (happened := given(write.guard, guard)) is FALSE:
                continue
            overlays.append((happened, write))
            covers = within(t.sub(offset, write.offset), t.const(size), write.size)
            if happened is TRUE and (covers is TRUE or write.anew is not None):
                bits = t.const(0, 8 * size)
                break
        bits = bits or self._first_contents(offset, size, alignment)
        for happened, write in reversed(overlays):
            bits = t.ite(happened, _overlay(bits, offset, alignment, write), bits)
        return bits

    def _first_contents(self, offset: Term, size: int, alignment: int) -> Term:
        if self.initial is not None and offset.value is not None:
            data = self.initial[offset.value : offset.value + size]
            return t.const(int.from_bytes(data, "little"), 8 * size)
        if self.initial is not None:
            return _look_up(self._runs(self.initial, size, alignment), offset, 8 * size)
        return _arbitrary(self.base.serial, offset, size, alignment)

    def _runs(self, data: bytes, size: int, alignment: int) -> list[tuple[int, int]]:
        if (size, alignment) not in self._tables:
            runs = self._tables[size, alignment] = []
            for at in range(0, max(1, len(data) - size + 1), alignment):
                value = int.from_bytes(data[at : at + size], "little")
                if not runs or runs[-1][1] != value:
                    runs.append((at, value))
        return self._tables[size, alignment]


def _arbitrary(function: int, offset: Term, size: int, alignment: int) -> Term:
    parts, number = t.summands(offset)
    if all(1 << part.zeros >= WORD for part in parts):
        skew = t.const(number % WORD)
    else:
        skew = t.const(0) if alignment >= WORD else t.binary("and", offset, t.const(WORD - 1))
    start = t.binary("and", offset, t.const(-WORD)) if skew.value is None else t.sub(offset, skew)
    span = size + (WORD - alignment if skew.value is None else skew.value)
    addresses = (t.add(start, t.const(at)) for at in range(0, span, WORD))
    words = t.join(t.apply(function, address) for address in addresses)
    return t.extract(_shift("lshr", words, skew), 0, 8 * size)


def _look_up(runs: Sequence[tuple[int, int]], offset: Term, width: int) -> Term:
    if len(runs) == 1:
        return t.const(runs[0][1], width)
    half = len(runs) // 2
    if (below := t.ult(offset, t.const(runs[half][0]))).value is not None:
        return _look_up(runs[:half] if below is TRUE else runs[half:], offset, width)
    return t.ite(below, _look_up(runs[:half], offset, width), _look_up(runs[half:], offset, width))


def _shift(op: str, bits: Term, byte_count: Term) -> Term:
    """Shifts by whole bytes, fewer than `bits` has."""
    if op == "lshr" and byte_count.value is not None:
        low = 8 * byte_count.value
        return t.resize(t.extract(bits, low, bits.width - low), bits.width)
    count = t.concat(t.extract(byte_count, 0, (bits.width // 8).bit_length()), t.const(0, 3))
    return t.binary(op, bits, t.resize(count, bits.width))


@cache
def _apart(start: Term, written: Term, offset: Term, size: int) -> bool:
    if written.value is None:
        return False
    parts, distance = t.summands(t.sub(offset, start))
    period = 1 << min((part.zeros for part in parts), default=64)  # as fields of two elements are
    if written.value <= distance % period <= period - size:
        return True
    return offset.top + size <= t.least(start) or start.top + written.value <= t.least(offset)


def _overlay(old: Term, offset: Term, alignment: int, write: Write) -> Term:
    """What a read of `old` at `offset` gives once `write` has happened."""
    size, distance = old.width // 8, t.sub(offset, write.offset)
    if write.anew is not None:
        return _arbitrary(write.anew, offset, size, alignment)
    if write.fill or write.source:
        new = t.join([write.bits] * size) if write.fill else old
        if write.source:
            origin, start, time = write.source
            at = t.add(start, distance)
            new = origin.read(at, size, alignment_of(at), write.guard, time)
        if size & (size - 1) == 0 and 1 << min(distance.zeros, write.size.zeros) >= size:
            return t.ite(t.ult(distance, write.size), new, old)
        hits = (t.ult(t.add(distance, t.const(index)), write.size) for index in range(size))
        return t.join(map(t.ite, hits, t.split(new, 8), t.split(old, 8)))
    if distance.value is not None:
        skip = t.signed(distance.value, 64)
        low, high = max(skip, 0), min(skip + size, write.size.number)
        return t.replace(old, 8 * (low - skip), t.extract(write.bits, 8 * low, 8 * (high - low)))
    written = write.size.number
    if size == written <= min(alignment, write.alignment):
        return t.ite(t.eq(offset, write.offset), write.bits, old)
    unit = min(alignment, write.alignment, size & -size, written & -written)
    if size // unit <= WORD and (write.bits.value == 0 or written // unit <= WORD):
        units = enumerate(t.split(old, 8 * unit))
        return t.join(_over(each, t.add(distance, t.const(n * unit)), write) for n, each in units)
    # Slide the written bytes, and a mask of them, under the read.
    slide = t.add(distance, t.const(size))

    def slid(bits: Term) -> Term:
        return t.extract(_shift("lshr", t.concat(bits, t.const(0, old.width)), slide), 0, old.width)

    kept = t.binary("and", old, t.not_(slid(t.const(-1, write.bits.width))))
    overlaps = t.ult(slide, t.const(size + written))
    return t.ite(overlaps, t.binary("or", kept, slid(write.bits)), old)


def _over(old: Term, distance: Term, write: Write) -> Term:
    """The same for a read that cannot straddle two units of its own size in the write."""
    new, *others = t.split(write.bits, old.width)
    for index, other in enumerate(others, 1):
        new = t.ite(t.eq(distance, t.const(index * old.width // 8)), other, new)
    return t.ite(t.ult(distance, write.size), new, old)
