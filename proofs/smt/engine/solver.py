"""Asks Bitwuzla whether terms can be true."""

from functools import reduce
from typing import Any

import bitwuzla

from . import UnsupportedError
from . import terms as t
from .terms import FALSE, Term

_MILLISECONDS_PER_QUERY = 600_000
_Kind = bitwuzla.Kind
_KINDS = {
    "sub": _Kind.BV_SUB,
    "mul": _Kind.BV_MUL,
    "udiv": _Kind.BV_UDIV,
    "urem": _Kind.BV_UREM,
    "shl": _Kind.BV_SHL,
    "lshr": _Kind.BV_SHR,
    "ashr": _Kind.BV_ASHR,
    "and": _Kind.BV_AND,
    "or": _Kind.BV_OR,
    "xor": _Kind.BV_XOR,
    "eq": _Kind.BV_COMP,
    "concat": _Kind.BV_CONCAT,
}


class Solver:
    def __init__(self) -> None:
        self._manager = bitwuzla.TermManager()
        self._options = bitwuzla.Options()
        self._options.set(bitwuzla.Option.PRODUCE_MODELS, True)
        self._options.set(bitwuzla.Option.TIME_LIMIT_PER, _MILLISECONDS_PER_QUERY)
        self._options.set(bitwuzla.Option.ABSTRACTION, False)
        self._translated: dict[Term, Any] = {}
        self._functions: dict[int, list[tuple[Term, Any]]] = {}
        self._one = self._manager.mk_bv_one(self._manager.mk_bv_sort(1))
        self._zero = self._manager.mk_bv_zero(self._manager.mk_bv_sort(1))
        self._last: Any = None
        self.facts: list[Term] = []  # assumed by every query

    def possible(self, *conditions: Term) -> bool:
        """Whether some input makes all the conditions true. If so, `value` describes one."""
        if FALSE in conditions:
            return False
        # A new instance each time: Bitwuzla simplifies far more when nothing can be retracted.
        self._last = bitwuzla.Bitwuzla(self._manager, self._options)
        for condition in (*self.facts, *conditions):
            self._last.assert_formula(self._holds(self._translate(condition)))
        result = self._last.check_sat()
        if result == bitwuzla.Result.UNKNOWN:
            raise UnsupportedError("the solver ran out of time")
        return bool(result == bitwuzla.Result.SAT)

    def value(self, term: Term) -> int:
        return int(self._last.get_value(self._translate(term)).value(16), 16)

    def _holds(self, bit: Any) -> Any:
        return self._manager.mk_term(_Kind.EQUAL, [bit, self._one])

    def _translate(self, root: Term) -> Any:
        done, pending = self._translated, [root]
        while pending:
            term = pending[-1]
            if missing := [arg for arg in term.args if arg not in done]:
                pending += missing
            elif pending.pop() not in done:
                done[term] = self._build(term, [done[arg] for arg in term.args])
        return done[root]

    def _up_to(self, top: int, width: int) -> Any:
        manager, make, bits = self._manager, self._manager.mk_term, top.bit_length()
        number = manager.mk_const(manager.mk_bv_sort(bits))
        if top != t.ones(bits):
            most = self._translate(t.const(top, bits))
            number = make(_Kind.ITE, [make(_Kind.BV_ULT, [number, most]), number, most])
        return make(_Kind.BV_ZERO_EXTEND, [number], [width - bits])

    def _apply(self, term: Term) -> Any:
        """The result of the first application to an equal argument, which may be this one."""
        make, earlier = self._manager.mk_term, self._functions.setdefault(term.number, [])
        result = own = self._up_to(term.top, term.width)
        for other, its_result in reversed(earlier):
            if (same := t.eq(other, term.args[0])) is not FALSE:
                result = make(_Kind.ITE, [self._holds(self._translate(same)), its_result, result])
        earlier.append((term.args[0], own))
        return result

    def _build(self, term: Term, args: list[Any]) -> Any:
        manager, make = self._manager, self._manager.mk_term
        sort = manager.mk_bv_sort(term.width)
        match term.op:
            case "const":
                return manager.mk_bv_value(sort, f"{term.number:x}", 16)
            case "variable":
                return self._up_to(term.top, term.width)
            case "apply":
                return self._apply(term)
            case "sum":
                number = [manager.mk_bv_value(sort, f"{term.number:x}", 16)] if term.number else []
                return reduce(lambda a, b: make(_Kind.BV_ADD, [a, b]), args + number)
            case "ult":
                return make(_Kind.ITE, [make(_Kind.BV_ULT, args), self._one, self._zero])
            case "ite":
                return make(_Kind.ITE, [self._holds(args[0]), *args[1:]])
            case "extract":
                return make(_Kind.BV_EXTRACT, args, [term.number + term.width - 1, term.number])
        return make(_KINDS[term.op], args)
