"""A profile: how many blocks of each size a program used. It holds counts and nothing else."""

import json
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from generator.errors import UserError
from tools.host import files

FORMAT = "temper-profile"
VERSION = 1
STEP = 8
LARGEST_SIZE = 1 << 20
MOST_FILE_BYTES = 16 << 20
_COLUMNS = ["size", "allocations", "at_peak", "most_live"]
_TOTALS = ("runs", "processes", "threads", "oversize")


@dataclass(frozen=True)
class Row:
    """The requests above `size - STEP` bytes, up to `size`."""

    size: int
    allocations: int
    at_peak: int
    most_live: int


@dataclass(frozen=True)
class Profile:
    runs: int
    processes: int
    threads: int
    oversize: int
    rows: tuple[Row, ...]

    @property
    def allocations(self) -> int:
        return self.oversize + sum(row.allocations for row in self.rows)


def merge(profiles: Iterable[Profile]) -> Profile:
    """Counts add up; high-water marks take the highest."""
    parts = tuple(profiles)
    rows: dict[int, Row] = {}
    for row in (row for part in parts for row in part.rows):
        known = rows.get(row.size, Row(row.size, 0, 0, 0))
        rows[row.size] = Row(
            row.size,
            known.allocations + row.allocations,
            known.at_peak + row.at_peak,
            max(known.most_live, row.most_live),
        )
    return Profile(
        runs=sum(part.runs for part in parts),
        processes=sum(part.processes for part in parts),
        threads=max(part.threads for part in parts),
        oversize=sum(part.oversize for part in parts),
        rows=tuple(rows[size] for size in sorted(rows)),
    )


def to_text(profile: Profile) -> str:
    """JSON with one size to a line, so that a profile kept in git gives readable diffs."""
    head = {
        "format": FORMAT,
        "version": VERSION,
        "sha256": _checksum(profile),
        **{name: getattr(profile, name) for name in _TOTALS},
        "columns": _COLUMNS,
    }
    fields = "".join(f'  "{name}": {json.dumps(value)},\n' for name, value in head.items())
    rows = ",\n".join(f"    {list(astuple(row))}" for row in profile.rows)
    return f'{{\n{fields}  "sizes": [\n{rows}\n  ]\n}}\n'


def read(path: Path) -> Profile:
    try:
        with path.open("rb") as file:
            return parse(file.read(MOST_FILE_BYTES + 1))
    except OSError as error:
        raise UserError(f"{path}: cannot read the profile: {error.strerror}") from None
    except ValueError as error:
        raise UserError(f"{path}: {error}; record a new profile with `tune -- COMMAND`") from None


def parse(data: bytes) -> Profile:
    """Raises ValueError, naming what is wrong."""
    if len(data) > MOST_FILE_BYTES:
        raise ValueError(f"not a profile: it is larger than {MOST_FILE_BYTES >> 20} MiB")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise ValueError(f"damaged, or not a profile: the JSON breaks off{where}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'not a profile: it lacks "format": "{FORMAT}"')
    if document.get("version") != VERSION:
        found = f"{document.get('version')!r:.20}"
        raise ValueError(f"the profile has version {found}, and this Temper reads {VERSION}")
    for name in _TOTALS:
        if not _is_count(document.get(name)):
            raise ValueError(f'damaged profile: "{name}" is not a count')
    totals = {name: document[name] for name in _TOTALS}
    profile = Profile(**totals, rows=_parse_rows(document.get("sizes")))
    if document.get("sha256") != _checksum(profile):
        raise ValueError("damaged profile: the counts do not match their checksum")
    return profile


def _parse_rows(table: Any) -> tuple[Row, ...]:
    if not isinstance(table, list):
        raise ValueError('damaged profile: "sizes" is not a list')
    rows: list[Row] = []
    for number, cells in enumerate(table, 1):
        place = f'damaged profile: row {number} of "sizes"'
        if not (
            isinstance(cells, list) and len(cells) == len(_COLUMNS) and all(map(_is_count, cells))
        ):
            raise ValueError(f"{place} is not {len(_COLUMNS)} counts")
        row = Row(*cells)
        if row.size % STEP or row.size > LARGEST_SIZE or (rows and row.size <= rows[-1].size):
            raise ValueError(f"{place} has a size out of step or out of order")
        rows.append(row)
    return tuple(rows)


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 1 << 96


def _checksum(profile: Profile) -> str:
    numbers = [getattr(profile, name) for name in _TOTALS]
    numbers += [cell for row in profile.rows for cell in astuple(row)]
    return files.sha256(" ".join(map(str, numbers)).encode())
