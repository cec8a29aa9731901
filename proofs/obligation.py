"""What a proof obligation is, and the answers it can give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from generator.config.schema import Config


@dataclass(frozen=True)
class Reach:
    """What a check has to do with the library's functions."""

    ran: frozenset[str] = frozenset()  # the library's symbols; the names of a check's own copies
    # A function's symbol, and the name of what stood in for it.
    proved: frozenset[tuple[str, str]] = frozenset()
    relied_on: frozenset[tuple[str, str]] = frozenset()

    def __or__(self, other: "Reach") -> "Reach":
        return Reach(
            self.ran | other.ran, self.proved | other.proved, self.relied_on | other.relied_on
        )


@dataclass(frozen=True)
class Proved:
    """A tool checked the claim for all inputs."""

    effort: str = ""  # how much was checked, such as "44 classes, 310 paths"
    reach: Reach = field(default=Reach(), repr=False)
    functions: tuple[dict[str, object], ...] = field(default=(), repr=False)  # of the ledger


@dataclass(frozen=True)
class Bounded:
    """A tool checked the claim exhaustively within the bounds."""

    bounds: str
    reach: Reach = field(default=Reach(), repr=False)


@dataclass(frozen=True)
class Refuted:
    """The claim is false. Only this answer counts as catching a seeded bug."""

    counterexample: str


@dataclass(frozen=True)
class Undecided:
    """The checker gave no answer: a harness did not compile, time ran out. This is a failure."""

    reason: str


Verdict = Proved | Bounded | Refuted | Undecided


@dataclass(frozen=True)
class Subject:
    """What is being proved. The sources are wherever `generator.paths` says."""

    config: Config
    generated: Path  # holds this config's plan.h
    work: Path  # scratch folder, shared by all the obligations of one run
    bitcode: tuple[Path, ...] = ()  # what the library was built from, if it was
    remembers: bool = False  # an earlier verdict may stand, if nothing that it rests on has changed
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)  # for a check of the others
    samples: bool = False  # only a counterexample is wanted, so a few of many like cases will do

    @property
    def passed(self) -> dict[str, Proved | Bounded]:
        return {n: v for n, v in self.verdicts.items() if isinstance(v, Proved | Bounded)}


@dataclass(frozen=True)
class Obligation:
    """One line of `prove`. Checks run in parallel processes, so each should use one core."""

    name: str  # "<group>.<what>"; `prove --only` matches it as a glob
    claim: str
    check: Callable[[Subject], Verdict]
    of_the_others: bool = False  # it is checked last, and given their verdicts
