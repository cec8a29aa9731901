"""The state of one symbolic run: its memory, and what must hold or be reachable in it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from . import UnsupportedError, integers
from . import terms as t
from .guards import Guard, given, narrow
from .memory import WORD, Region, Write, alignment_of, is_aligned
from .solver import Solver
from .terms import FALSE, TRUE, Term

# Stack slots, globals and functions get fixed addresses, far apart and above all user memory.
_FIRST_FIXED, _FIXED_SPACING = 1 << 60, 1 << 40


@dataclass(frozen=True)
class Claim:
    guard: Guard
    holds: Term
    otherwise: str
    where: Callable[[], str]


@dataclass(frozen=True)
class Access:
    guard: Guard
    region: Region
    offset: Term
    size: Term
    writes: bool


@dataclass
class Machine:
    solver: Solver = field(default_factory=Solver)
    claims: list[Claim] = field(default_factory=list)
    witnesses: dict[str, Term] = field(default_factory=dict)  # what must be possible
    shown: dict[str, Term] = field(default_factory=dict)  # what a counterexample lists
    accesses: list[Access] = field(default_factory=list)  # to declared regions
    on_read: list[Callable[[Region, Term], None]] = field(default_factory=list)
    clock: int = 0  # moves on with each write and each new region
    past: tuple[int, int] | None = None  # a time, which reads see in regions born by another
    journal: list[tuple[Region, Write]] = field(default_factory=list)
    where: Callable[[], str] = str  # the line of the library that is being run
    declared: dict[Term, Region] = field(default_factory=dict)  # by base
    unreachable: set[Guard] = field(default_factory=set)
    _fixed: list[Region] = field(default_factory=list)
    _homes: dict[tuple[Term, ...], Region] = field(default_factory=dict)
    _chosen: dict[Term, dict[Term, Term]] = field(default_factory=dict)
    _pins: dict[Term, list[tuple[Guard, Term]]] = field(default_factory=dict)

    def require(self, guard: Guard, holds: Term, otherwise: str) -> None:
        if holds is not TRUE and holds not in guard:
            self.claims.append(Claim(guard, holds, otherwise, self.where))

    def place(self, name: str, size: int) -> Region:
        base = t.const(_FIRST_FIXED + len(self._fixed) * _FIXED_SPACING)
        self._fixed.append(Region(name, base, t.const(size), born=self.tick()))
        return self._fixed[-1]

    def tick(self) -> int:
        self.clock += 1
        return self.clock

    @property
    def regions(self) -> list[Region]:
        return [*self._fixed, *self.declared.values()]

    def write(self, region: Region, write: Write) -> None:
        region.writes.append(write)
        self.journal.append((region, write))

    def load(self, guard: Guard, address: Term, size: int, alignment: int) -> Term:
        bits = None
        for there, region, offset in self._reach(guard, address, t.const(size), alignment, False):
            for hook in self.on_read:
                hook(region, offset)
            until = self.past[0] if self.past and region.born <= self.past[1] else None
            if region.constant and size > 1:  # a class's plan, or an entry of a dispatch table
                offset = self._pin(there, offset)
            read = region.read(offset, size, alignment or alignment_of(offset), there, until)
            if region.constant:
                read = self._pin(there, read)
            bits = read if bits is None else t.ite(given(there, guard), read, bits)
        return bits or t.fresh(8 * size)

    def store(self, guard: Guard, address: Term, bits: Term, alignment: int) -> None:
        size = t.const(bits.width // 8)
        for there, region, offset in self._reach(guard, address, size, alignment, True):
            self.write(
                region,
                Write(there, offset, size, alignment or alignment_of(offset), bits, self.tick()),
            )

    def fill(self, guard: Guard, address: Term, size: Term, byte: Term) -> None:
        if (needed := narrow(guard, t.ult(t.const(0), size))) is not None:
            for there, region, offset in self._reach(needed, address, size, 1, True):
                self.write(region, Write(there, offset, size, 1, byte, self.tick(), fill=True))

    def copy(self, guard: Guard, target: Term, source: Term, size: int) -> None:
        """Word by word, so that a pointer keeps its form. It claims no alignment."""
        pieces = [(t.const(at), min(WORD, size - at)) for at in range(0, size, WORD)]
        words = [self.load(guard, t.add(source, at), length, 0) for at, length in pieces]
        for (at, _), word in zip(pieces, words, strict=True):
            self.store(guard, t.add(target, at), word, 0)

    def copy_any(self, guard: Guard, target: Term, source: Term, size: Term) -> None:
        """As memmove, of any length."""
        if (needed := narrow(guard, t.ult(t.const(0), size))) is None:
            return
        for where, origin, start in list(self._reach(needed, source, size, 1, False)):
            for there, region, offset in self._reach(where, target, size, 1, True):
                moved = origin, start, self.clock
                self.write(region, Write(there, offset, size, 1, FALSE, self.tick(), source=moved))

    def bar(self, guard: Guard, address: Term, *, reads: bool) -> None:
        for there, region, _ in list(self._reach(guard, address, t.const(1), 1, False)):
            region.bars.append((there, reads))

    def _pin(self, guard: Guard, term: Term, *, pointer: bool = False) -> Term:
        """The term as a constant, or a constant into a region, if the solver shows it to be one."""
        parts, number = t.summands(term)
        if not parts:
            return term
        core = t.sub(term, shift := t.const(number, term.width))
        pins, solver, pinned = self._pins.setdefault(core, []), self.solver, core
        for known, found in pins:
            if known == guard or (found is not core and given(known, guard) is TRUE):
                return t.add(found, shift)
        if guard in self.unreachable or not solver.possible(*guard):
            self.unreachable.add(guard)
        else:
            home = self._home_in_example(term) if pointer else None
            base = home.base if home else t.const(0, term.width)
            guess = t.add(base, t.const(solver.value(core) - solver.value(base), term.width))
            pinned = core if solver.possible(*guard, t.not_(t.eq(core, guess))) else guess
        pins.append((guard, pinned))
        return t.add(pinned, shift)

    def _reach(
        self, guard: Guard, address: Term, size: Term, alignment: int, writes: bool
    ) -> Iterator[tuple[Guard, Region, Term]]:
        """Where an access lands, with the claims that make it a legal one."""
        verb = "a store" if writes else "a load"
        for there, region, at in self._candidates(guard, address):
            if region is None:
                self.require(there, FALSE, f"{verb} falls outside all memory it may use")
                continue
            offset = t.sub(at, region.base)
            self.require(there, region.holds(at, size), f"{verb} falls outside {region.name}")
            self.require(
                there, is_aligned(at, alignment or 1), f"{verb} in {region.name} is misaligned"
            )
            if writes and region.constant:
                self.require(there, FALSE, f"a store changes the constant {region.name}")
            for since, on_reads in region.bars:
                if writes or on_reads:
                    barred = given(since, there)
                    self.require(there, t.not_(barred), f"{verb} in {region.name} is not its own")
            if region.declared and self.past is None:
                self.accesses.append(Access(there, region, offset, size, writes))
            yield there, region, offset

    def plain_home(self, address: Term) -> Region | None:
        """The region whose base the address was made from, if its form shows that."""
        parts, number = t.summands(address)
        region = next((self.declared[part] for part in parts if part in self.declared), None)
        return region or self._fixed_at(number + _FIXED_SPACING // 2)

    def _candidates(
        self, guard: Guard, address: Term
    ) -> Iterator[tuple[Guard, Region | None, Term]]:
        """Guesses the region of an address. A wrong guess fails a claim; it cannot hide a fault."""
        parts = t.summands(address)[0]
        if region := self.plain_home(address):
            yield guard, region, address
        elif not parts:
            yield guard, None, address
        elif len(parts) == 1 and len(choices := self._choices(parts[0])) > 1:
            for arm, taken in choices.items():
                if (there := narrow(guard, taken)) is not None:
                    yield from self._candidates(there, t.add(t.sub(address, parts[0]), arm))
        elif (plainer := self._with_pointer_pinned(guard, address)) is not address:
            yield from self._candidates(guard, plainer)
        elif choice := next((part for part in parts if self._chooses_pointer(part)), None):
            condition, rest = choice.args[0], t.sub(address, choice)
            for taken, arm in zip((condition, t.not_(condition)), choice.args[1:], strict=True):
                if (there := narrow(guard, taken)) is not None:
                    yield from self._candidates(there, t.add(rest, arm))
        elif parts in self._homes:
            yield guard, self._homes[parts], address
        elif self.solver.possible(*guard):
            if region := self._home_in_example(address):
                self._homes[parts] = region
            yield guard, region, address

    def _choices(self, pointer: Term) -> dict[Term, Term]:
        """Each plain pointer that it may be, and when; nothing, if it may be another."""
        if pointer.op != "ite":
            return {pointer: TRUE} if pointer.value is not None or self.plain_home(pointer) else {}
        if pointer not in self._chosen:
            condition, arms = pointer.args[0], [self._choices(arm) for arm in pointer.args[1:]]
            self._chosen[pointer] = {
                leaf: t.ite(condition, *(arm.get(leaf, FALSE) for arm in arms))
                for leaf in (arms[0] | arms[1] if all(arms) else ())
            }
        return self._chosen[pointer]

    def _with_pointer_pinned(self, guard: Guard, address: Term) -> Term:
        parts = t.summands(address)[0]
        for part in parts if parts not in self._homes else ():
            if part.op in ("ite", "apply", "concat") and part.top >> 48:
                pinned = self._pin(guard, part, pointer=True)
                if pinned is not part:
                    return t.add(t.sub(address, part), pinned)
        return address

    def _chooses_pointer(self, term: Term) -> bool:
        def is_pointer(arm: Term) -> bool:
            parts, number = t.summands(arm)
            based = any(part in self.declared or self._chooses_pointer(part) for part in parts)
            return based or self._fixed_at(number) is not None

        return term.op == "ite" and any(map(is_pointer, term.args[1:]))

    def _fixed_at(self, address: int) -> Region | None:
        index = (address - _FIRST_FIXED) // _FIXED_SPACING
        return self._fixed[index] if 0 <= index < len(self._fixed) else None

    def _home_in_example(self, address: Term) -> Region | None:
        value = self.solver.value
        return self._fixed_at(value(address)) or next(
            (home for home in self.declared.values() if value(home.holds(address, t.const(1)))),
            None,
        )

    def _any_possible(self, cases: list[Term], *, linear: bool) -> bool:
        """Z3 may rule a case out, or guess its inputs. Only Bitwuzla says that one is true."""
        left = [] if linear else cases
        for case, inputs in integers.suspects(self.solver.facts, cases) if linear else ():
            if inputs and self.solver.possible(case, *inputs):
                return True
            left.append(case)
        return self.solver.possible(t.any_of(*left))

    def counterexample(self, *, linear: bool = False) -> str | None:
        """An input that breaks a claim, if there is one."""
        broken = [t.all_of(*claim.guard, t.not_(claim.holds)) for claim in self.claims]
        if not self._any_possible(list(dict.fromkeys(broken)), linear=linear):
            return None
        value = self.solver.value
        claim = next(
            claim for claim, fails in zip(self.claims, broken, strict=True) if value(fails)
        )
        inputs = ", ".join(f"{name} = {value(term):#x}" for name, term in self.shown.items())
        fault = f"{claim.otherwise}{claim.where()}"
        return f"{fault} ({inputs})" if inputs else fault

    def check_witnesses(self, *, linear: bool = False) -> None:
        for name, reached in self.witnesses.items():
            if not self._any_possible([reached], linear=linear):
                raise UnsupportedError(f'the proof is vacuous: "{name}" cannot happen')
