"""Reads the loose ends: proofs/assumed.toml, proofs/assumed/ and proofs/trusted.toml."""

import fnmatch
import functools
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass

from generator import paths


@dataclass(frozen=True)
class Entry:
    why: str
    functions: Iterable[str] = ("*",)  # globs, as the files are
    files: Iterable[str] = ("*",)
    checked_by: str = ""  # obligations that check the same thing in another form
    host: bool = False  # it is the kernel's, the C library's or the CPU's, or a bare call on them


@functools.cache
def entries(table: str) -> list[Entry]:
    """Those of single areas, in the folder of the table's name, come before the general ones."""
    sources = [*sorted(paths.PROOFS.glob(f"{table}/*.toml")), paths.PROOFS / f"{table}.toml"]
    return [
        Entry(**fields)
        for source in sources
        for fields in tomllib.loads(source.read_text(encoding="utf-8"))[table]
    ]


def find(table: str, function: str, file: str = "") -> Entry | None:
    def has(name: str, globs: Iterable[str]) -> bool:
        return any(fnmatch.fnmatchcase(name, glob) for glob in globs)

    return next(
        (e for e in entries(table) if has(function, e.functions) and has(file, e.files)), None
    )
