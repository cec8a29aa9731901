"""The part of LLVM IR the checker understands, for 64-bit little-endian targets."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property


def _round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


@dataclass(frozen=True, repr=False)
class Type:
    kind: str  # "int" (pointers too), "vector", "array", "struct", "packed" or "void"
    count: int = 0  # bits of an integer; elements of a vector or an array
    members: tuple[Type, ...] = ()

    def __repr__(self) -> str:
        return self._digest

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(repr((self.kind, self.count, self.members)).encode()).hexdigest()[:16]

    @cached_property
    def scalars(self) -> tuple[tuple[int, Type], ...]:
        """Each integer or vector in a value, with its offset in memory."""
        if self.kind in ("int", "vector"):
            return ((0, self),)
        return tuple(
            (self.offset(index) + at, scalar)
            for index in range(self._length)
            for at, scalar in self.member(index).scalars
        )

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


# By their numbers in C++.
ORDERS = {"monotonic": 0, "acquire": 2, "release": 3, "acq_rel": 4, "seq_cst": 5}
VOID, POINTER = Type("void"), Type("int", 64)


@dataclass(frozen=True, repr=False)
class Operand:
    type: Type
    kind: str  # "local", "global", "number", "undef", "poison", "members" or "expression"
    name: str = ""
    number: int = 0
    members: tuple[Operand, ...] = ()
    expression: Instruction | None = None
    copied: int = 0  # bytes that an argument points at, of which the callee gets a copy

    def __repr__(self) -> str:
        """In hexadecimal, since a string constant is a number too long to print otherwise."""
        others = self.type, self.kind, self.name, self.members, self.expression, self.copied
        return f"{others}{self.number:x}"


@dataclass(frozen=True)
class Instruction:
    op: str
    type: Type = VOID  # of the result; for getelementptr and alloca, of what is pointed at
    operands: tuple[Operand, ...] = ()
    words: frozenset[str] = frozenset()  # flags and predicates: nuw, ult, xchg...
    labels: tuple[str, ...] = ()
    numbers: tuple[int, ...] = ()  # an alignment, or the indices into an aggregate
    result: str = ""
    place: str = ""  # names its line in the module's debug information

    def __repr__(self) -> str:
        """The same in every process, and on any line: kept verdicts are known by it."""
        words = sorted(self.words)
        return repr(
            (self.op, self.type, self.operands, words, self.labels, self.numbers, self.result)
        )


@dataclass(frozen=True)
class Function:
    name: str
    parameters: tuple[str, ...]
    blocks: dict[str, tuple[Instruction, ...]]  # in reverse postorder
    listing: tuple[str, ...]  # their labels, in the order of the text


@dataclass(frozen=True)
class Global:
    type: Type
    constant: bool
    initial: Operand | None
