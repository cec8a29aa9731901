"""What is run: real programs on the inputs in programs/, and micro.cc's patterns."""

import dataclasses
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass

from . import browser, redis
from .launcher import Launcher, Library, Sample
from .tools import SOURCES


@dataclass(frozen=True)
class Workload:
    name: str
    run: Callable[[Launcher, Library], Sample]  # whose output is the same on every allocator
    packages: tuple[str, ...] = ()


@dataclass(frozen=True)
class UnitCost:
    seconds_per_operation: float
    bytes_per_unit: float


@dataclass(frozen=True)
class Pattern:
    name: str
    operations: int
    width: int  # live blocks, threads, buffers, or the bytes of a copy or a ring

    def run(self, launcher: Launcher, library: Library) -> Sample:
        command = [self.name, str(self.operations), str(self.width)]
        return launcher.run(library, [launcher.tools / "micro", *command])

    def unit_cost(self, launcher: Launcher, library: Library) -> UnitCost:
        """Leaves out what the process costs before the pattern begins."""
        seconds, units, added_bytes = map(float, self.run(launcher, library).output.split())
        return UnitCost(seconds / self.operations, added_bytes / units)


def program(name: str, input_name: str, command: str, *packages: str) -> Workload:
    """In the command, {} is the input."""
    inputs = [SOURCES / "programs" / input_name]
    words = [word.format(input_name, python=sys.executable) for word in shlex.split(command)]
    return Workload(name, lambda runner, lib: runner.run(lib, words, inputs=inputs), packages)


def _micro(pattern: Pattern) -> Workload:
    def run(launcher: Launcher, library: Library) -> Sample:
        return dataclasses.replace(pattern.run(launcher, library), output="")  # it checks itself

    return Workload(pattern.name, run)


SQLITE = "sqlite3 -init /dev/null :memory: '.read {}'"
PROGRAMS = (
    program("python", "catalogue.py", "{python} -S {}"),
    program("lua", "trees.lua", "lua5.4 -E {}", "lua5.4"),
    program("sqlite", "orders.sql", SQLITE, "sqlite3"),
    program("git", "history.sh", "sh {}", "git"),
    program("g++", "groups.cc", "g++ -O2 -S -o - {}", "g++"),
    Workload("redis", redis.run, ("redis-tools",)),
)
PATTERNS = (
    Pattern("small", 4_000_000, 10_000),
    Pattern("mixed", 1_000_000, 10_000),
    Pattern("heap", 15_000, 500),
    Pattern("containers", 400_000, 10_000),
    Pattern("threads", 3_000_000, 2),
    Pattern("producer-consumer", 2_000_000, 8_000),
    Pattern("realloc-growth", 150_000, 100),
    Pattern("big-dense", 200, 8),
    Pattern("big-sparse", 1_000, 8),
    Pattern("one-buffer", 20_000, 1),
    Pattern("middle", 4_000, 64),
    Pattern("huge-temporaries", 200, 2),
    Pattern("forks", 1_000, 2_000),
)
ALL = (*PROGRAMS, *map(_micro, PATTERNS))
BIG_HEAP = 3 << 30


def by_name_only(big_heap: int = BIG_HEAP) -> tuple[Workload, ...]:
    """Those that take too long, or too much memory, to run unasked."""

    def patient(launcher: Launcher) -> Launcher:
        return dataclasses.replace(launcher, timeout=1800)

    def chase(launcher: Launcher, library: Library) -> Sample:
        """The time is the chase's alone."""
        sample = Pattern("chase", 1, big_heap).run(patient(launcher), library)
        seconds, blocks, _ = sample.output.split()
        return dataclasses.replace(sample, seconds=float(seconds), output=blocks)

    def big_redis(launcher: Launcher, library: Library) -> Sample:
        return redis.run_big(big_heap, patient(launcher), library)

    return (
        Workload("browser", browser.run, browser.PACKAGES),
        Workload("chase", chase),
        Workload("redis-big", big_redis, ("redis-tools",)),
    )
