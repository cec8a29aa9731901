"""The part of LLVM IR the checker understands, for 64-bit little-endian targets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property


def _round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


@dataclass(frozen=True)
class Type:
    kind: str  # "int" (pointers too), "vector", "array", "struct", "packed" or "void"
    count: int = 0  # bits of an integer; elements of a vector or an array
    members: tuple[Type, ...] = ()

    def member(self, index: int) -> Type:
        return self.members[index if self.kind in ("struct", "packed") else 0]

    @cached_property
    def bits(self) -> int:
        """Width as a value: members lie side by side, the first lowest."""
        return self.count if self.kind == "int" else self.bit_offset(self._length)

    @property
    def lane_bits(self) -> int:
        return self.members[0].bits if self.kind == "vector" else self.bits

    def bit_offset(self, index: int) -> int:
        if self.kind in ("vector", "array"):
            return index * self.members[0].bits
        return sum(member.bits for member in self.members[:index])

    @cached_property
    def alignment(self) -> int:
        if self.kind in ("int", "vector"):
            return 1 << (_round_up(self.bits, 8) // 8 - 1).bit_length()
        if self.kind == "packed":
            return 1
        return max((member.alignment for member in self.members), default=1)

    @cached_property
    def size(self) -> int:
        """Bytes from one element of an array of this type to the next."""
        if self.kind in ("int", "vector"):
            return self.alignment
        return _round_up(self.offset(self._length), self.alignment)

    def offset(self, index: int) -> int:
        if self.kind in ("vector", "array"):
            return index * self.members[0].size
        offset = 0
        for position, member in enumerate(self.members):
            offset = _round_up(offset, 1 if self.kind == "packed" else member.alignment)
            if position == index:
                break
            offset += member.size
        return offset

    @property
    def _length(self) -> int:
        return self.count or len(self.members)


VOID, POINTER = Type("void"), Type("int", 64)


@dataclass(frozen=True)
class Operand:
    type: Type
    kind: str  # "local", "global", "number", "undef", "poison", "members" or "expression"
    name: str = ""
    number: int = 0
    members: tuple[Operand, ...] = ()
    expression: Instruction | None = None


@dataclass(frozen=True)
class Instruction:
    op: str
    type: Type = VOID  # of the result; for getelementptr and alloca, of what is pointed at
    operands: tuple[Operand, ...] = ()
    words: frozenset[str] = frozenset()  # flags and predicates: nuw, ult, xchg...
    labels: tuple[str, ...] = ()
    numbers: tuple[int, ...] = ()  # an alignment, or the indices into an aggregate
    result: str = ""


@dataclass(frozen=True)
class Function:
    name: str
    parameters: tuple[str, ...]
    blocks: dict[str, tuple[Instruction, ...]]  # in reverse postorder


@dataclass(frozen=True)
class Global:
    type: Type
    constant: bool
    initial: Operand | None
