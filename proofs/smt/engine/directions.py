"""What a harness has told the checker to do in place of a call, a loop or an atomic step."""

from dataclasses import dataclass, field

from .instructions import Value
from .terms import Term


@dataclass
class StandIn:
    """A call that has been given to a function of the harness."""

    symbol: str  # of the function that was called
    is_subject: bool
    ran_body: bool = False


@dataclass
class Directions:
    stand_ins: dict[str, str] = field(default_factory=dict)  # symbols, by the name they replace
    invariants: dict[tuple[str, int], Term] = field(default_factory=dict)  # by function and loop
    on_atomic: Term | None = None
    subject: str = ""  # the next call of this name is the one whose contract is being proved
    active: list[StandIn] = field(default_factory=list)
    locals: list[dict[str, Value]] = field(default_factory=list)  # where an invariant is stated

    # Each is a symbol, and that of its stand-in.
    proved: set[tuple[str, str]] = field(default_factory=set)
    relied_on: set[tuple[str, str]] = field(default_factory=set)
