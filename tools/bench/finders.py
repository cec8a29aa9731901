"""Temper as a bug finder, beside Valgrind and AddressSanitizer: what each finds, and how slowly."""

import dataclasses
import signal
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from tools.build.toolchain import Toolchain
from tools.host import packages, programs

from . import misuse, tables, tools, workloads
from .launcher import GLIBC, Failed, Launcher, Library
from .rounds import announced, interleave
from .tables import Cell, Column, Row, Table
from .workloads import Pattern, Workload

# One that ends short of a multiple of 16, one that ends at one, and a large one.
SIZES = (20, 1024, 300_001)
# These cases of misuse.cc watch an allocator's habits, and make no mistake that could be found.
_NO_BUG = ("read-old-data-in-new-block", "regain-a-block-at-once", "guess-the-next-address")
# This one scouts for an unguarded stretch with over-reads, even in its control run.
_NO_CONTROL = ("read-256KiB-past",)
_PATTERNS = (Pattern("small", 300_000, 10_000), Pattern("containers", 50_000, 10_000))
_INSTALLED = ("sqlite", "g++")  # nobody rebuilt these
_VALGRIND = (
    *("valgrind", "--quiet", "--trace-children=yes", "--fair-sched=yes"),
    *("--error-exitcode=99", "--undef-value-errors=no"),
)


@dataclass(frozen=True)
class Finder:
    name: str
    launcher: Launcher
    library: Library = GLIBC
    needs_rebuild: bool = False


def lineup(launcher: Launcher, libraries: Sequence[Library], toolchain: Toolchain) -> list[Finder]:
    """Valgrind's check for undefined values is off, since the others make none."""
    packages.require("valgrind")
    patient = dataclasses.replace(launcher, timeout=900)
    sanitized = dataclasses.replace(
        patient,
        tools=tools.build(toolchain, ("-fsanitize=address",)),
        environment={"ASAN_OPTIONS": "detect_leaks=0"},
    )
    return [
        *(Finder(library.name, patient, library) for library in libraries),
        Finder("Valgrind", dataclasses.replace(patient, wrapper=_VALGRIND)),
        Finder("ASan", sanitized, needs_rebuild=True),
    ]


def cases(launcher: Launcher) -> list[tuple[str, str]]:
    """Each bug's program and name."""
    return [
        (program, name)
        for program in ("misuse", "bugs")
        for _, name in misuse.cases(launcher, program)
        if name not in _NO_BUG + _NO_CONTROL
    ]


def finds(finder: Finder, program: str, case: str, size: int) -> bool:
    """Whether the run fails once it has made its mistake. Raises Failed if it fails without."""
    command = [str(finder.launcher.tools / program), case, str(size)]
    with finder.launcher.start(finder.library, [*command, "mistake"]) as job:
        try:
            job.finish()
        except Failed as failure:
            if "armed" not in job.text("stdout") or failure.status in (None, -signal.SIGKILL):
                raise
        else:
            return False
    finder.launcher.run(finder.library, [*command, "control"])
    return True


def _marks(program: str, case: str, finder: Finder) -> Cell:
    return tables.marks(finds(finder, program, case, size) for size in SIZES)


def findings(finders: Sequence[Finder], chosen: Sequence[tuple[str, str]]) -> Table:
    with ThreadPoolExecutor(programs.cores()) as pool:
        rows = [
            Row(case, tuple(pool.map(partial(_marks, program, case), finders)))
            for program, case in announced("findings", chosen, lambda pair: pair[0])
        ]
    return Table(
        "findings",
        f"Bugs found (+ is one run, on {', '.join(map(str, SIZES))} bytes)",
        tuple(Column(finder.name, "") for finder in finders),
        (*rows, tables.total(f"found, of {len(rows) * len(SIZES)}", rows)),
    )


def _time_row(job: Pattern | Workload, finders: Sequence[Finder], runs: int) -> Row:
    able = {f.name: f for f in finders if isinstance(job, Pattern) or not f.needs_rebuild}

    def seconds(named: Library) -> float:
        return job.run(able[named.name].launcher, able[named.name].library).seconds

    line = interleave("time", {job.name: seconds}, list(map(Library, able)), runs)[job.name]
    ratios = {name: tables.ratio(own, line[0]) for name, own in zip(able, line, strict=True)}
    return Row(job.name, (tables.median(line[0]), *(ratios.get(f.name) for f in finders[1:])))


def time(finders: Sequence[Finder], runs: int) -> Table:
    """Relative to the first finder. One that needs a rebuild has no figure for other programs."""
    installed = [program for program in workloads.PROGRAMS if program.name in _INSTALLED]
    packages.require(*(package for program in installed for package in program.packages))
    jobs: list[Pattern | Workload] = [*_PATTERNS, *installed]
    rows = [_time_row(job, finders, runs) for job in jobs]
    columns = (Column(finders[0].name, "s"), *(Column(f.name, tables.RATIO) for f in finders[1:]))
    return Table("time", "Time (ASan needs a program's source)", columns, tuple(rows))
