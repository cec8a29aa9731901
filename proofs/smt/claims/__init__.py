"""What each harness claims, and the cases that it is run on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from generator.config.schema import Config
from generator.plan.planner import Plan

_ALIKE = (
    "classes",
    "alignments",
    "cases of page size and alignment",
    "lengths of search",
)
_SAMPLED = 6
_SHORT_BIN = 256  # entries; up to this, one proof for all bins is quicker than one for each


@dataclass(frozen=True)
class Proof:
    name: str
    harness: str  # "<file>:<entry point>"
    claim: str
    cases: Sequence[int] = (0,)
    noun: str = "classes"
    bounds: str = ""
    linear: bool = False

    def sampled(self) -> "Proof":
        """On a few of its cases, where those differ only in a number."""
        if self.noun not in _ALIKE or len(self.cases) <= _SAMPLED:
            return self
        places = (n * (len(self.cases) - 1) // (_SAMPLED - 1) for n in range(_SAMPLED))
        return replace(self, cases=[self.cases[at] for at in places], bounds="a few cases")


def page_sizes(config: Config) -> list[int]:
    """Of the kernels that the library runs on."""
    return [page for page in (4096, 16384, 65536) if page <= config.target.page_size]


def bins(plan: Plan) -> Sequence[int]:
    """Each class; or the case past them, which is any bin."""
    count = len(plan.classes)
    return [count] if all(c.bin.entries <= _SHORT_BIN for c in plan.classes) else range(count)


def has_outlines(config: Config) -> bool:
    rules = config.hardening
    return any(
        (rules.checked_writes, rules.checked_reads, rules.detailed_reports, rules.explain_faults)
    )
