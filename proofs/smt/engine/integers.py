"""Asks Z3 whether terms can be true, reading each as a whole number.

Sums and products by constants, which are slow as circuits, are then linear arithmetic. A term with
no linear reading may be any number within its bound, so only "impossible" can be relied on.
Flags and bit-fields are read bit by bit, as logic.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import z3

from . import terms as t
from .terms import Term

_EFFORT = 3_000_000  # in Z3's own steps, so that the answer does not depend on the machine
_MILLISECONDS = 30_000  # for the rare search whose steps it does not count
_ENGINES = (2, 6)  # the older is quick on reciprocals, and the newer on long sums
_NARROW = 255  # the most that a flag or a bit-field is
_LOGIC = {"and": "and", "or": "or", "xor": "xor", "eq": "="}


def _integer(term: Term) -> str:
    if term.value is not None:
        return str(term.value)
    return f"(ite t{term.serial} 1 0)" if term.width == 1 else f"t{term.serial}"


def _truth(term: Term) -> str:
    return f"t{term.serial}" if term.value is None else str(bool(term.value)).lower()


def _bits(term: Term, low: int, width: int) -> str:
    shifted = f"(div {_integer(term)} {1 << low})" if low else _integer(term)
    return f"(mod {shifted} {1 << width})" if term.top >> low >> width else shifted


def _wrapped(exact: str, greatest: int, width: int) -> str:
    turns = greatest >> width
    if turns > 4:
        return f"(mod {exact} {1 << width})"
    lost = (f"(ite (< {exact} {n << width}) 0 {1 << width})" for n in range(1, turns + 1))
    return f"(- {exact} 0 {' '.join(lost)})"


def _masked(a: Term, mask: int) -> str | None:
    """`a & mask`, if the mask is one run of ones."""
    low = (mask & -mask).bit_length() - 1
    if mask == 0 or mask >> low != t.ones((mask >> low).bit_length()):
        return None
    return f"(* {1 << low} {_bits(a, low, (mask >> low).bit_length())})"


def _by_constant(op: str, a: Term, number: int) -> str | None:
    x, width = _integer(a), a.width
    if op == "shl" and number < width:
        op, number = "mul", 1 << number
    match op:
        case "mul" if a.top * (size := (1 << width) - number) >> width == 0:
            return f"(ite (= {x} 0) 0 (- {1 << width} (* {size} {x})))"
        case "mul":
            return _wrapped(f"(* {number} {x})", number * a.top, width)
        case "lshr" if number < width:
            return _bits(a, number, width)
        case "udiv" | "urem" if number:
            return f"({'div' if op == 'udiv' else 'mod'} {x} {number})"
        case "and":
            return _masked(a, number)
        case "or" | "xor" if common := _masked(a, number):
            return f"(- (+ {x} {number}) (* {1 if op == 'or' else 2} {common}))"
    return None


def _function(application: Term) -> str:
    return f"f{application.number}".replace("-", "g")


def _limits(term: Term) -> str:
    """What is known of a number that has no linear reading."""
    name, args = _integer(term), [_integer(arg) for arg in term.args]
    limits = [f"(<= 0 {name} {term.top})"]
    if term.op == "or":
        limits += [f"(<= {arg} {name} (+ {' '.join(args)}))" for arg in args]
    elif term.op in ("lshr", "and"):
        limits.append(f"(<= {name} {args[0]})")
    return f"(and {' '.join(limits)})"


def _meaning(term: Term) -> str | None:
    args, width = [_integer(arg) for arg in term.args], term.width
    if term.op in _LOGIC and term.args[0].width == 1:
        return f"({_LOGIC[term.op]} {' '.join(map(_truth, term.args))})"
    match term.op:
        case "eq" | "ult":
            return f"({'=' if term.op == 'eq' else '<'} {args[0]} {args[1]})"
        case "ite":
            arms = map(_truth, term.args[1:]) if width == 1 else args[1:]
            return f"(ite {_truth(term.args[0])} {' '.join(arms)})"
        case "sum":
            greatest = term.number + sum(arg.top for arg in term.args)
            number: str | None = _wrapped(f"(+ {term.number} {' '.join(args)})", greatest, width)
        case "sub":
            number = f"(+ (- {args[0]} {args[1]}) (ite (< {args[0]} {args[1]}) {1 << width} 0))"
        case "extract":
            number = _bits(term.args[0], term.number, width)
        case "apply":
            number = f"({_function(term)} {args[0]})"
        case "concat":
            number = f"(+ (* {1 << term.args[1].width} {args[0]}) {args[1]})"
        case op if op in t.BINARY and term.args[1].value is not None:
            number = _by_constant(op, term.args[0], term.args[1].number)
        case _:
            number = None
    return f"(= 1 {number})" if number and width == 1 else number


@cache
def _bit(term: Term, index: int) -> Term:
    """One bit, as logic over those of the numbers that the term was packed from."""
    if term.top >> index == 0 or index < term.zeros:
        return t.FALSE
    args = term.args
    match term.op:
        case "extract":
            return _bit(args[0], term.number + index)
        case "ite" if term.width > 1:
            return t.ite(args[0], _bit(args[1], index), _bit(args[2], index))
        case "and" | "or" | "xor" if term.width > 1:
            return t.binary(term.op, _bit(args[0], index), _bit(args[1], index))
        case "concat":
            upper = index - args[1].width
            return _bit(args[1], index) if upper < 0 else _bit(args[0], upper)
        case "shl" if args[1].value is not None:
            return _bit(args[0], index - args[1].value)
        case "lshr" if args[1].value is not None:
            return _bit(args[0], index + args[1].value)
    return t.extract(term, index, 1)


def _is_field(term: Term) -> bool:
    """Whether it comes from a byte or two. A small quotient, say, is better read as a number."""
    if term.top > _NARROW:
        return False
    if term.width <= 16 or term.value is not None:
        return True
    operands = term.args[1:] if term.op == "ite" else term.args
    return term.op in ("concat", "ite", "and", "or", "xor") and all(map(_is_field, operands))


def _as_bits(term: Term) -> list[Term] | None:
    """The bits of a narrow term that was packed or unpacked, or of a test on such."""
    if term.op == "eq" and all(map(_is_field, term.args)):
        most = max(arg.top for arg in term.args)
        pairs = ([_bit(arg, at) for arg in term.args] for at in range(most.bit_length()))
        bits = [t.all_of(*(t.not_(t.binary("xor", a, b)) for a, b in pairs))]
    elif _is_field(term) and term.op in ("extract", "lshr", "and", "or", "xor"):
        bits = [_bit(term, at) for at in range(term.top.bit_length())]
    else:
        return None
    return None if term in bits else bits


@cache
def _definition(term: Term) -> tuple[str, Sequence[Term]]:
    """What is asserted of a term, and the terms which that names."""
    name = f"t{term.serial}"
    if bits := _as_bits(term):
        weights = " ".join(f"(ite {_truth(bit)} {1 << at} 0)" for at, bit in enumerate(bits))
        value = _truth(bits[0]) if term.width == 1 else f"(+ 0 0 {weights})"
        return f"(assert (= {name} {value}))", bits
    facts = [f"(= {name} {meaning})"] if (meaning := _meaning(term)) else []
    if term.width > 1 and (not meaning or term.op == "apply"):
        facts.append(_limits(term))
    if term.op in ("eq", "ult") and (step := 1 << min(arg.zeros for arg in term.args)) > 1:
        a, b = map(_integer, term.args)  # Z3 is slow to see that multiples lie a step apart
        facts.append(f"(or (<= (+ {a} {step}) {b}) (<= {b} {a}))")
        facts.append(f"(or (<= (+ {b} {step}) {a}) (<= {a} {b}))")
    return "".join(f"(assert {fact})" for fact in facts), term.args


@dataclass(frozen=True)
class Guess:
    """Values that seem to make some conditions true. They may not, where a term is not linear."""

    true: frozenset[Term]
    inputs: tuple[Term, ...]  # each says what one variable is


def _guess(model: z3.ModelRef, terms: Sequence[Term]) -> Guess:
    named = {name.name(): model[name] for name in model.decls() if name.arity() == 0}
    values = {
        term: int(z3.is_true(value)) if term.width == 1 else value.as_long()
        for term in terms
        if (term.width == 1 or term.op == "variable")
        and (value := named.get(f"t{term.serial}")) is not None
    }
    variables = (term for term in values if term.op == "variable")
    return Guess(
        frozenset(term for term, value in values.items() if term.width == 1 and value),
        tuple(t.eq(term, t.const(values[term], term.width)) for term in variables),
    )


def _ask(conditions: Sequence[Term], effort: int) -> Guess | bool:
    """False only if no input makes all the conditions true; True where Z3 gives up."""
    found, pending = set(), list(conditions)
    while pending:
        if (term := pending.pop()) not in found and term.value is None:
            found.add(term)
            pending += _definition(term)[1]
    terms = sorted(found, key=lambda term: term.serial)
    functions = sorted({_function(term) for term in terms if term.op == "apply"})
    lines = [f"(declare-fun {function} (Int) Int)" for function in functions]
    lines += (f"(declare-const t{x.serial} {'Bool' if x.width == 1 else 'Int'})" for x in terms)
    lines += (_definition(term)[0] for term in terms)
    lines += (f"(assert {_truth(condition)})" for condition in conditions)
    for engine in _ENGINES:
        solver = z3.Solver(ctx=z3.Context())
        solver.set("rlimit", effort, "timeout", _MILLISECONDS, "smt.arith.solver", engine)
        solver.from_string("".join(lines))
        if (result := solver.check()) != z3.unknown:
            return result == z3.sat and _guess(solver.model(), terms)
    return True


def impossible(conditions: Sequence[Term]) -> bool:
    """True only if no input makes all the conditions true."""
    return _ask(conditions, _EFFORT) is False


def suspects(facts: Sequence[Term], cases: Sequence[Term]) -> Iterator[tuple[Term, Sequence[Term]]]:
    """Each case that may be true, with any guess at its inputs.

    Z3 often settles in halves what it gives up on as a whole.
    """
    left = list(cases)
    while left:
        answer = _ask([*facts, t.any_of(*left)], _EFFORT * (8 if len(left) == 1 else 3))
        if answer is False:
            return
        if isinstance(answer, Guess) and (found := [c for c in left if c in answer.true]):
            yield from ((case, answer.inputs) for case in found)
            left = [case for case in left if case not in answer.true]
        elif len(left) == 1:
            yield left.pop(), ()
        else:
            yield from suspects(facts, left[: len(left) // 2])
            left = left[len(left) // 2 :]
