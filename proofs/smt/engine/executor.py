"""Runs a function of a module on symbolic values, along all its paths at once.

Blocks run in reverse postorder and paths are merged where they meet. A loop is cut by its
invariant, or else unrolled until the solver shows that no further turn is possible, so a finished
run covers every execution.
"""

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from . import UnsupportedError, intrinsics, loops
from . import terms as t
from .directions import Directions, StandIn
from .guards import Guard, narrow, unite
from .instructions import Value, evaluate
from .ir import ORDERS, VOID, Function, Instruction
from .machine import Machine
from .program import Program
from .symbols import Symbols
from .terms import FALSE, TRUE, Term

_MOST_TURNS = 1 << 17  # of a loop whose exit test is a constant each time
_MOST_UNCERTAIN_TURNS = 80
BODY = "@proof_the_body"  # to a stand-in, the function that it stands in for
_NOTHING = Value(FALSE)
# A va_list is only ever passed on, and so may hold anything.
_WITHOUT_EFFECT = ("@llvm.lifetime.", "@llvm.prefetch", "@llvm.invariant.start", "@llvm.va_")

Return = tuple[Guard, Value] | None  # None: no path returns
Primitive = Callable[["Executor", Guard, list[Term]], Return]


@dataclass
class _Path:
    guard: Guard
    values: dict[str, Value]


def _merge(paths: Sequence[_Path]) -> _Path:
    if len(paths) == 1:
        return paths[0]
    guard, choices = unite([path.guard for path in paths])
    values = paths[0].values
    for path, taken in zip(paths[1:], choices[1:], strict=True):
        values = {
            name: old
            if (new := path.values[name]) is old
            else Value(t.ite(taken, new.bits, old.bits), t.ite(taken, new.poison, old.poison))
            for name, old in values.items()
            if name in path.values
        }
    return _Path(guard, values)


def _as_a(call: Instruction, returned: Return) -> Return:
    """A stand-in is named by text, so no compiler has seen that its result fits."""
    if returned and call.type is not VOID and returned[1].bits.width != call.type.bits:
        raise UnsupportedError(f"the stand-in for {call.operands[0].name} gives another type")
    return returned


class Executor:
    def __init__(
        self,
        program: Program,
        primitives: Mapping[str, Primitive],
        changes: loops.Changes | None = None,
    ) -> None:
        self.machine, self.directions, self.program = Machine(), Directions(), program
        self.ran: set[str] = set()  # the functions whose own code was run
        self._primitives, self._changes = primitives, changes or loops.Changes()
        self.symbols = Symbols(program, self.machine)

    def call(self, guard: Guard, name: str, arguments: Sequence[Value]) -> Return:
        if name in self._primitives:
            return self._primitives[name](self, guard, self._defined(guard, arguments))
        if name == BODY:
            self.directions.active[-1].ran_body = True
            return self._run(guard, self.directions.active[-1].symbol, arguments)
        name = self.program.target(name)
        if stand_in := self.directions.stand_ins.get(self.program.name(name)):
            return self._stand_in(guard, name, stand_in, arguments)
        return self._run(guard, name, arguments)

    def _stand_in(self, guard: Guard, name: str, by: str, arguments: Sequence[Value]) -> Return:
        directions, function = self.directions, self.program.function(by)
        call = StandIn(name, directions.subject == self.program.name(name))
        if call.is_subject:
            directions.subject = ""
        directions.active.append(call)
        claims = len(self.machine.claims)
        returned = self._run(guard, by, arguments[: len(function.parameters) if function else 0])
        directions.active.pop()
        # One that is a failure whenever it is reached shows that there is no such call.
        last = self.machine.claims[-1] if len(self.machine.claims) > claims else None
        is_ruled_out = last is not None and last.holds is FALSE and last.guard == guard
        if call.is_subject or not (call.ran_body or is_ruled_out):
            (directions.proved if call.ran_body else directions.relied_on).add((name, by))
        return returned

    def _run(self, guard: Guard, name: str, arguments: Sequence[Value]) -> Return:
        if (function := self.program.function(name)) is None:
            fault = f"@{self.program.name(name)} is called, which the harness does not model"
            self.machine.require(guard, FALSE, fault)
            return None
        if len(arguments) != len(function.parameters):
            raise UnsupportedError(f"{self.program.name(name)} takes other arguments")
        self.ran.add(name)
        outer, journal = self.machine.where, self.machine.journal
        order = {label: index for index, label in enumerate(function.blocks)}
        values = dict(zip(function.parameters, arguments, strict=True))
        waiting = {next(iter(order)): [_Path(guard, values)]}
        returned: list[_Path] = []
        turns: Counter[tuple[str, bool]] = Counter()
        began: dict[str, Guard] = {}
        invariants = self._invariants(function)
        cuts: dict[str, loops.Cut] = {}
        while waiting:
            label = min(waiting, key=order.__getitem__)
            path, written = _merge(waiting.pop(label)), len(journal)
            began[label] = path.guard
            if label in invariants and not self._cut(
                function, label, invariants[label], path, cuts
            ):
                continue
            *body, last = function.blocks[label]
            goes_on = all(self._step(name, path, instruction) for instruction in body)
            if goes_on and last.op == "ret":
                result = self._operands(path, last) or [_NOTHING]
                returned.append(_Path(path.guard, {"": result[0]}))
            for target, there in self._exits(path, last) if goes_on else ():
                is_back = order[target] <= order[label]
                entered = _Path(there, self._enter(path, label, function.blocks[target]))
                if is_back and target in cuts:
                    self._state(invariants[target], entered, given=False)
                elif not is_back or self._turns_again(turns, target, began[target], there):
                    waiting.setdefault(target, []).append(entered)
            for cut in (cut for cut in cuts.values() if label in cut.blocks):
                cut.note(entry for entry in journal[written:] if entry[1].time > cut.assumed)
        self.machine.where = outer
        if not returned:
            return None
        path = _merge(returned)
        return path.guard, path.values[""]

    def _invariants(self, function: Function) -> dict[str, Term]:
        name = self.program.name(function.name)
        stated = {n: at for (of, n), at in self.directions.invariants.items() if of == name}
        headers = loops.headers(function) if stated else []
        return {header: stated[n] for n, header in enumerate(headers) if n in stated}

    def _cut(
        self,
        function: Function,
        header: str,
        invariant: Term,
        path: _Path,
        cuts: dict[str, loops.Cut],
    ) -> bool:
        """Takes a path from a loop's entry to the start of any turn."""
        machine = self.machine
        if not self._state(invariant, path, given=False):
            return False
        places = self._changes.places.setdefault((function.name, header), set())
        cut = cuts[header] = loops.Cut(
            loops.body(function, header), places, self._changes, machine.clock
        )
        for name in sorted(name for name, _ in places if name.startswith("@")):
            self.symbols.address_of(name)  # a global gets its region when it is first named
        cut.forget(machine, path.guard)
        for phi in (each for each in function.blocks[header] if each.op == "phi"):
            path.values[phi.result] = Value(t.fresh(phi.type.bits))
        goes_on = self._state(invariant, path, given=True)
        cut.assumed = machine.clock
        return goes_on

    def _state(self, invariant: Term, path: _Path, *, given: bool) -> bool:
        self.directions.locals.append(path.values)
        returned = self.call_pointer(path.guard, invariant, [Value(t.const(given, 1))])
        self.directions.locals.pop()
        if returned:
            path.guard = returned[0]
        return returned is not None

    def call_pointer(self, guard: Guard, pointer: Term, arguments: Sequence[Value]) -> Return:
        returned, solver = [], self.machine.solver
        rest: Guard | None = guard
        while rest is not None and (pointer.value is not None or solver.possible(*rest)):
            target = t.const(solver.value(pointer)) if pointer.value is None else pointer
            chosen = t.eq(pointer, target)
            if target not in self.symbols.at:
                self.machine.require(rest, t.not_(chosen), "a call goes to what is no function")
                break
            there = narrow(guard, chosen)
            if there is not None and (
                result := self.call(there, self.symbols.at[target], arguments)
            ):
                returned.append(_Path(result[0], {"": result[1]}))
            rest = narrow(rest, t.not_(chosen))
        if not returned:
            return None
        path = _merge(returned)
        return path.guard, path.values[""]

    def _turns_again(
        self, turns: Counter[tuple[str, bool]], header: str, began: Guard, there: Guard
    ) -> bool:
        certain = there == began and turns[header, True] < _MOST_TURNS
        if not certain and not self.machine.solver.possible(*there):
            return False
        turns[header, certain] += 1
        if turns[header, False] > _MOST_UNCERTAIN_TURNS:
            raise UnsupportedError("a loop runs too long to unroll")
        return True

    def _exits(self, path: _Path, last: Instruction) -> list[tuple[str, Guard]]:
        if last.op == "unknown":
            raise UnsupportedError(*last.words)
        if last.op == "unreachable":
            self.machine.require(path.guard, FALSE, "code marked unreachable is reached")
        if last.op in ("ret", "unreachable"):
            return []
        subject, *cases = self._defined(path.guard, self._operands(path, last)) or [TRUE]
        if last.op == "switch":
            matches = [t.eq(subject, case) for case in cases]
            conditions = [t.not_(t.any_of(*matches)), *matches]
        else:
            conditions = [subject, t.not_(subject)][: len(last.labels)]
        guards = (narrow(path.guard, condition) for condition in conditions)
        return [(to, at) for to, at in zip(last.labels, guards, strict=True) if at is not None]

    def _enter(self, path: _Path, source: str, block: Sequence[Instruction]) -> dict[str, Value]:
        chosen = {
            phi.result: self.symbols.value(path.values, phi.operands[phi.labels.index(source)])
            for phi in block
            if phi.op == "phi"
        }
        values = dict(path.values)
        for name in chosen:  # the newest come last
            values.pop(name, None)
        values.update(chosen)
        return values

    def _line(self, function: str, place: str) -> str:
        file, line = self.program.library.source(place)
        return f", at {file.rpartition('runtime/')[2]}:{line}" if file else f", in {function}"

    def _step(self, function: str, path: _Path, instruction: Instruction) -> bool:
        """Runs one instruction; false if the path ends there."""
        if instruction.op in ("phi", "fence"):
            return True
        if instruction.op == "unknown":
            raise UnsupportedError(*instruction.words)
        if instruction.place:
            self.machine.where = functools.partial(self._line, function, instruction.place)
        if instruction.op == "call":
            if (returned := self._call(path, instruction)) is None:
                return False
            path.guard, result = returned
        elif instruction.op in ("alloca", "load", "store", "cmpxchg", "atomicrmw"):
            operands = self._defined(path.guard, self._operands(path, instruction))
            if not self._tell_of_atomic(path, instruction, operands, done=False):
                return False
            name = f"{instruction.result[1:]} in {self.program.name(function)}"
            result = Value(self._access(path.guard, instruction, operands, name))
            told = self._tell_of_atomic(path, instruction, operands, done=True)
            if not told or path.guard in self.machine.unreachable:
                return False
        else:
            result = evaluate(instruction, self._operands(path, instruction))
        if instruction.result:
            path.values[instruction.result] = result
        return True

    def _tell_of_atomic(
        self, path: _Path, instruction: Instruction, operands: list[Term], *, done: bool
    ) -> bool:
        hook, orders = self.directions.on_atomic, instruction.words & ORDERS.keys()
        if hook is None or not orders:
            return True
        address = operands[instruction.op == "store"]
        arguments = address, t.const(ORDERS[min(orders)], 32), t.const(done, 1)
        self.directions.on_atomic = None
        returned = self.call_pointer(path.guard, hook, [Value(bits) for bits in arguments])
        self.directions.on_atomic = hook
        if returned:
            path.guard = returned[0]
        return returned is not None

    def _access(
        self, guard: Guard, instruction: Instruction, operands: list[Term], name: str
    ) -> Term:
        machine, (alignment,) = self.machine, instruction.numbers
        kind = instruction.operands[0].type if instruction.op == "store" else instruction.type
        if instruction.op == "alloca" and not operands:
            return machine.place(name, kind.size).base
        if instruction.op in ("load", "store"):
            values, low = [], 0
            for offset, scalar in kind.scalars:
                at = t.add(operands[-1], t.const(offset))
                aligned = min(alignment, offset & -offset or alignment)
                if instruction.op == "load":
                    bits = machine.load(guard, at, -(-scalar.bits // 8), aligned)
                    values.append(t.resize(bits, scalar.bits))
                else:
                    bits = t.extract(operands[0], low, scalar.bits)
                    machine.store(guard, at, t.resize(bits, -(-scalar.bits // 8) * 8), aligned)
                low += scalar.bits
            return t.join(values) if values else FALSE
        if instruction.op == "cmpxchg":
            address, expected, desired = operands
            old = machine.load(guard, address, desired.width // 8, alignment)
            lucky = t.fresh(1) if "weak" in instruction.words else TRUE
            swapped = t.all_of(t.eq(old, expected), lucky)
            if (there := narrow(guard, swapped)) is not None:
                machine.store(there, address, desired, alignment)
            return t.concat(swapped, old)
        if instruction.op == "atomicrmw" and (ops := instruction.words & (t.BINARY | {"xchg"})):
            (op,), (address, operand) = ops, operands
            old = machine.load(guard, address, operand.width // 8, alignment)
            new = operand if op == "xchg" else t.binary(op, old, operand)
            machine.store(guard, address, new, alignment)
            return old
        raise UnsupportedError(f"the checker does not understand this form of {instruction.op}")

    def _call(self, path: _Path, instruction: Instruction) -> Return:
        guard, callee, machine = path.guard, instruction.operands[0], self.machine
        arguments = [
            self.symbols.value(path.values, operand) for operand in instruction.operands[1:]
        ]
        for index, operand in enumerate(instruction.operands[1:]):
            if operand.copied:
                copy = machine.place("an argument", operand.copied).base
                (source,) = self._defined(guard, [arguments[index]])
                machine.copy(guard, copy, source, operand.copied)
                arguments[index] = Value(copy)
        if callee.kind != "global":
            (pointer,) = self._defined(guard, [self.symbols.value(path.values, callee)])
            return _as_a(instruction, self.call_pointer(guard, pointer, arguments))
        if not callee.name.startswith("@llvm.") or callee.name[1:] in self.directions.stand_ins:
            return _as_a(instruction, self.call(guard, callee.name, arguments))
        if callee.name == "@llvm.assume":
            (holds,) = self._defined(guard, arguments)
            machine.require(guard, holds, "an assumption given to the compiler is false")
        elif callee.name in ("@llvm.trap", "@llvm.ubsantrap"):
            machine.require(guard, FALSE, "the code traps")
        elif callee.name.startswith("@llvm.memset."):
            address, byte, size, _ = self._defined(guard, arguments)
            machine.fill(guard, address, size, byte)
        elif callee.name.startswith(("@llvm.memcpy.", "@llvm.memmove.")):
            target, source, size, _ = self._defined(guard, arguments)
            if size.value is None:
                machine.copy_any(guard, target, source, size)
            else:
                machine.copy(guard, target, source, size.value)
        elif instruction.type is not VOID or not callee.name.startswith(_WITHOUT_EFFECT):
            return guard, intrinsics.compute(callee.name, instruction.type.lane_bits, arguments)
        return guard, _NOTHING

    def _defined(self, guard: Guard, values: Sequence[Value]) -> list[Term]:
        for value in values:
            self.machine.require(guard, t.not_(value.poison), "an undefined value is used")
        return [value.bits for value in values]

    def _operands(self, path: _Path, instruction: Instruction) -> list[Value]:
        values = [self.symbols.value(path.values, operand) for operand in instruction.operands]
        if instruction.op in ("udiv", "urem"):
            for lane in t.split(values[1].bits, instruction.type.lane_bits):
                self.machine.require(
                    path.guard, t.ult(t.const(0, lane.width), lane), "division by 0"
                )
        return values
