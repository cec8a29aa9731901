"""Locks taken and shared cache lines written, counted in an instrumented copy of the runtime."""

import dataclasses
import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from tools.build.builder import Build
from tools.host import files, packages, programs

from .launcher import GLIBC, Launcher
from .rounds import announced
from .tables import Column, Row, Table, exact
from .tools import SOURCES

_CASES = {f"{pattern}, {n}": (pattern, n) for pattern in ("own", "passed") for n in (2, 16, 256)}
_ROUNDS = 600
# Neither operator new nor the checked copies take a lock or write to shared memory of their own.
_LEFT_OUT = re.compile(r"^(operators|copies_|next_definitions|rebinding_)|_shared$")
_CLANG = "clang++-19"  # GCC does not instrument memset and memcpy
_FLAGS = ("-std=c++20", "-O1", "-g1", "-gdwarf-4", "-fno-exceptions", "-fsized-deallocation")
# Clang does not instrument accesses of 32 bytes, so the runtime must choose its narrow vectors.
_NARROW = {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2"}


@dataclass(frozen=True)
class Sharing:
    """For one malloc and one free."""

    locks: float
    updates: float  # atomic read-modify-writes, those of locks among them
    writes: dict[str, float]  # of shared lines, by the file of the runtime that makes them


def program(build: Build) -> Path:
    """turns/, linked with the sources of the static library's C interface."""
    packages.require("clang-19", "binutils")
    units = json.loads((build.directory / "compile_commands.json").read_text())
    listed = sorted({build.directory / unit["file"] for unit in units})
    runtime = [path for path in listed if not _LEFT_OUT.search(path.stem)]
    own = sorted(SOURCES.glob("turns/*.cc"))
    watched = ("-fsanitize=thread", *(f"-I{folder}" for folder in build.include_dirs[:2]))
    watched += (f"-idirafter{build.include_dir}",)
    inputs = (build.shared, *own, *SOURCES.rglob("*.h"))
    key = files.digest(_FLAGS, watched, [path.read_bytes() for path in inputs])

    def make(output: Path) -> None:
        def compile_one(source: Path) -> Path:
            made = output.with_name(f"{source.parent.name}_{source.stem}.o")
            flags = ("-fno-builtin",) if source in own else watched
            programs.output(_CLANG, *_FLAGS, *flags, "-c", source, "-o", made)
            return made

        with ThreadPoolExecutor(programs.cores()) as pool:
            objects = list(pool.map(compile_one, (*runtime, *own)))
        # At a fixed address, so that code addresses can be looked up.
        programs.output(_CLANG, "-no-pie", "-pthread", *objects, "-o", output)
        for made in objects:
            made.unlink()

    return files.made_once(files.cache_dir("bench", key) / "turns", make)


def _files(turns: Path, returns: Sequence[int]) -> list[str]:
    """The source file of the call before each return address, looking through Atomic."""
    if not returns:
        return []
    listing = programs.output("addr2line", "-aie", turns, *(hex(at - 1) for at in returns))
    places = re.split(r"^0x\w+$", listing.decode(errors="replace"), flags=re.MULTILINE)[1:]
    frames = (re.findall(r"runtime/(\w+/[\w.]+):", place) for place in places)
    return [next((f for f in each if f != "base/atomic.h"), "elsewhere") for each in frames]


def count(
    launcher: Launcher, turns: Path, pattern: str, threads: int, rounds: int = _ROUNDS
) -> Sharing:
    narrow = dataclasses.replace(launcher, environment=_NARROW, timeout=900)
    output = narrow.run(GLIBC, [turns, pattern, str(threads), str(rounds)]).output
    pairs, locks, updates, *places = map(int, output.split())
    writes: Counter[str] = Counter()
    for file, number in zip(_files(turns, places[::2]), places[1::2], strict=True):
        writes[file] += number
    return Sharing(locks / pairs, updates / pairs, {f: n / pairs for f, n in writes.items()})


def survey(launcher: Launcher, name: str, turns: Path) -> Table:
    found = [count(launcher, turns, *_CASES[c]) for c in announced("sharing", list(_CASES), str)]

    def row(label: str, values: Iterable[float]) -> Row:
        return Row(label, tuple(exact(1000 * value) for value in values))

    writes = [each.writes for each in found]
    places = sorted({f for w in writes for f in w}, key=lambda f: -sum(w.get(f, 0) for w in writes))
    rows = (
        row("locks taken", (each.locks for each in found)),
        row("atomic updates", (each.updates for each in found)),
        row("shared lines written", (sum(w.values()) for w in writes)),
        *(row(f"  by {file}", (w.get(file, 0) for w in writes)) for file in places),
    )
    title = f"Per 1,000 pairs on {name}, by threads, whose blocks are their own or passed on"
    return Table("sharing", title, tuple(Column(label, "") for label in _CASES), rows)
