"""The meaning of the instructions that neither branch nor touch memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from . import terms as t
from .ir import Instruction, Type
from .terms import FALSE, Term


class Value(NamedTuple):
    bits: Term
    poison: Term = FALSE  # true where a promise such as "no wrap" was broken on the way here


_COMPARISONS: dict[str, Callable[[Term, Term], Term]] = {
    "eq": t.eq,
    "ne": lambda a, b: t.not_(t.eq(a, b)),
    "ult": t.ult,
    "ule": t.ule,
    "ugt": lambda a, b: t.ult(b, a),
    "uge": lambda a, b: t.ule(b, a),
    "slt": t.slt,
    "sle": lambda a, b: t.not_(t.slt(b, a)),
    "sgt": lambda a, b: t.slt(b, a),
    "sge": lambda a, b: t.not_(t.slt(a, b)),
}


def _differ(a: Term, b: Term) -> Term:
    return t.not_(t.eq(a, b))


def wraps(op: str, a: Term, b: Term, *, is_signed: bool) -> Term:
    """Whether the exact result of add, sub, mul or shl does not fit the operands' width."""
    result = t.binary(op, a, b)
    greatest = {"add": a.top + b.top, "mul": a.top * b.top, "shl": a.top << min(b.top, a.width)}
    if max(a.top, b.top, greatest.get(op, 0)) <= t.ones(a.width - is_signed):
        return t.ult(a, b) if op == "sub" and not is_signed else FALSE
    if op == "shl":
        return _differ(t.binary("ashr" if is_signed else "lshr", result, b), a)
    if op != "mul" and not is_signed:
        return t.ult(result, a) if op == "add" else t.ult(a, b)
    extend = t.sign_extend if is_signed else t.resize
    width = 2 * a.width if op == "mul" else a.width + 1
    exact = t.binary(op, extend(a, width), extend(b, width))
    return _differ(exact, extend(t.extract(exact, 0, a.width), width))


def _arithmetic(instruction: Instruction, a: Term, b: Term) -> Value:
    op, words = instruction.op, instruction.words
    if op == "icmp":
        (predicate,) = words
        return Value(_COMPARISONS[predicate](a, b))
    if op in ("sdiv", "srem"):  # of a negative number, or by 0, it is taken for undefined
        zero = t.const(0, a.width)
        known = t.all_of(t.not_(t.slt(a, zero)), t.slt(zero, b))
        plain = _arithmetic(replace(instruction, op=f"u{op[1:]}"), a, b)
        return Value(plain.bits, t.any_of(plain.poison, t.not_(known)))
    result = t.binary(op, a, b)
    broken = [wraps(op, a, b, is_signed=word == "nsw") for word in sorted(words & {"nuw", "nsw"})]
    if op in ("shl", "lshr", "ashr"):
        broken.append(t.ule(t.const(a.width, a.width), b))
    if "exact" in words:
        broken.append(_differ(t.binary("mul" if op == "udiv" else "shl", result, b), a))
    if "disjoint" in words:
        broken.append(_differ(t.binary("and", a, b), t.const(0, a.width)))
        result = t.add(a, b)  # the same number, in the form that addresses are kept in
    return Value(result, t.any_of(*broken))


def _cast(instruction: Instruction, a: Term) -> Value:
    extend = t.sign_extend if instruction.op == "sext" else t.resize
    result = extend(a, instruction.type.lane_bits)
    broken = []
    if "nneg" in instruction.words:
        broken.append(t.extract(a, a.width - 1, 1))
    if "nuw" in instruction.words:
        broken.append(_differ(t.resize(result, a.width), a))
    if "nsw" in instruction.words:
        broken.append(_differ(t.sign_extend(result, a.width), a))
    return Value(result, t.any_of(*broken))


def _lanewise(function: Callable[..., Value], instruction: Instruction, bits: list[Term]) -> Value:
    width = instruction.operands[0].type.lane_bits
    lanes = zip(*(t.split(operand, width) for operand in bits), strict=True)
    results = [function(instruction, *lane) for lane in lanes]
    return Value(t.join(r.bits for r in results), t.any_of(*(r.poison for r in results)))


def _element_address(kind: Type, address: Term, indices: Sequence[Term]) -> Value:
    """Undefined where an index lies outside its array, even if the address is in the object."""
    outside = FALSE
    for depth, index in enumerate(indices):
        if depth > 0 and kind.kind in ("struct", "packed"):
            address = t.add(address, t.const(kind.offset(index.number)))
            kind = kind.member(index.number)
            continue
        number = t.sign_extend(index, 64)
        if depth > 0:
            outside = t.any_of(outside, t.ule(t.const(kind.count), number))
            kind = kind.member(0)
        address = t.add(address, t.binary("mul", number, t.const(kind.size)))
    return Value(address, outside)


def _member(kind: Type, indices: Sequence[int]) -> tuple[int, int]:
    low = 0
    for index in indices:
        low, kind = low + kind.bit_offset(index), kind.member(index)
    return low, kind.bits


def _pick(lanes: Sequence[Term], index: Term) -> Term:
    picked = t.fresh(lanes[0].width)
    for number, lane in enumerate(lanes):
        picked = t.ite(t.eq(index, t.const(number, index.width)), lane, picked)
    return picked


def _rearrange(instruction: Instruction, bits: list[Term]) -> Term:
    kind = instruction.operands[0].type
    match instruction.op:
        case "bitcast":
            return bits[0]
        case "join":
            return t.join(bits)
        case "extractvalue":
            return t.extract(bits[0], *_member(kind, instruction.numbers))
        case "insertvalue":
            return t.replace(bits[0], _member(kind, instruction.numbers)[0], bits[1])
        case "extractelement":
            return _pick(t.split(bits[0], kind.lane_bits), bits[1])
        case "insertelement":
            lanes = enumerate(t.split(bits[0], kind.lane_bits))
            at = bits[2]
            return t.join(t.ite(t.eq(at, t.const(n, at.width)), bits[1], old) for n, old in lanes)
    both = t.split(bits[0], kind.lane_bits) + t.split(bits[1], kind.lane_bits)
    return t.join(_pick(both, index) for index in t.split(bits[2], 32))


def _select(condition: Value, a: Value, b: Value) -> Value:
    width = a.bits.width // condition.bits.width
    choices = t.split(condition.bits, 1)
    lanes = map(t.ite, choices, t.split(a.bits, width), t.split(b.bits, width))
    poison = (t.ite(choice, a.poison, b.poison) for choice in choices)
    return Value(t.join(lanes), t.any_of(condition.poison, *poison))


def evaluate(instruction: Instruction, operands: Sequence[Value]) -> Value:
    op, bits = instruction.op, [operand.bits for operand in operands]
    if op == "select":
        return _select(*operands)
    if op == "freeze":
        return Value(t.ite(operands[0].poison, t.fresh(bits[0].width), bits[0]))
    if op in t.BINARY or op in ("icmp", "sdiv", "srem"):
        result = _lanewise(_arithmetic, instruction, bits)
    elif op == "product":  # all 128 bits of it
        result = Value(t.binary("mul", t.resize(bits[0], 128), t.resize(bits[1], 128)))
    elif op in ("trunc", "zext", "sext", "ptrtoint", "inttoptr"):
        result = _lanewise(_cast, instruction, bits)
    elif op == "getelementptr":
        result = _element_address(instruction.type, bits[0], bits[1:])
    else:
        result = Value(_rearrange(instruction, bits))
    return Value(result.bits, t.any_of(result.poison, *(operand.poison for operand in operands)))
