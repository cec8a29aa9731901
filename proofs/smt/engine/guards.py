"""A guard is the conditions under which a point of the program is reached, oldest first."""

from collections.abc import Sequence

from . import terms as t
from .terms import FALSE, TRUE, Term

Guard = tuple[Term, ...]


def narrow(guard: Guard, condition: Term) -> Guard | None:
    """The guard with one more condition; None if that plainly cannot hold."""
    if condition is TRUE or condition in guard:
        return guard
    if condition is FALSE or t.not_(condition) in guard:
        return None
    return (*guard, condition)


def given(guard: Guard, known: Guard) -> Term:
    """The truth of `guard` at a point where `known` holds."""
    rest = [condition for condition in guard[_shared(guard, known) :] if condition not in known]
    return FALSE if any(t.not_(condition) in known for condition in rest) else t.all_of(*rest)


def unite(guards: Sequence[Guard]) -> tuple[Guard, list[Term]]:
    """The guard where paths meet, and for each path the condition that it was the one taken."""
    shared = min(_shared(guards[0], guard) for guard in guards)
    choices = [t.all_of(*guard[shared:]) for guard in guards]
    either = _either([guard[shared:] for guard in guards])
    return guards[0][:shared] + (() if either is TRUE else (either,)), choices


def _either(guards: Sequence[Guard]) -> Term:
    """Factored as the branches were taken, so that both ways of each cancel out."""
    if () in guards:
        return TRUE
    firsts = dict.fromkeys(guard[0] for guard in guards)
    return t.any_of(
        *(t.all_of(first, _either([g[1:] for g in guards if g[0] is first])) for first in firsts)
    )


def _shared(a: Guard, b: Guard) -> int:
    if b[: len(a)] == a:
        return len(a)
    return next((n for n, (x, y) in enumerate(zip(a, b, strict=False)) if x is not y), len(b))
