"""Counts that noise does not move: instructions by callgrind, and system calls by strace."""

import dataclasses
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .launcher import Failed, Launcher, Library
from .workloads import Workload

_PAIRS = 4096
_BOUNDARY = "count_boundary"  # in pairs.cc


@dataclass(frozen=True)
class PairCost:
    """Instructions for one malloc and one free, by size."""

    one_thread: dict[int, float]
    threaded: dict[int, float]  # allocators skip atomics until a process has a second thread


@dataclass(frozen=True)
class KernelCost:
    faults: int
    memory_calls: int
    futex_calls: int


def instructions(launcher: Launcher, sizes: Sequence[int], library: Library) -> PairCost:
    command = [
        *("valgrind", "--quiet", "--tool=callgrind", "--callgrind-out-file=../counts"),
        f"--dump-before={_BOUNDARY}",
        *(str(word) for word in (launcher.tools / "pairs", _PAIRS, *sizes)),
    ]
    with launcher.start(library, command) as job:
        job.finish()
        dumps = sorted(job.folder.glob("counts.*"), key=lambda path: int(path.suffix[1:]))
        totals = re.findall(r"^totals: (\d+)", "".join(map(Path.read_text, dumps)), re.MULTILINE)
    if len(totals) != (expected := 2 * (1 + 2 * len(sizes))):
        raise Failed(f"callgrind wrote {len(totals)} counts in place of {expected}")
    loop, *counts = map(int, totals[1::2])  # the others are of what lies between
    costs = [(count - loop) / _PAIRS for count in counts]
    halves = (costs[: len(sizes)], costs[len(sizes) :])
    return PairCost(*(dict(zip(sizes, half, strict=True)) for half in halves))


def kernel_work(launcher: Launcher, workload: Workload, library: Library) -> KernelCost:
    """Counts the whole process tree's calls, the dynamic loader's among them."""
    with tempfile.NamedTemporaryFile("r") as summary:
        strace = (
            *("strace", "--follow-forks", "--seccomp-bpf", "--trace=%memory,futex"),
            *("--summary-only", "--summary-columns=name,calls", f"--output={summary.name}"),
        )
        sample = workload.run(dataclasses.replace(launcher, wrapper=strace), library)
        calls = dict(re.findall(r"^(\w+) +(\d+)$", summary.read(), re.MULTILINE))
    futex = int(calls.get("futex", 0))
    return KernelCost(sample.faults, int(calls["total"]) - futex, futex)
