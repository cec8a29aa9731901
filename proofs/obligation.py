"""What a proof obligation is, and the answers it can give."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from generator.config.schema import Config


@dataclass(frozen=True)
class Proved:
    """A tool checked the claim for all inputs."""

    effort: str = ""  # how much was checked, such as "44 classes, 310 paths"


@dataclass(frozen=True)
class Bounded:
    """A tool checked the claim exhaustively within the bounds."""

    bounds: str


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


@dataclass(frozen=True)
class Obligation:
    """One line of `prove`. Checks run in parallel processes, so each should use one core."""

    name: str  # "<group>.<what>"; `prove --only` matches it as a glob
    claim: str
    check: Callable[[Subject], Verdict]
