"""The values of operands, and the addresses and first contents of the symbols that they name."""

from collections.abc import Mapping

from . import UnsupportedError
from . import terms as t
from .instructions import Value, evaluate
from .ir import Operand
from .machine import Machine
from .memory import Region
from .program import Program
from .terms import FALSE, TRUE, Term


class Symbols:
    def __init__(self, program: Program, machine: Machine) -> None:
        self._program, self._machine = program, machine
        self._regions: dict[str, Region] = {}
        self.at: dict[Term, str] = {}  # by address

    def address_of(self, symbol: str) -> Term:
        return self._symbol(symbol).base

    def symbol_at(self, pointer: Term) -> str:
        if pointer not in self.at:
            raise UnsupportedError("the checker needs a function where the harness gives none")
        return self.at[pointer]

    def text_at(self, pointer: Term) -> str:
        region = self._machine.plain_home(pointer)
        if pointer.value is not None and region and region.initial is not None:
            return region.initial[pointer.value - region.base.number :].split(b"\0")[0].decode()
        raise UnsupportedError("a label given to the checker is not one string literal")

    def value(self, values: Mapping[str, Value], operand: Operand) -> Value:
        match operand.kind:
            case "local":
                return values[operand.name]
            case "number":
                return Value(t.const(operand.number, operand.type.bits))
            case "global":
                return Value(self._symbol(operand.name).base)
            case "members":
                return Value(t.join(self.value(values, part).bits for part in operand.members))
        if inner := operand.expression:
            return evaluate(inner, [self.value(values, part) for part in inner.operands])
        # Vectors and aggregates are built up from a poison one, so theirs is just any value.
        poison = operand.kind == "poison" and operand.type.kind == "int"
        return Value(t.fresh(operand.type.bits), TRUE if poison else FALSE)

    def _symbol(self, name: str) -> Region:
        name = self._program.target(name)
        if name not in self._regions:
            variable = self._program.variable(name)
            region = self._machine.place(name, variable.type.size if variable else 0)
            region.born = 0
            self._regions[name], self.at[region.base] = region, name
            if variable and variable.initial:
                region.initial, region.constant = self._image(variable.initial), variable.constant
        return self._regions[name]

    def _image(self, operand: Operand) -> bytes:
        kind = operand.type
        if operand.kind != "members":
            number = operand.number if operand.kind in ("number", "undef") else None
            number = self.value({}, operand).bits.number if number is None else number
            return (number & t.ones(8 * kind.size)).to_bytes(kind.size, "little")
        image = b""
        for index, member in enumerate(operand.members):
            image = image.ljust(kind.offset(index), b"\0") + self._image(member)
        return image.ljust(kind.size, b"\0")
