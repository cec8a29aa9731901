"""Asks Z3 whether terms can be true, reading each as a whole number.

Sums and products by constants, which are slow as circuits, are then linear arithmetic. A term with
no linear reading may be any number within its bound, so only "impossible" can be relied on.
"""

from collections.abc import Sequence

import z3

from . import terms as t
from .terms import Term

_EFFORT = 3_000_000  # in Z3's own steps, so that the answer does not depend on the machine
_ENGINES = (2, 6)  # the older is quick on reciprocals, and the newer on long sums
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


def impossible(conditions: Sequence[Term], effort: int = _EFFORT) -> bool:
    """True only if no input makes all the conditions true."""
    terms, pending = set(), list(conditions)
    while pending:
        if (term := pending.pop()) not in terms and term.value is None:
            terms.add(term)
            pending += term.args
    functions = sorted({_function(term) for term in terms if term.op == "apply"})
    lines = [f"(declare-fun {function} (Int) Int)" for function in functions]
    for term in sorted(terms, key=lambda term: term.serial):  # operands are older than their users
        name, sort = f"t{term.serial}", "Bool" if term.width == 1 else "Int"
        lines.append(f"(declare-const {name} {sort})")
        if meaning := _meaning(term):
            lines.append(f"(assert (= {name} {meaning}))")
        if term.width > 1 and (not meaning or term.op == "apply"):
            lines.append(f"(assert {_limits(term)})")
    lines += (f"(assert {_truth(condition)})" for condition in conditions)
    for engine in _ENGINES:
        solver = z3.Solver(ctx=z3.Context())
        solver.set("rlimit", effort, "smt.arith.solver", engine)
        solver.from_string("".join(lines))
        if (result := solver.check()) != z3.unknown:
            return bool(result == z3.unsat)
    return False


def not_ruled_out(facts: Sequence[Term], cases: Sequence[Term]) -> list[Term]:
    """The cases that may be true. Z3 often settles in halves what it gives up on as a whole."""
    if impossible([*facts, t.any_of(*cases)], _EFFORT * (8 if len(cases) == 1 else 1)):
        return []
    if len(cases) == 1:
        return list(cases)
    half = len(cases) // 2
    return not_ruled_out(facts, cases[:half]) + not_ruled_out(facts, cases[half:])
