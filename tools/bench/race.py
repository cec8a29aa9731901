"""The libraries that are compared, and the measurements that several parts take of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from generator.config.value_types import MIB
from tools.build.builder import Build
from tools.host import packages

from . import counters
from .launcher import GLIBC, Failed, Launcher, Library, Sample
from .rounds import Runs, T, interleave, pick
from .tables import Grid
from .workloads import Workload


def held_to_glibc(launcher: Launcher, workload: Workload) -> Callable[[Library], Sample]:
    """A run counts only if it prints what glibc's does. That untimed run warms the file cache."""
    expected: list[str] = []

    def run(library: Library) -> Sample:
        if not expected:
            expected.append(workload.run(launcher, GLIBC).output)
        sample = workload.run(launcher, library)
        if sample.output != expected[0]:
            raise Failed("the output differs from that on glibc")
        return sample

    return run


@dataclass(frozen=True)
class Race:
    builds: Mapping[Library, Build]
    peers: tuple[Library, ...]
    launcher: Launcher
    runs: int
    chosen: Sequence[Workload] = ()  # for the parts that run workloads

    @property
    def libraries(self) -> tuple[Library, ...]:
        return (GLIBC, *self.builds, *self.peers)

    def measure(
        self, title: str, cases: Mapping[str, Callable[[Library], T]]
    ) -> dict[str, list[Runs[T]]]:
        return interleave(title, cases, self.libraries, self.runs)

    def time_and_memory(self, title: str, libraries: Sequence[Library]) -> tuple[Grid, Grid]:
        cases = {workload.name: held_to_glibc(self.launcher, workload) for workload in self.chosen}
        samples = interleave(title, cases, libraries, self.runs)
        return pick(samples, lambda s: s.seconds), pick(samples, lambda s: s.peak_bytes / MIB)

    def pair_costs(
        self, libraries: Sequence[Library], sizes: Sequence[int]
    ) -> Callable[[bool, int], list[Runs[float]]]:
        """Counts once, then gives every library's figure for (threaded, size)."""
        packages.require("valgrind")
        cases = {"callgrind": partial(counters.instructions, self.launcher, sizes)}
        costs = interleave("instructions", cases, libraries, 1)
        return lambda threaded, size: pick(
            costs, lambda cost: (cost.threaded if threaded else cost.one_thread)[size]
        )["callgrind"]
