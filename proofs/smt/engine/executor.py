"""Runs a function of a module on symbolic values, along all its paths at once.

Blocks run in reverse postorder and paths are merged where they meet. Loops are unrolled until the
solver shows that no further turn is possible, so a finished run covers every execution.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from . import UnsupportedError, intrinsics
from . import terms as t
from .guards import Guard, narrow, unite
from .instructions import Value, evaluate
from .ir import VOID, Instruction, Operand
from .machine import Machine
from .memory import Region
from .parser import Module
from .terms import FALSE, TRUE, Term

_MOST_TURNS = 1 << 17  # of a loop whose exit test is a constant each time
_MOST_UNCERTAIN_TURNS = 80
_NOTHING = Value(FALSE)
_WITHOUT_EFFECT = ("@llvm.lifetime.", "@llvm.prefetch", "@llvm.invariant.start")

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


class Executor:
    def __init__(self, module: Module, primitives: Mapping[str, Primitive]) -> None:
        self.machine = Machine()
        self._module, self._primitives = module, primitives
        self._symbols: dict[str, Region] = {}

    def call(self, guard: Guard, name: str, arguments: Sequence[Value]) -> Return:
        if name in self._primitives:
            return self._primitives[name](self, guard, self._defined(guard, arguments))
        if not self._module.defines(name):
            self.machine.require(
                guard, FALSE, f"{name} is called, which the harness does not model"
            )
            return None
        function = self._module.function(name)
        order = {label: index for index, label in enumerate(function.blocks)}
        values = dict(zip(function.parameters, arguments, strict=True))
        waiting = {next(iter(order)): [_Path(guard, values)]}
        returned: list[_Path] = []
        turns: Counter[tuple[str, bool]] = Counter()
        while waiting:
            label = min(waiting, key=order.__getitem__)
            path = _merge(waiting.pop(label))
            *body, last = function.blocks[label]
            if not all(self._step(path, instruction) for instruction in body):
                continue
            if last.op == "ret":
                result = self._operands(path, last) or [_NOTHING]
                returned.append(_Path(path.guard, {"": result[0]}))
            for target, there in self._exits(path, last):
                if order[target] > order[label] or self._turns_again(turns, target, path, there):
                    entered = self._enter(path, label, function.blocks[target])
                    waiting.setdefault(target, []).append(_Path(there, entered))
        if not returned:
            return None
        path = _merge(returned)
        return path.guard, path.values[""]

    def call_pointer(self, guard: Guard, pointer: Term, arguments: Sequence[Value]) -> Return:
        returned, solver = [], self.machine.solver
        rest: Guard | None = guard
        while rest is not None and (pointer.value is not None or solver.possible(*rest)):
            target = t.const(solver.value(pointer)) if pointer.value is None else pointer
            names = [name for name, region in self._symbols.items() if region.base is target]
            chosen = t.eq(pointer, target)
            if not names:
                self.machine.require(rest, t.not_(chosen), "a call goes to what is no function")
                break
            there = narrow(guard, chosen)
            if there is not None and (result := self.call(there, names[0], arguments)):
                returned.append(_Path(result[0], {"": result[1]}))
            rest = narrow(rest, t.not_(chosen))
        if not returned:
            return None
        path = _merge(returned)
        return path.guard, path.values[""]

    def text_at(self, pointer: Term) -> str:
        for region in self._symbols.values():
            if region.base is pointer and region.initial is not None:
                return region.initial.rstrip(b"\0").decode()
        raise UnsupportedError("a label given to the checker is not one string literal")

    def _turns_again(
        self, turns: Counter[tuple[str, bool]], header: str, path: _Path, there: Guard
    ) -> bool:
        certain = there == path.guard and turns[header, True] < _MOST_TURNS
        if not certain and not self.machine.solver.possible(*there):
            return False
        turns[header, certain] += 1
        if turns[header, False] > _MOST_UNCERTAIN_TURNS:
            raise UnsupportedError("a loop runs too long to unroll")
        return True

    def _exits(self, path: _Path, last: Instruction) -> list[tuple[str, Guard]]:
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
        return path.values | {
            phi.result: self._value(path.values, phi.operands[phi.labels.index(source)])
            for phi in block
            if phi.op == "phi"
        }

    def _step(self, path: _Path, instruction: Instruction) -> bool:
        """Runs one instruction; false if the path ends there."""
        if instruction.op in ("phi", "fence"):
            return True
        if instruction.op == "call":
            if (returned := self._call(path, instruction)) is None:
                return False
            path.guard, result = returned
        elif instruction.op in ("alloca", "load", "store", "cmpxchg", "atomicrmw"):
            operands = self._defined(path.guard, self._operands(path, instruction))
            result = Value(self._access(path.guard, instruction, operands))
            if path.guard in self.machine.unreachable:
                return False
        else:
            result = evaluate(instruction, self._operands(path, instruction))
        if instruction.result:
            path.values[instruction.result] = result
        return True

    def _access(self, guard: Guard, instruction: Instruction, operands: list[Term]) -> Term:
        machine, (alignment,) = self.machine, instruction.numbers
        kind = instruction.type
        if instruction.op == "alloca" and not operands:
            return machine.place("a stack slot", kind.size).base
        if instruction.op == "load" and kind.kind in ("int", "vector"):
            return t.resize(machine.load(guard, operands[0], kind.size, alignment), kind.bits)
        if instruction.op == "store" and instruction.operands[0].type.kind in ("int", "vector"):
            bits = t.resize(operands[0], -(-operands[0].width // 8) * 8)
            machine.store(guard, operands[1], bits, alignment)
            return FALSE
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
        arguments = [self._value(path.values, operand) for operand in instruction.operands[1:]]
        if callee.kind != "global":
            (pointer,) = self._defined(guard, [self._value(path.values, callee)])
            return self.call_pointer(guard, pointer, arguments)
        if not callee.name.startswith("@llvm."):
            return self.call(guard, callee.name, arguments)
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
            if not size.value:
                raise UnsupportedError("the checker does not understand a copy of unknown length")
            machine.store(guard, target, machine.load(guard, source, size.value, 1), 1)
        elif instruction.type is not VOID or not callee.name.startswith(_WITHOUT_EFFECT):
            return guard, intrinsics.compute(callee.name, instruction.type.lane_bits, arguments)
        return guard, _NOTHING

    def _defined(self, guard: Guard, values: Sequence[Value]) -> list[Term]:
        for value in values:
            self.machine.require(guard, t.not_(value.poison), "an undefined value is used")
        return [value.bits for value in values]

    def _operands(self, path: _Path, instruction: Instruction) -> list[Value]:
        values = [self._value(path.values, operand) for operand in instruction.operands]
        if instruction.op in ("udiv", "urem"):
            for lane in t.split(values[1].bits, instruction.type.lane_bits):
                self.machine.require(
                    path.guard, t.ult(t.const(0, lane.width), lane), "division by 0"
                )
        return values

    def _value(self, values: Mapping[str, Value], operand: Operand) -> Value:
        match operand.kind:
            case "local":
                return values[operand.name]
            case "number":
                return Value(t.const(operand.number, operand.type.bits))
            case "global":
                return Value(self._symbol(operand.name).base)
            case "members":
                return Value(t.join(self._value(values, part).bits for part in operand.members))
        if inner := operand.expression:
            return evaluate(inner, [self._value(values, part) for part in inner.operands])
        # Vectors and aggregates are built up from a poison one, so theirs is just any value.
        poison = operand.kind == "poison" and operand.type.kind == "int"
        return Value(t.fresh(operand.type.bits), TRUE if poison else FALSE)

    def _symbol(self, name: str) -> Region:
        if name not in self._symbols:
            variable = self._module.variable(name)
            region = self.machine.place(name, variable.type.size if variable else 0)
            self._symbols[name] = region
            if variable and variable.initial:
                region.initial, region.constant = self._image(variable.initial), variable.constant
        return self._symbols[name]

    def _image(self, operand: Operand) -> bytes:
        kind = operand.type
        if operand.kind != "members":
            number = operand.number if operand.kind in ("number", "undef") else None
            number = self._value({}, operand).bits.number if number is None else number
            return (number & t.ones(8 * kind.size)).to_bytes(kind.size, "little")
        image = b""
        for index, member in enumerate(operand.members):
            image = image.ljust(kind.offset(index), b"\0") + self._image(member)
        return image.ljust(kind.size, b"\0")
