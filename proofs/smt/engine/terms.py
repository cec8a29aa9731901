"""Bit-vector terms. A truth value is a term one bit wide.

Equal terms are one object. The constructors fold constants, keep sums flat, and track an upper
bound and an alignment, so that most address arithmetic is settled before the solver is asked.
A run asks for the same few terms over and over, so they remember their answers.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, reduce

_serials = itertools.count()


@dataclass(frozen=True, eq=False, slots=True, repr=False)
class Term:
    op: str
    width: int
    args: tuple[Term, ...]
    number: int  # a constant's value, a sum's constant part, an extract's lowest bit, an identity
    top: int  # no value of the term is greater
    zeros: int  # so many of its lowest bits are always 0
    serial: int
    value: int | None  # of a constant


def ones(width: int) -> int:
    return (1 << width) - 1


def signed(number: int, width: int) -> int:
    return number - (number >> (width - 1) << width)


def _low_zeros(number: int, width: int) -> int:
    return (number & -number).bit_length() - 1 if number else width


def _zeros(op: str, width: int, args: tuple[Term, ...], number: int) -> int:
    known = [arg.zeros for arg in args]
    match op:
        case "const" | "sum" | "sub" | "or" | "xor":
            return min([_low_zeros(number, width), *known])
        case "ite":
            return min(known[1:])
        case "and":
            return max(known)
        case "mul":
            return sum(known)
        case "shl":
            return known[0] + (args[1].value or 0)
        case "extract":
            return max(known[0] - number, 0)
        case "concat":
            return sum(known) if known[1] == args[1].width else known[1]
    return 0


@cache
def _node(op: str, width: int, args: tuple[Term, ...], number: int, top: int) -> Term:
    zeros = min(_zeros(op, width, args, number), width)
    return Term(
        op, width, args, number, top, zeros, next(_serials), number if op == "const" else None
    )


def node(op: str, width: int, args: tuple[Term, ...], number: int = 0, top: int = -1) -> Term:
    return _node(op, width, args, number, top if 0 <= top < ones(width) else ones(width))


@cache
def const(number: int, width: int = 64) -> Term:
    number &= ones(width)
    return _node("const", width, (), number, number)


TRUE, FALSE = const(1, 1), const(0, 1)


def fresh(width: int, top: int = -1) -> Term:
    """Any number, or any up to `top`."""
    return node("variable", width, (), next(_serials), top) if top else const(0, width)


def identity() -> int:
    """That of an arbitrary function which is no other."""
    return next(_serials)


def apply(function: int, argument: Term) -> Term:
    """The 64-bit result of the arbitrary function with this identity."""
    return node("apply", 64, (argument,), function)


def summands(term: Term) -> tuple[tuple[Term, ...], int]:
    return (term.args, term.number) if term.op in ("sum", "const") else ((term,), 0)


def _sum(parts: Iterable[Term], number: int, width: int) -> Term:
    args, number = tuple(sorted(parts, key=lambda part: part.serial)), number & ones(width)
    if not args:
        return const(number, width)
    if len(args) == 1 and number == 0:
        return args[0]
    return node("sum", width, args, number, number + sum(part.top for part in args))


@cache
def add(a: Term, b: Term) -> Term:
    (left, m), (right, n) = summands(a), summands(b)
    return _sum(left + right, m + n, a.width)


@cache
def sub(a: Term, b: Term) -> Term:
    (left, m), (right, n) = summands(a), summands(b)
    kept, owed = list(left), []
    for part in right:
        if part in kept:
            kept.remove(part)
        else:
            owed.append(part)
    if owed:
        kept = [node("sub", a.width, (_sum(kept, 0, a.width), _sum(owed, 0, a.width)))]
    return _sum(kept, m - n, a.width)


_FOLD: dict[str, Callable[[int, int, int], int]] = {
    "mul": lambda a, b, _: a * b,
    "udiv": lambda a, b, _: a // b if b else -1,
    "urem": lambda a, b, _: a % b if b else a,
    "shl": lambda a, b, width: a << min(b, width),
    "lshr": lambda a, b, width: a >> min(b, width),
    "ashr": lambda a, b, width: signed(a, width) >> min(b, width),
    "and": lambda a, b, _: a & b,
    "or": lambda a, b, _: a | b,
    "xor": lambda a, b, _: a ^ b,
}
BINARY = frozenset(_FOLD) | {"add", "sub"}


def _bound(op: str, a: Term, b: Term) -> int:
    match op:
        case "mul":
            return a.top * b.top
        case "and":
            return min(a.top, b.top)
        case "or" | "xor":
            return ones(max(a.top, b.top).bit_length())
        case "shl":
            return a.top << min(b.top, a.width)
        case "lshr":
            return a.top >> min(b.value or 0, a.width)
        case "urem":
            return min(a.top, b.value - 1) if b.value else a.top
        case "udiv" if b.value:
            return a.top // b.value
    return -1


def _masked(a: Term, mask: int) -> Term | None:
    """`a & mask`, if what is known of its bits shows that."""
    possible = ones(a.top.bit_length()) & ~ones(a.zeros)
    if possible & mask in (0, possible):
        return a if possible & mask else const(0, a.width)
    if a.op == "sum" and (mask | ones(min(part.zeros for part in a.args))) == ones(a.width):
        return _sum(a.args, a.number & mask, a.width)
    if a.op == "sum" and any(mask >> part.zeros == 0 for part in a.args):
        rest = _sum((part for part in a.args if mask >> part.zeros), a.number, a.width)
        return binary("and", rest, const(mask, a.width))
    return None


@cache
def binary(op: str, a: Term, b: Term) -> Term:
    if op in ("add", "sub"):
        return add(a, b) if op == "add" else sub(a, b)
    if a.value is not None and b.value is not None:
        return const(_FOLD[op](a.value, b.value, a.width), a.width)
    if op in ("mul", "and", "or", "xor") and (
        a.value is not None or (b.value is None and a.serial > b.serial)
    ):
        a, b = b, a
    if op == "urem" and b.value and b.value & (b.value - 1) == 0:
        return binary("and", a, const(b.value - 1, a.width))
    full = ones(a.width)
    if b.value == {"mul": 1, "udiv": 1, "and": full, "urem": -1}.get(op, 0):
        return a
    if b.value == {"mul": 0, "and": 0, "or": full}.get(op, -1):
        return b
    if op == "mul" and b.value is not None and a.op == "sum" and least(a):
        return add(binary(op, _sum(a.args, 0, a.width), b), const(a.number * b.value, a.width))
    if op == "and" and b.value is not None and (masked := _masked(a, b.value)):
        return masked
    if op in ("and", "or") and a is b:
        return a
    if op == "xor" and a.op == "xor" and a.args[1] is b:
        return a.args[0]
    if op == "shl" and b.value is not None and b.value < a.width and a.op == "sum" and least(a):
        return binary("mul", a, const(1 << b.value, a.width))
    if op in ("and", "or") and a.width == 1 and a is not_(b):
        return FALSE if op == "and" else TRUE
    return node(op, a.width, (a, b), 0, _bound(op, a, b))


@cache
def not_(a: Term) -> Term:
    return binary("xor", a, const(-1, a.width))


def all_of(*terms: Term) -> Term:
    return reduce(lambda a, b: binary("and", a, b), terms, TRUE)


def any_of(*terms: Term) -> Term:
    return reduce(lambda a, b: binary("or", a, b), terms, FALSE)


@cache
def eq(a: Term, b: Term) -> Term:
    (left, m), (right, n) = summands(a), summands(b)
    if left == right:
        return const(m == n, 1)
    if common := next((part for part in left if part in right), None):
        return eq(sub(a, common), sub(b, common))
    if left and right and (shared := min(m, n)):
        return eq(_sum(left, m - shared, a.width), _sum(right, n - shared, a.width))
    if least(a) > b.top or least(b) > a.top:
        return FALSE
    return node("eq", 1, (a, b) if a.serial < b.serial else (b, a))


def least(a: Term) -> int:
    """No value of the term is smaller."""
    if a.op == "lshr" and a.args[1].value is not None:
        return least(a.args[0]) >> min(a.args[1].value, a.width)
    unwrapped = a.op == "const" or (a.op == "sum" and a.top < ones(a.width))
    return a.number if unwrapped else 0


@cache
def ult(a: Term, b: Term) -> Term:
    if a.top < least(b):
        return TRUE
    if a is b or least(a) >= b.top:
        return FALSE
    return node("ult", 1, (a, b))


def ule(a: Term, b: Term) -> Term:
    return not_(ult(b, a))


def slt(a: Term, b: Term) -> Term:
    sign = const(1 << (a.width - 1), a.width)
    if max(a.top, b.top) < sign.number:
        return ult(a, b)
    return ult(binary("xor", a, sign), binary("xor", b, sign))


def ite(condition: Term, a: Term, b: Term) -> Term:
    if condition is TRUE or a is b:
        return a
    if condition is FALSE:
        return b
    if a.value is not None and b.value is not None and a.width == 1:
        return condition if a is TRUE else not_(condition)
    return node("ite", a.width, (condition, a, b), 0, max(a.top, b.top))


@cache
def extract(a: Term, low: int, width: int) -> Term:
    if width == a.width:
        return a
    if a.value is not None or a.top >> low == 0:
        return const(a.top >> low, width)
    if low + width <= a.zeros:
        return const(0, width)
    if a.op == "extract":
        return extract(a.args[0], a.number + low, width)
    if a.op == "concat":
        upper, lower = a.args
        if low >= lower.width:
            return extract(upper, low - lower.width, width)
        if low + width <= lower.width:
            return extract(lower, low, width)
        if a.width > 64 and upper.value is None:
            below = lower.width - low
            return concat(extract(upper, 0, width - below), extract(lower, low, below))
    if a.op in ("and", "or"):  # as fields are packed into a word
        left, right = (extract(arg, low, width) for arg in a.args)
        if {left.value, right.value} & {0, ones(width)}:
            return binary(a.op, left, right)
    if a.op == "shl" and a.args[1].value is not None and a.args[1].value <= low:
        return extract(a.args[0], low - a.args[1].value, width)
    if a.op == "ite" and (a.width > 64 or a.args[1].op in ("const", "concat")):
        return ite(a.args[0], extract(a.args[1], low, width), extract(a.args[2], low, width))
    return node("extract", width, (a,), low, a.top >> low)


@cache
def concat(upper: Term, lower: Term) -> Term:
    width, top = upper.width + lower.width, upper.top << lower.width | lower.top
    if upper.value is not None and lower.value is not None:
        return const(top, width)
    adjacent = upper.op == lower.op == "extract" and upper.number == lower.number + lower.width
    if adjacent and upper.args == lower.args:
        return extract(lower.args[0], lower.number, width)
    return node("concat", width, (upper, lower), 0, top)


def join(pieces: Iterable[Term]) -> Term:
    """The pieces side by side, the first lowest."""
    return reduce(lambda lower, upper: concat(upper, lower), pieces)


def replace(whole: Term, low: int, part: Term) -> Term:
    high = low + part.width
    below = [extract(whole, 0, low)] if low else []
    above = [extract(whole, high, whole.width - high)] if high < whole.width else []
    return join([*below, part, *above])


def split(a: Term, width: int) -> list[Term]:
    return [extract(a, low, width) for low in range(0, a.width, width)]


def resize(a: Term, width: int) -> Term:
    """Truncates, or extends with zeros."""
    return extract(a, 0, width) if width <= a.width else concat(const(0, width - a.width), a)


def sign_extend(a: Term, width: int) -> Term:
    if width <= a.width:
        return extract(a, 0, width)
    negative, extra = extract(a, a.width - 1, 1), width - a.width
    return concat(ite(negative, const(-1, extra), const(0, extra)), a)
