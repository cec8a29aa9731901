"""Verdicts from earlier runs, each kept with a fingerprint of all that it rests on."""

import contextlib
import pickle
from collections.abc import Callable, Iterable

from proofs.obligation import Bounded, Proved, Subject, Verdict
from tools.host import files

_MOST_KEPT = 16  # for one question: enough to go back and forth between variants and branches


def recalled(
    subject: Subject,
    question: object,
    decide: Callable[[], tuple[Verdict, Iterable[str]]],
    fingerprint: Callable[[str], str] = str,
) -> Verdict:
    """`decide` also names what it read. A failure is never kept, so it is always shown afresh."""
    if not subject.remembers:
        return decide()[0]
    path = files.cache_dir("verdicts") / files.digest(question)
    known: list[tuple[dict[str, str], Verdict]] = []
    with contextlib.suppress(OSError, pickle.PickleError, EOFError, AttributeError):
        known = pickle.loads(path.read_bytes())
    for inputs, verdict in known:
        if all(fingerprint(name) == mark for name, mark in inputs.items()):
            return verdict
    verdict, read = decide()
    if isinstance(verdict, Proved | Bounded):
        newest = {name: fingerprint(name) for name in sorted(read)}, verdict
        files.write(path, pickle.dumps([newest, *known][:_MOST_KEPT]))
    return verdict
