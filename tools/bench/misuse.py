"""The misuse matrix: which of misuse.cc's heap bugs each allocator stops."""

import signal
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tools.host import programs

from . import tables
from .launcher import GLIBC, Failed, Launcher, Library
from .rounds import announced
from .tables import Cell, Column, Row, Table

# None is a multiple of 16. In most allocators the last gets a mapping of its own.
SIZES = (20, 1000, 20_000, 300_001)
REPEATS = 5
GROUPS = {
    "heap": "Heap bugs stopped",
    "access": "Bugs in libc's copies, or left at exit, stopped",
}


def cases(launcher: Launcher, program: str = "misuse") -> list[list[str]]:
    """Each case's group and name."""
    listing = launcher.run(GLIBC, [launcher.tools / program]).output
    return [line.split() for line in listing.splitlines()]


def _stopped_once(launcher: Launcher, library: Library, command: Sequence[str]) -> bool:
    with launcher.start(library, command) as job:
        try:
            return "held" in job.finish().output
        except Failed as failure:
            if "armed" not in job.text("stdout"):
                raise Failed(f"a case fails before its bug: {failure}") from None
            return failure.status not in (None, -signal.SIGKILL)  # it hung, or ran out of memory


def stops(launcher: Launcher, library: Library, case: str, size: int) -> bool:
    """Whether every repeat is stopped. Raises Failed if the steps fail without the bug too."""
    command = [str(launcher.tools / "misuse"), case, str(size)]
    try:
        launcher.run(library, [*command, "control"])
    except Failed as failure:
        raise Failed(f"a correct control run fails: {failure}") from None
    return all(_stopped_once(launcher, library, [*command, "mistake"]) for _ in range(REPEATS))


def _cell(launcher: Launcher, case: str, library: Library) -> Cell:
    return tables.marks(stops(launcher, library, case, size) for size in SIZES)


def score(launcher: Launcher, libraries: Sequence[Library]) -> list[Table]:
    """A table for each group, whose last row is the score."""
    rows: dict[str, list[Row]] = {group: [] for group in GROUPS}
    with ThreadPoolExecutor(programs.cores()) as pool:
        for group, case in announced("misuse", cases(launcher), lambda pair: pair[0]):
            cells = pool.map(partial(_cell, launcher, case), libraries)
            rows[group].append(Row(case, tuple(cells)))
    columns = tuple(Column(library.name, "") for library in libraries)
    legend = f"+ is {REPEATS} runs of {REPEATS}, on {', '.join(map(str, SIZES))} bytes"
    found = []
    for group, lines in rows.items():
        total = tables.total(f"{group} cases stopped, of {len(lines) * len(SIZES)}", lines)
        found.append(Table(group, f"{GROUPS[group]} ({legend})", columns, (*lines, total)))
    return found
