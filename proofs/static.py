"""The obligations that need no solver and no search."""

import re

from generator import paths
from proofs import clang
from proofs.obligation import Obligation, Proved, Refuted, Subject, Undecided, Verdict
from proofs.smt import lock_order


def _tables(subject: Subject) -> Verdict:
    source = paths.RUNTIME / "checks" / "plan_checks.cc"
    errors = clang.errors(*clang.command(subject), "-fsyntax-only", source)
    sizes = subject.config.heap.size_classes
    if not errors:
        return Proved(f"{len(sizes)} classes")
    broken = re.search(r"static assertion failed due to requirement '.*': (.*)", errors)
    if not broken:
        return Undecided(errors[:2000])
    which = re.search(r"ClassChecks<[\w:]+, (\d+)", errors[broken.end() :].split("error:")[0])
    place = f" (the {sizes[int(which[1])]}-byte class)" if which else ""
    return Refuted(f"not so: {broken[1]}{place}")


def _locks(subject: Subject) -> Verdict:
    # Between them, these reach every member of the heap.
    sources = [paths.RUNTIME / "api" / f"{n}.cc" for n in ("instance", "malloc", "statistics")]
    flags = ("-fsyntax-only", "-Werror=thread-safety")
    if not (errors := clang.errors(*clang.command(subject), *flags, *sources)):
        return Proved("Clang's thread-safety analysis")
    found = re.search(r".*error: .*-Wthread-safety.*", errors)
    return Refuted(found[0]) if found else Undecided(errors[:2000])


OBLIGATIONS = (
    Obligation(
        "tables.consistent",
        "sizes map to the smallest class; reciprocals are exact; slabs, guards and metadata fit",
        _tables,
    ),
    Obligation("locks.discipline", "data that a lock owns is reached only under it", _locks),
    Obligation(
        "locks.order",
        "every call that a lock is held over takes only later locks, and makes no report",
        lock_order.check,
    ),
)
