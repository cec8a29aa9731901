"""The arithmetic of slabs: how big one is, and how to divide by its constants."""

from collections.abc import Sequence
from dataclasses import dataclass

MOST_SLOTS = 32768  # a slab's node counts them in 16 bits


@dataclass(frozen=True)
class Reciprocal:
    """n // divisor is (n * multiplier) >> shift, over the range it was made for."""

    multiplier: int
    shift: int


def round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit


def floor_power_of_two(number: int) -> int:
    return 1 << (number.bit_length() - 1)


def reciprocal(divisor: int, limit: int, shift: int = 0) -> Reciprocal:
    """The smallest, from that shift up, that is sure to be exact for every n below the limit."""
    while True:
        multiplier = -(-(1 << shift) // divisor)
        if (multiplier * divisor - (1 << shift)) * (limit - 1) < 1 << shift:
            return Reciprocal(multiplier, shift)
        shift += 1


def reciprocals(divisors: Sequence[int], limits: Sequence[int]) -> list[Reciprocal]:
    """One for each divisor and limit; all with one shift, unless a product would overflow."""
    own = list(map(reciprocal, divisors, limits))
    shift = max(each.shift for each in own)
    alike = [reciprocal(*pair, shift) for pair in zip(divisors, limits, strict=True)]
    fit = all(each.multiplier * limit >> 64 == 0 for each, limit in zip(alike, limits, strict=True))
    return alike if fit else own


def slab_bytes(slot: int, page: int, target: int) -> int:
    """Whole pages near the target, with little left over after the last slot.

    A slab is not made larger than the target unless a slot needs that, or its tail would waste
    too much. Small pages nearly always offer a size near the target that wastes a sixty-fourth at
    most; on large pages the slab grows until it does as well.
    A target of one small page is the paper's design, and is followed to the letter.
    """
    least = round_up(slot, page)
    aim = max(least, min(round_up(target, page), round_up(slot * MOST_SLOTS + 1, page) - page))
    if target <= page <= 4096:
        return aim

    def waste(size: int) -> float:
        return size % slot / size

    smaller = range(aim, max(least, round_up(aim * 3 // 4, page)) - 1, -page)
    good = [size for size in smaller if waste(size) <= 1 / 64]
    best: int = good[0] if good else min(smaller, key=waste)
    sizes: list[int] = [best, *range(aim + page, aim + 16 * page, page)]
    for tolerated in (1 / 16,) if page <= 4096 else (1 / 64, 1 / 16):
        if fitting := [size for size in sizes if waste(size) <= tolerated]:
            return fitting[0]
    return best
