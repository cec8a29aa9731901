"""The calls through which a harness speaks to the checker. proofs/smt/proof.h describes each."""

from dataclasses import dataclass, field

from . import UnsupportedError
from . import terms as t
from .executor import BODY, Executor, Primitive, Return
from .guards import Guard, given, narrow
from .instructions import Value
from .machine import Access
from .memory import WORD, Region, Write, within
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
    name, most = run.symbols.text_at(arguments[0]), _constant(arguments[1])
    value = run.machine.shown[name] = t.fresh(64, most)
    return guard, Value(value)


def _show(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.machine.shown[run.symbols.text_at(arguments[0])] = arguments[1]
    return guard, _NOTHING


def _require(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.machine.require(guard, arguments[0], f"not so: {run.symbols.text_at(arguments[1])}")
    return guard, _NOTHING


def _possible(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    name, witnesses = run.symbols.text_at(arguments[1]), run.machine.witnesses
    witnesses[name] = t.any_of(witnesses.get(name, FALSE), t.all_of(*guard, arguments[0]))
    return guard, _NOTHING


def _region(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    name, size = run.symbols.text_at(arguments[0]), arguments[1]
    zeros = max(WORD, _constant(arguments[2])).bit_length() - 1
    base = t.resize(t.concat(t.fresh(_ADDRESS_BITS - zeros), t.const(0, zeros)), 64)
    placed = [within(base, size, t.const(1 << _ADDRESS_BITS))]
    for other in run.machine.declared.values():
        before, after = t.add(base, size), t.add(other.base, other.size)
        placed.append(t.any_of(t.ule(before, other.base), t.ule(after, base)))
    run.machine.declared[base] = Region(name, base, size, declared=True, born=run.machine.tick())
    run.machine.shown[name] = base
    return (*guard, t.not_(t.eq(base, t.const(0))), t.all_of(*placed)), Value(base)


def _object(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    region = run.machine.place(run.symbols.text_at(arguments[0]), 0)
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
    machine, stated = run.machine, run.machine.clock
    # Facts are global, and this one must not reach back to the claims before it.
    guard = (*guard, t.fresh(1))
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
        busy, outer, machine.past = True, machine.past, (stated, machine.clock)
        if returned := run.call_pointer(inside, predicate, [Value(context), Value(index)]):
            machine.solver.facts.append(t.any_of(t.not_(t.all_of(*returned[0])), returned[1].bits))
        busy, machine.past = False, outer

    machine.on_read.append(instantiate)
    return guard, _NOTHING


@dataclass
class _Footprint:
    start: int = 0
    accesses: list[Access] = field(default_factory=list)
    permits: list[tuple[Guard, Term, Term, Term]] = field(default_factory=list)

    def begin(self, run: Executor, guard: Guard, _: list[Term]) -> Return:
        self.start, self.permits = len(run.machine.accesses), []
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
            claim = run.symbols.text_at(arguments[0])
            fault = f"not so: {claim}, for {region.name} is {verb} elsewhere"
            run.machine.require(guard, t.any_of(*allowed), fault)
        return guard, _NOTHING


def _foresee(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    began = run.machine.clock
    returned = run.call_pointer(guard, arguments[0], [Value(arguments[1])])
    for region in (region for region in run.machine.regions if region.declared):
        region.writes = [write for write in region.writes if write.time <= began]
    return returned


def _replace(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.directions.stand_ins[run.symbols.text_at(arguments[0])] = run.symbols.symbol_at(
        arguments[1]
    )
    return guard, _NOTHING


def _subject(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.directions.subject = run.symbols.text_at(arguments[0])
    return guard, _NOTHING


def _is_subject(run: Executor, guard: Guard, _: list[Term]) -> Return:
    return guard, Value(t.const(run.directions.active[-1].is_subject, 1))


def _loop(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    loop = run.symbols.text_at(arguments[0]), _constant(arguments[1])
    run.directions.invariants[loop] = arguments[2]
    return guard, _NOTHING


def _local_name(run: Executor, label: Term) -> str:
    """A variable's newest value is the last that has its name, such as %at.1 or %count.addr.0."""
    wanted = run.symbols.text_at(label)
    found = [name for name in run.directions.locals[-1] if name[1:].split(".")[0] == wanted]
    if not found:
        raise UnsupportedError(f"the loop has no variable {wanted}")
    return found[-1]


def _local(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    value = run.directions.locals[-1][_local_name(run, arguments[0])]
    return guard, Value(t.resize(value.bits, 64), value.poison)


def _set_local(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    values, name = run.directions.locals[-1], _local_name(run, arguments[0])
    if values[name].bits.op != "variable":
        raise UnsupportedError(f"{name} is not one that a turn of the loop changes")
    values[name] = Value(t.resize(arguments[1], values[name].bits.width))
    return guard, _NOTHING


def _on_atomic(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.directions.on_atomic = None if arguments[0].value == 0 else arguments[0]
    return guard, _NOTHING


def _function(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    return guard, Value(run.symbols.address_of(f"@{run.symbols.text_at(arguments[0])}"))


def _forget(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    if (home := run.machine.plain_home(arguments[0])) is None:
        raise UnsupportedError("proof_forget needs one object")
    run.machine.write(home, Write.of_anything(guard, None, run.machine.tick()))
    return guard, _NOTHING


def _freeze(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.machine.bar(guard, arguments[0], reads=False)
    return guard, _NOTHING


def _give_up(run: Executor, guard: Guard, arguments: list[Term]) -> Return:
    run.machine.bar(guard, arguments[0], reads=True)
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
        "@proof_replace": _replace,
        "@proof_body": lambda run, guard, _: (guard, Value(run.symbols.address_of(BODY))),
        "@proof_subject": _subject,
        "@proof_is_subject": _is_subject,
        "@proof_loop": _loop,
        "@proof_local": _local,
        "@proof_set_local": _set_local,
        "@proof_on_atomic": _on_atomic,
        "@proof_function": _function,
        "@proof_forget": _forget,
        "@proof_freeze": _freeze,
        "@proof_give_up": _give_up,
        "@proof_begin": footprint.begin,
        "@proof_foresee": _foresee,
        "@proof_end": footprint.end,
        "@proof_permit": footprint.permit,
        "@proof_footprint": footprint.check,
    }
