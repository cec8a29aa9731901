"""The calls through which a harness speaks to the checker. proofs/smt/proof.h describes each."""

from dataclasses import dataclass, field

from . import UnsupportedError
from . import terms as t
from .executor import Executor, Primitive, Return
from .guards import Guard, given, narrow
from .instructions import Value
from .machine import Access
from .memory import WORD, Region, within
from .terms import FALSE, Term

_ADDRESS_BITS = 56  # the widest user address space of x86-64 and AArch64
_NOTHING = Value(FALSE)


def _assuming(guard: Guard, condition: Term, result: Value = _NOTHING) -> Return:
    there = narrow(guard, condition)
    return None if there is None else (there, result)


def _constant(term: Term) -> int:
    if term.value is None:
        raise UnsupportedError("the checker needs a constant where the harness gives a variable")
    return term.value


def _any(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    name, most = run.text_at(arguments[0]), _constant(arguments[1])
    value = run.machine.shown[name] = t.fresh(64, most)
    return guard, Value(value)


def _show(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.machine.shown[run.text_at(arguments[0])] = arguments[1]
    return guard, _NOTHING


def _require(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.machine.require(guard, arguments[0], f"not so: {run.text_at(arguments[1])}")
    return guard, _NOTHING


def _possible(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    name, witnesses = run.text_at(arguments[1]), run.machine.witnesses
    witnesses[name] = t.any_of(witnesses.get(name, FALSE), t.all_of(*guard, arguments[0]))
    return guard, _NOTHING


def _region(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    name, size = run.text_at(arguments[0]), arguments[1]
    zeros = max(WORD, _constant(arguments[2])).bit_length() - 1
    base = t.resize(t.concat(t.fresh(_ADDRESS_BITS - zeros), t.const(0, zeros)), 64)
    placed = [within(base, size, t.const(1 << _ADDRESS_BITS))]
    for other in run.machine.declared.values():
        before, after = t.add(base, size), t.add(other.base, other.size)
        placed.append(t.any_of(t.ule(before, other.base), t.ule(after, base)))
    run.machine.declared[base] = Region(name, base, size, declared=True)
    run.machine.shown[name] = base
    return (*guard, t.not_(t.eq(base, t.const(0))), t.all_of(*placed)), Value(base)


def _object(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    region = run.machine.place(run.text_at(arguments[0]), 0)
    region.size, region.declared = arguments[1], True
    return guard, Value(region.base)


def _ghost(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    return guard, Value(t.apply(-1 - _constant(arguments[0]), arguments[1]))


def _index(distance: Term, stride: Term) -> Term:
    """The element at a distance into an array; any guess is sound, as the fact holds of all."""
    parts, number = t.summands(distance)
    if len(parts) == 1 and parts[0].op == "mul" and parts[0].args[1] is stride:
        return t.add(parts[0].args[0], t.const(t.signed(number, 64) // _constant(stride)))
    return t.binary("udiv", distance, stride)


def _each(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    """Assumes a fact of every element, by assuming it of each element that is later read."""
    array, count, stride, predicate, context = arguments
    machine, ages = run.machine, run.machine.snapshot()
    if (home := machine.plain_home(array)) is None:
        raise UnsupportedError("proof_each needs an array in a region")
    start, extent = t.sub(array, home.base), t.binary("mul", count, stride)
    seen: set[Term] = set()
    busy = False

    def instantiate(region: Region, offset: Term) -> None:
        nonlocal busy
        if region is not home or busy:
            return
        distance = t.sub(offset, start)
        index = _index(distance, stride)
        if index in seen or t.ult(distance, extent) is FALSE or t.ult(offset, start) is t.TRUE:
            return
        seen.add(index)
        if (inside := narrow(guard, t.ult(index, count))) is None:
            return
        busy, outer, machine.ages = True, machine.ages, ages
        if returned := run.call_pointer(inside, predicate, [Value(context), Value(index)]):
            machine.solver.facts.append(t.any_of(t.not_(t.all_of(*returned[0])), returned[1].bits))
        busy, machine.ages = False, outer

    machine.on_read.append(instantiate)
    return guard, _NOTHING


@dataclass
class _Footprint:
    start: int = 0
    ages: dict[Region, int] = field(default_factory=dict)
    accesses: list[Access] = field(default_factory=list)
    permits: list[tuple[Guard, Term, Term, Term]] = field(default_factory=list)

    def begin(self, run: Executor, guard: Guard, _: list[Term]) -> Return:
        self.start, self.ages, self.permits = len(run.machine.accesses), run.machine.snapshot(), []
        return guard, _NOTHING

    def rewind(self, run: Executor, guard: Guard, _: list[Term]) -> Return:
        for region, age in self.ages.items():
            if not region.declared:
                continue
            if any(given(guard, write.guard) is not t.TRUE for write in region.writes[age:]):
                raise UnsupportedError("proof_rewind would undo another path's store")
            del region.writes[age:]
        return guard, _NOTHING

    def end(self, run: Executor, guard: Guard, _: list[Term]) -> Return:
        self.accesses = run.machine.accesses[self.start :]
        return guard, _NOTHING

    def permit(self, _: Executor, guard: Guard, arguments: list[Term]) -> Return:
        address, size, writable = arguments
        self.permits.append((guard, address, size, writable))
        return guard, _NOTHING

    def check(self, run: Executor, guard: Guard, arguments: list[Term]) -> Return:
        for access in self.accesses:
            region, allowed = access.region, [t.not_(given(access.guard, guard))]
            for when, address, size, writable in self.permits:
                if run.machine.plain_home(address) in (None, region):
                    distance = t.sub(t.add(region.base, access.offset), address)
                    inside = t.all_of(given(when, guard), within(distance, access.size, size))
                    allowed.append(t.all_of(inside, writable) if access.writes else inside)
            verb = "written" if access.writes else "read"
            fault = f"not so: {run.text_at(arguments[0])}, for {region.name} is {verb} elsewhere"
            run.machine.require(guard, t.any_of(*allowed), fault)
        return guard, _NOTHING


def primitives() -> dict[str, Primitive]:
    """A new set, for one run."""
    footprint = _Footprint()
    return {
        "@proof_any": _any,
        "@proof_show": _show,
        "@proof_assume": lambda _, guard, arguments: _assuming(guard, arguments[0]),
        "@proof_require": _require,
        "@proof_possible": _possible,
        "@proof_stop": lambda _run, _guard, _arguments: None,
        "@proof_region": _region,
        "@proof_object": _object,
        "@proof_ghost": _ghost,
        "@proof_each": _each,
        "@proof_begin": footprint.begin,
        "@proof_rewind": footprint.rewind,
        "@proof_end": footprint.end,
        "@proof_permit": footprint.permit,
        "@proof_footprint": footprint.check,
    }
