"""The parts of the benchmark. Each measures one thing and returns its tables."""

import dataclasses
from collections.abc import Sequence
from functools import partial

from generator.config.value_types import KIB, MIB, format_size
from tools.host import packages

from . import counters, guesses, redis, tables
from . import finders as rivals
from . import floors as least
from . import misuse as matrix
from . import sharing as traffic
from .defences import prices
from .launcher import Library
from .race import Race
from .rounds import Runs, interleave, pick
from .tables import RATIO, Table
from .workloads import Pattern, UnitCost

_THREAD_COUNTS = (1, 2, 8, 64)
_THREADS = Pattern("threads", 4_000_000, 16)
_SCALED = {
    "blocks": Pattern("small", 1_000_000, 100_000),
    "threads": _THREADS,
    "heap": Pattern("heap", 10_000, 200),
}
_STARTS = 1000
_REQUEST_KINDS = ("set", "lpush")  # one mostly replaces blocks, and one grows the heap
_COPY_SIZES = (8, 64, 512, 4 * KIB, 64 * KIB, MIB)
_PAIR_SIZES = (16, 64, 256, 1024, 4096, 32768)
_GUESSED_SIZES = (16, 64, 512, 4096)


def workloads(race: Race) -> list[Table]:
    time, memory = race.time_and_memory("workloads", race.libraries)
    return [
        tables.relative("time", "Time", "s", race.libraries, time, with_geomean=True),
        tables.relative("memory", "Peak RSS", "MiB", race.libraries, memory, with_geomean=True),
    ]


public = workloads


def misuse(race: Race) -> list[Table]:
    return matrix.score(dataclasses.replace(race.launcher, timeout=30), race.libraries)


def finders(race: Race) -> list[Table]:
    toolchain = next(iter(race.builds.values())).toolchain
    lineup = rivals.lineup(race.launcher, race.libraries, toolchain)
    return [rivals.findings(lineup, rivals.cases(race.launcher)), rivals.time(lineup, race.runs)]


def copies(race: Race) -> list[Table]:
    cases = {
        f"{place}, {format_size(size)}": partial(pattern.unit_cost, race.launcher)
        for place in ("heap", "stack", "static")
        for size in _COPY_SIZES
        for pattern in [Pattern(f"copy-{place}", 1024 * MIB // (size + 128), size)]
    }
    costs = race.measure("copies", cases)
    time = pick(costs, lambda cost: cost.seconds_per_operation * 1e9)
    return [tables.relative("time", "Time per memcpy, by bytes", "ns", race.libraries, time)]


def flatness(race: Race) -> list[Table]:
    def growth(pattern: Pattern, library: Library) -> UnitCost:
        tenfold = dataclasses.replace(pattern, width=10 * pattern.width)
        before, after = (p.unit_cost(race.launcher, library) for p in (pattern, tenfold))
        return UnitCost(
            after.seconds_per_operation / before.seconds_per_operation,
            after.bytes_per_unit / before.bytes_per_unit,
        )

    cases = {f"10x the {name}": partial(growth, pattern) for name, pattern in _SCALED.items()}
    growths = race.measure("flatness", cases)
    time = pick(growths, lambda growth: growth.seconds_per_operation)
    memory = pick(growths, lambda growth: growth.bytes_per_unit)
    return [
        tables.absolute(name, f"Growth in {what} (1.00 is flat)", RATIO, race.libraries, grid)
        for name, what, grid in (
            ("time", "time per operation", time),
            ("memory", "memory per block, thread or requested byte", memory),
        )
    ]


def threads(race: Race) -> list[Table]:
    patterns = {str(n): dataclasses.replace(_THREADS, width=n) for n in _THREAD_COUNTS}
    cases = {name: partial(pattern.unit_cost, race.launcher) for name, pattern in patterns.items()}
    costs = race.measure("threads", cases)
    time = pick(costs, lambda cost: cost.seconds_per_operation * 1e9)
    memory = pick(costs, lambda cost: cost.bytes_per_unit / KIB)
    return [
        tables.relative("time", "Time per pair, by threads", "ns", race.libraries, time),
        tables.relative("memory", "Memory per thread, by threads", "KiB", race.libraries, memory),
    ]


def latency(race: Race) -> list[Table]:
    cases = {kind: partial(redis.serve, race.launcher, kind) for kind in _REQUEST_KINDS}
    seen = race.measure("latency", cases)
    return [
        tables.relative(name, f"Redis: {title}", unit, race.libraries, grid)
        for name, title, unit, grid in (
            ("throughput", "requests served", "1/s", pick(seen, lambda s: s.per_second)),
            ("median", "median latency", "us", pick(seen, lambda s: s.median * 1e6)),
            ("tail", "99.9th-percentile latency", "us", pick(seen, lambda s: s.tail * 1e6)),
        )
    ]


def startup(race: Race) -> list[Table]:
    def start(library: Library) -> tuple[float, int]:
        trivial = race.launcher.tools / "trivial"
        seconds = race.launcher.run(library, [trivial], repeats=_STARTS).seconds
        return seconds, int(race.launcher.run(library, [trivial, "resident"]).output)

    starts = race.measure("startup", {"trivial program": start})
    time, memory = pick(starts, lambda s: s[0] * 1e6), pick(starts, lambda s: s[1] / KIB)
    return [
        tables.relative("time", "Time from fork to exit", "us", race.libraries, time),
        tables.absolute("memory", "Resident memory", "KiB", race.libraries, memory),
    ]


def instructions(race: Race) -> list[Table]:
    costs = race.pair_costs(race.libraries, _PAIR_SIZES)
    return [
        tables.absolute(
            name,
            f"Instructions per malloc/free pair, {when}",
            "",
            race.libraries,
            {format_size(size): costs(threaded, size) for size in _PAIR_SIZES},
        )
        for name, when, threaded in (
            ("one-thread", "with one thread", False),
            ("threaded", "once there has been a second thread", True),
        )
    ]


def floors(race: Race) -> list[Table]:
    def times(
        what: str, libraries: Sequence[Library], sizes: Sequence[int] = least.SIZES
    ) -> dict[str, list[Runs[float]]]:
        cases = {format_size(n): partial(least.nanoseconds, race.launcher, what, n) for n in sizes}
        return interleave(f"floors, {what}", cases, libraries, race.runs)

    steps = [Library(step) for step in least.STEPS]  # columns, with nothing to preload
    grids = [times("pair", race.libraries), *(times(step.name, [step]) for step in steps)]
    time = {row: [runs for grid in grids for runs in grid[row]] for row in grids[0]}
    costs = race.pair_costs(race.libraries, least.SIZES)
    counts = {format_size(size): costs(False, size) for size in least.SIZES}
    uses, row = [Library(use) for use in least.BUFFER_STEPS], format_size(least.BUFFER)
    buffer = [times(use.name, [use], [least.BUFFER])[row][0] for use in uses]
    about_buffer = "Time to fill a buffer, and also to wipe it, make it trap and open it again"
    title = "Time per pair with one thread, and per wipe and zero check of warm bytes alone"
    return [
        tables.absolute("time", title, "ns", (*race.libraries, *steps), time),
        tables.absolute("instructions", "Instructions per such pair", "", race.libraries, counts),
        tables.absolute("buffer", about_buffer, "ns", uses, {row: buffer}),
    ]


def unpredictability(race: Race) -> list[Table]:
    cases = {
        f"{state}, {format_size(size)}": partial(guesses.measure, race.launcher, state, size)
        for state in guesses.STATES
        for size in _GUESSED_SIZES
    }
    found = race.measure("unpredictability", cases)
    address, order = pick(found, lambda g: 100 * g.address), pick(found, lambda g: 100 * g.order)
    adjacency, lag = pick(found, lambda g: 100 * g.adjacency), pick(found, lambda g: g.lag)
    return [
        tables.absolute(name, title, unit, race.libraries, grid)
        for name, title, unit, grid in (
            ("address", "Right guesses at the next block's address", "%", address),
            ("adjacency", "Right guesses at which block is the neighbour above", "%", adjacency),
            ("lag", "That guess: the block made so many calls later", "", lag),
            ("order", "Right guesses at which neighbour is older (50 is chance)", "%", order),
        )
    ]


def sharing(race: Race) -> list[Table]:
    return [
        traffic.survey(race.launcher, subject.name, traffic.program(build))
        for subject, build in race.builds.items()
    ]


def kernel(race: Race) -> list[Table]:
    packages.require("strace")
    cases = {w.name: partial(counters.kernel_work, race.launcher, w) for w in race.chosen}
    costs = interleave("kernel", cases, race.libraries, 1)
    return [
        tables.absolute(name, title, "", race.libraries, grid)
        for name, title, grid in (
            ("faults", "Page faults", pick(costs, lambda c: c.faults)),
            ("memory-calls", "System calls on memory", pick(costs, lambda c: c.memory_calls)),
            ("futex-calls", "Futex calls", pick(costs, lambda c: c.futex_calls)),
        )
    ]


def defences(race: Race) -> list[Table]:
    return [table for subject in race.builds for table in prices(race, subject)]
