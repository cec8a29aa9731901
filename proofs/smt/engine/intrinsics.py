"""The meaning of the LLVM intrinsics that only compute."""

import re
from collections.abc import Callable, Sequence
from functools import reduce

from . import UnsupportedError
from . import terms as t
from .instructions import Value, wraps
from .terms import Term


def _zeros_before_a_one(bits: Sequence[Term]) -> Term:
    width = len(bits)
    count = t.const(width, width)
    for index in reversed(range(width)):
        count = t.ite(bits[index], t.const(index, width), count)
    return count


def _funnel(high: Term, low: Term, count: Term, *, left: bool) -> Term:
    width = high.width
    count = t.resize(t.binary("urem", count, t.const(width, width)), 2 * width)
    shifted = t.binary("shl" if left else "lshr", t.concat(high, low), count)
    return t.extract(shifted, width if left else 0, width)


_LANEWISE: dict[str, Callable[..., Term]] = {
    "umin": lambda a, b: t.ite(t.ult(a, b), a, b),
    "umax": lambda a, b: t.ite(t.ult(a, b), b, a),
    "smin": lambda a, b: t.ite(t.slt(a, b), a, b),
    "smax": lambda a, b: t.ite(t.slt(a, b), b, a),
    "usub.sat": lambda a, b: t.ite(t.ult(a, b), t.const(0, a.width), t.sub(a, b)),
    "uadd.sat": lambda a, b: t.ite(t.ult(t.add(a, b), a), t.const(-1, a.width), t.add(a, b)),
    "ctpop": lambda a: reduce(t.add, (t.resize(bit, a.width) for bit in t.split(a, 1))),
    "bswap": lambda a: t.join(reversed(t.split(a, 8))),
    "fshl": lambda high, low, count: _funnel(high, low, count, left=True),
    "fshr": lambda high, low, count: _funnel(high, low, count, left=False),
    "expect": lambda a, _: a,
}


def compute(callee: str, lane_bits: int, operands: Sequence[Value]) -> Value:
    name = re.sub(r"^@llvm\.|(\.(v\d+)?[ip]\d+)+$", "", callee)
    bits = [operand.bits for operand in operands]
    poison = t.any_of(*(operand.poison for operand in operands))
    if name in _LANEWISE:
        lanes = map(_LANEWISE[name], *(t.split(operand, lane_bits) for operand in bits))
        return Value(t.join(lanes), poison)
    if name in ("cttz", "ctlz") and bits[0].width == lane_bits:
        count = _zeros_before_a_one(t.split(bits[0], 1)[:: 1 if name == "cttz" else -1])
        undefined = t.all_of(bits[1], t.eq(bits[0], t.const(0, lane_bits)))
        return Value(count, t.any_of(poison, undefined))
    if match := re.fullmatch(r"([us])(add|sub|mul)\.with\.overflow", name):
        overflow = wraps(match[2], bits[0], bits[1], is_signed=match[1] == "s")
        return Value(t.concat(overflow, t.binary(match[2], bits[0], bits[1])), poison)
    if match := re.fullmatch(r"vector\.reduce\.(or|and|xor|add)", name):
        op = match[1]
        return Value(reduce(lambda a, b: t.binary(op, a, b), t.split(bits[0], lane_bits)), poison)
    if name == "x86.avx.ptestz.256":
        common = t.binary("and", bits[0], bits[1])
        return Value(t.resize(t.eq(common, t.const(0, common.width)), 32), poison)
    if name == "is.constant":  # the optimizer may say either
        return Value(t.fresh(1))
    if name == "threadlocal.address":
        return operands[0]
    raise UnsupportedError(f"the checker does not understand {callee}")
