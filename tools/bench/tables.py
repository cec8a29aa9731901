"""Runs -> tables of medians with their spread -> text. Their fields are bench.json's format."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from .launcher import Failed, Library
from .rounds import Runs

RATIO = "x"
Grid: TypeAlias = Mapping[str, Sequence[Runs[float]]]  # row -> library -> round


@dataclass(frozen=True)
class Figure:
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Marks(Figure):
    """A count, with a + or a - for each thing that was counted."""

    marks: str


@dataclass(frozen=True)
class Failure:
    failed: str


Cell: TypeAlias = Figure | Failure | None


@dataclass(frozen=True)
class Column:
    name: str
    unit: str

    @property
    def head(self) -> str:
        return self.name if self.unit in ("", RATIO) else f"{self.name} ({self.unit})"


RATIOS = (Column("time", RATIO), Column("peak RSS", RATIO))


@dataclass(frozen=True)
class Row:
    name: str
    cells: tuple[Cell, ...]


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: tuple[Column, ...]
    rows: tuple[Row, ...]


def exact(value: float) -> Figure:
    return Figure(value, value, value)


def marks(outcomes: Iterable[bool]) -> Cell:
    """Given a generator, it makes the runs, and the first that raises Failed fails the cell."""
    try:
        signs = "".join("+" if outcome else "-" for outcome in outcomes)
    except Failed as failure:
        return Failure(str(failure))
    count = signs.count("+")
    return Marks(count, count, count, signs)


def total(name: str, rows: Sequence[Row]) -> Row:
    """The sum of each column. One that failed a row gets no score."""

    def score(cells: Sequence[Cell]) -> Cell:
        counts = [cell.value for cell in cells if isinstance(cell, Figure)]
        return exact(sum(counts)) if len(counts) == len(cells) else None

    return Row(name, tuple(map(score, zip(*(row.cells for row in rows), strict=True))))


def median(runs: Runs[float]) -> Cell:
    if isinstance(runs, Failed):
        return Failure(str(runs))
    return Figure(statistics.median(runs), min(runs), max(runs))


def _ratios(runs: Runs[float], base: Runs[float]) -> list[float] | None:
    if isinstance(runs, Failed) or isinstance(base, Failed):
        return None
    return [run / beside for run, beside in zip(runs, base, strict=True)]


def ratio(runs: Runs[float], base: Runs[float]) -> Cell:
    """Each run is divided by the base's run of the same round."""
    if isinstance(runs, Failed):
        return median(runs)
    ratios = _ratios(runs, base)
    return median(ratios) if ratios else None


def geomean(grid: Grid, index: int) -> Cell:
    """Of one library's ratios to the first. None if a row failed: the rest would flatter it."""
    rows = [ratios for line in grid.values() if (ratios := _ratios(line[index], line[0]))]
    if len(rows) < len(grid):
        return None
    value = statistics.geometric_mean(map(statistics.median, rows))
    rounds = [statistics.geometric_mean(turn) for turn in zip(*rows, strict=True)]
    return Figure(value, min(value, *rounds), max(value, *rounds))


def absolute(name: str, title: str, unit: str, libraries: Sequence[Library], grid: Grid) -> Table:
    columns = tuple(Column(library.name, unit) for library in libraries)
    rows = tuple(Row(row, tuple(map(median, line))) for row, line in grid.items())
    return Table(name, title, columns, rows)


def relative(
    name: str,
    title: str,
    unit: str,
    libraries: Sequence[Library],
    grid: Grid,
    *,
    with_geomean: bool = False,
) -> Table:
    """The first library in its own unit, and the others as ratios to it."""
    base, *others = libraries
    columns = (Column(base.name, unit), *(Column(other.name, RATIO) for other in others))
    rows = [
        Row(row, (median(line[0]), *(ratio(runs, line[0]) for runs in line[1:])))
        for row, line in grid.items()
    ]
    if with_geomean:
        rows.append(Row("geomean", (None, *(geomean(grid, i) for i in range(1, len(libraries))))))
    return Table(name, f"{title}, relative to {base.name}", columns, tuple(rows))


def headline(misuse: Sequence[Table], public: Sequence[Table]) -> Table:
    """A row for each library: its scores, then its geomeans of time and memory."""
    scores = [table.rows[-1] for table in misuse]
    geomeans = [(exact(1), *table.rows[-1].cells[1:]) for table in public]
    lines = zip(*(row.cells for row in scores), *geomeans, strict=True)
    columns = (*(Column(row.name, "") for row in scores), *RATIOS)
    rows = (Row(column.name, line) for column, line in zip(public[0].columns, lines, strict=True))
    title = f"Misuse stopped, and geomeans of {len(public[0].rows) - 1} public workloads"
    return Table("headline", title, columns, tuple(rows))


def figure(value: float, unit: str) -> str:
    """A number without its unit: ratios to two places, counts whole, the rest to three digits."""
    if unit == RATIO:
        return f"{value:.2f}"
    places = max(0, 2 - math.floor(math.log10(abs(value)))) if unit and value else 0
    return f"{value:,.{places}f}"


def _cell_text(cell: Cell, unit: str) -> str:
    if isinstance(cell, Marks):
        return cell.marks
    if not isinstance(cell, Figure):
        return "failed" if cell else "-"
    value, low, high = (figure(number, unit) for number in (cell.value, cell.low, cell.high))
    return value if low == high else f"{value} ({low}-{high})"


def failures(tables: Sequence[Table]) -> dict[tuple[str, str], list[str]]:
    """The rows that failed, by column and reason."""
    found: dict[tuple[str, str], list[str]] = {}
    for table in tables:
        for row in table.rows:
            for column, cell in zip(table.columns, row.cells, strict=True):
                if isinstance(cell, Failure):
                    rows = found.setdefault((column.name, cell.failed), [])
                    if row.name not in rows:
                        rows.append(row.name)
    return found


def text(table: Table) -> str:
    units = [column.unit for column in table.columns]
    heads = [column.head for column in table.columns]
    lines = [["", *heads], *([r.name, *map(_cell_text, r.cells, units)] for r in table.rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    body = ["   ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines]
    return "\n".join([table.title, *body])
