"""Takes measurements in turn, so that a machine's slow spells fall on every library alike."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias, TypeVar

from .launcher import Failed, Library

T = TypeVar("T")
Runs: TypeAlias = list[T] | Failed  # one library's results, round by round


def announced(title: str, steps: Sequence[T], label: Callable[[T], str]) -> Iterator[T]:
    """Shows progress: on one line at a terminal, and otherwise a line for each new label."""
    live, last = sys.stderr.isatty(), None
    try:
        for number, step in enumerate(steps, 1):
            line = f"[{number}/{len(steps)}] {title}: {label(step)}"
            if live:
                print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True)
            elif label(step) != last:
                print(line, file=sys.stderr, flush=True)
            last = label(step)
            yield step
    finally:
        if live:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


def interleave(
    title: str, cases: Mapping[str, Callable[[Library], T]], libraries: Sequence[Library], runs: int
) -> dict[str, list[Runs[T]]]:
    """Each case's results, in the libraries' order. One failure ends a library's case."""
    count = len(libraries)
    results: dict[str, list[Runs[T]]] = {case: [[] for _ in libraries] for case in cases}
    # Each round starts one library later, so that none always runs first.
    steps = [(c, (i + turn) % count) for c in cases for turn in range(runs) for i in range(count)]
    for case, index in announced(title, steps, lambda step: step[0]):
        if isinstance(so_far := results[case][index], list):
            try:
                so_far.append(cases[case](libraries[index]))
            except Failed as failure:
                results[case][index] = failure
    return results


def pick(
    results: Mapping[str, Sequence[Runs[T]]], figure: Callable[[T], float]
) -> dict[str, list[Runs[float]]]:
    """One figure out of each result."""
    return {
        case: [runs if isinstance(runs, Failed) else list(map(figure, runs)) for runs in line]
        for case, line in results.items()
    }
