"""What prove, check and bench left in a build folder, if it is about this variant."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from generator.config.schema import Config, to_toml
from tools.bench.tables import RATIO, Column, figure
from tools.host import files

FORMAT = 1


@dataclass(frozen=True)
class Cell:
    text: str
    aside: str = ""
    status: str = ""  # "good", "bad" or "mild", for a cell that is a verdict


@dataclass(frozen=True)
class Table:
    title: str
    heads: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]


@dataclass(frozen=True)
class Evidence:
    headline: str
    status: str = ""
    tables: tuple[Table, ...] = ()


def _verdict(word: Any) -> Cell:
    status = {"proved": "good", "ok": "good", "bounded": "mild", "skipped": "mild"}.get(word, "bad")
    return Cell(str(word), status=status)


def _tally(entries: Sequence[Any], words: Sequence[str]) -> str:
    statuses = [entry["status"] for entry in entries]
    return ", ".join(f"{statuses.count(word)} {word}" for word in words)


def _listing(document: Any, headline: str, rows: Sequence[tuple[Cell, ...]]) -> Evidence:
    failures_first = sorted(rows, key=lambda row: row[0].status != "bad")
    status = "good" if document["passed"] is True else "bad"
    return Evidence(headline, status, (Table("", (), tuple(failures_first)),))


def _prove(document: Any) -> Evidence:
    entries = document["obligations"]
    rows = [
        (_verdict(e["status"]), Cell(e["name"]), Cell(e["claim"], e["detail"])) for e in entries
    ]
    return _listing(document, _tally(entries, ("proved", "bounded", "failed")), rows)


def _check(document: Any) -> Evidence:
    def seen(entry: Any) -> Cell:
        wanted = f"the config asks for: {entry['expected']}" if entry["status"] == "failed" else ""
        return Cell(entry["observed"], wanted)

    entries = document["findings"]
    rows = [(_verdict(entry["status"]), Cell(entry["key"]), seen(entry)) for entry in entries]
    return _listing(document, _tally(entries, ("ok", "failed", "skipped")), rows)


def _marks(marks: str) -> Cell:
    """A minus sign is as wide as a plus, so the marks of a column line up."""
    status = "good" if "-" not in marks else "mild" if "+" in marks else "bad"
    return Cell(marks.replace("-", "\N{MINUS SIGN}"), status=status)


def _figure(cell: Any, unit: str) -> Cell:
    if cell is None:
        return Cell("")
    if "failed" in cell:
        return Cell("failed", cell["failed"], "bad")
    if "marks" in cell:
        return _marks(cell["marks"])
    value, low, high = (figure(float(cell[name]), unit) for name in ("value", "low", "high"))
    times = "\N{MULTIPLICATION SIGN}" if unit == RATIO else ""
    return Cell(value + times, "" if low == high else f"{low} to {high}")


def _bench_table(table: Any, runs: int) -> Table:
    columns = [Column(column["name"], column["unit"]) for column in table["columns"]]
    units, heads = [c.unit for c in columns], [c.head for c in columns]
    rows = [(Cell(row["name"]), *map(_figure, row["cells"], units)) for row in table["rows"]]
    return Table(f"{table['title']} (runs: {runs})", ("", *heads), tuple(rows))


def _bench(document: Any) -> Evidence:
    parts = document["parts"].values()
    tables = [_bench_table(table, part["runs"]) for part in parts for table in part["tables"]]
    return Evidence(f"medians, on {document['machine']}", tables=tuple(tables))


READERS: dict[str, Callable[[Any], Evidence]] = {"prove": _prove, "check": _check, "bench": _bench}


def _is_about(document: Any, config: Config, folder: Path) -> bool:
    """It must name this config or a library that carries it, and the folder's library if any."""
    resolved, path = to_toml(config).encode(), folder / f"lib{config.name}.so"
    library = path.read_bytes() if path.is_file() else None
    if library is not None and document["library_sha256"] not in (None, files.sha256(library)):
        return False
    if "config_sha256" in document:
        return bool(document["config_sha256"] == files.sha256(resolved))
    return library is not None and resolved in library


def gather(command: str, config: Config, folders: Sequence[Path]) -> Evidence:
    """From the first folder whose result is about this variant; otherwise, why there is none."""
    absence = "not run"
    for path in (folder / f"{command}.json" for folder in folders):
        if not path.exists():
            continue
        try:
            document = json.loads(path.read_bytes())
            if document["format"] != FORMAT:
                absence = f"left out: {path} is from another version of Temper"
            elif _is_about(document, config, path.parent):
                return READERS[command](document)
            else:
                absence = f"left out: {path} is about another build"
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            absence = f"left out: {path} is damaged"
    return Evidence(absence)
