"""What is run: real programs on the inputs in programs/, and micro.cc's patterns."""

import dataclasses
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import redis
from .launcher import Launcher, Library, Sample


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
    width: int  # live blocks, threads or buffers

    def run(self, launcher: Launcher, library: Library) -> Sample:
        command = [self.name, str(self.operations), str(self.width)]
        return launcher.run(library, [launcher.tools / "micro", *command])

    def unit_cost(self, launcher: Launcher, library: Library) -> UnitCost:
        """Leaves out what the process costs before the pattern begins."""
        seconds, units, added_bytes = map(float, self.run(launcher, library).output.split())
        return UnitCost(seconds / self.operations, added_bytes / units)


def _program(name: str, packages: tuple[str, ...], input_name: str, *command: str) -> Workload:
    inputs = [Path(__file__).resolve().parent / "programs" / input_name]
    words = [word.format(input_name) for word in command[1:]]

    def run(launcher: Launcher, library: Library) -> Sample:
        return launcher.run(library, [command[0], *words], inputs=inputs)

    return Workload(name, run, packages)


def _micro(pattern: Pattern) -> Workload:
    def run(launcher: Launcher, library: Library) -> Sample:
        return dataclasses.replace(pattern.run(launcher, library), output="")  # it checks itself

    return Workload(pattern.name, run)


PROGRAMS = (
    _program("python", (), "catalogue.py", sys.executable, "-S", "{}"),
    _program("lua", ("lua5.4",), "trees.lua", "lua5.4", "-E", "{}"),
    _program(
        "sqlite",
        ("sqlite3",),
        "orders.sql",
        "sqlite3",
        "-init",
        "/dev/null",
        ":memory:",
        ".read {}",
    ),
    _program("git", ("git",), "history.sh", "sh", "{}"),
    _program("g++", ("g++",), "groups.cc", "g++", "-O2", "-S", "-o", "-", "{}"),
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
)
ALL = (*PROGRAMS, *map(_micro, PATTERNS))
