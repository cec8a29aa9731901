"""How often guesses about where blocks land are right.

Each guess is the best of its kind on the first half of the runs, and is scored on the second half.
"""

import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

from .launcher import Failed, Launcher, Library

Run: TypeAlias = Sequence[int]  # the addresses of blocks that were made one after another

# Blocks in a run, runs in a process, and processes: a heap is fresh only once.
STATES = {"fresh": (256, 1, 64), "filled": (4096, 4, 1), "churned": (4096, 4, 1)}
_LOOK_BACK = 16


@dataclass(frozen=True)
class Guesses:
    """Shares of the guesses that were right, from 0 to 1."""

    address: float  # the next block is a fixed step from the block made a fixed time before
    adjacency: float  # the neighbour just above a block is the one made `lag` calls later
    lag: int  # negative for earlier
    order: float  # of two neighbours, the lower was made first; or always the upper


def _steps(runs: Sequence[Run], back: int) -> Counter[int]:
    return Counter(step for run in runs for step in map(operator.sub, run[back:], run))


def _address(learnt: Sequence[Run], scored: Sequence[Run]) -> float:
    def best(back: int) -> tuple[float, int, int]:
        steps = _steps(learnt, back)
        [(step, count)] = steps.most_common(1)
        return count / steps.total(), back, step

    _, back, step = max(map(best, range(1, _LOOK_BACK + 1)))
    steps = _steps(scored, back)
    return steps[step] / steps.total()


def _lags(runs: Sequence[Run], stride: int) -> Counter[int]:
    """For each pair of neighbours, how many calls after the lower one the upper one was made."""
    calls = ({address: call for call, address in enumerate(run)} for run in runs)
    return Counter(
        at[a + stride] - call for at in calls for a, call in at.items() if a + stride in at
    )


def _rising(lags: Counter[int]) -> float:
    return sum(count for lag, count in lags.items() if lag > 0) / lags.total()


def score(runs: Sequence[Run]) -> Guesses:
    """Neighbours are blocks of one run that lie as close together as any do."""
    learnt, scored = runs[: len(runs) // 2], runs[len(runs) // 2 :]
    stride = min(upper - lower for run in runs for lower, upper in pairwise(sorted(run)))
    known, lags = _lags(learnt, stride), _lags(scored, stride)
    if not known or not lags:
        raise Failed("too few blocks are neighbours")
    [(lag, _)] = known.most_common(1)
    return Guesses(
        address=_address(learnt, scored),
        adjacency=lags[lag] / sum(len(run) - abs(lag) for run in scored),
        lag=lag,
        order=_rising(lags) if _rising(known) >= 0.5 else 1 - _rising(lags),
    )


def measure(launcher: Launcher, state: str, size: int, library: Library) -> Guesses:
    length, runs, processes = STATES[state]
    command = [str(word) for word in (launcher.tools / "addresses", state, size, length, runs)]
    lines = launcher.run(library, command, repeats=processes).output.splitlines()
    return score([list(map(int, line.split())) for line in lines])
