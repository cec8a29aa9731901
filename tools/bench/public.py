"""The public workloads: mimalloc-bench's programs, from the user's checkout, and three scripts."""

import dataclasses
import os
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from generator.errors import UserError

from .launcher import Failed, Launcher, Library, Sample
from .workloads import SQLITE, Workload, program

_BUILT = "out/bench"  # where mimalloc-bench's own instructions put its programs
_TIMEOUT = 900


@dataclass(frozen=True)
class _Program:
    command: str  # a word that starts with "bench/" or _BUILT is a file of the checkout
    # One that runs for a fixed time reports a rate. Its figure is the time that `work` would take.
    rate: str = ""
    work: float = 0
    steady_output: bool = False  # most print their own timings
    packages: tuple[str, ...] = ()


_LARSON = _Program(f"{_BUILT}/larson 2 8 1000 5000 100 4141 2", r"Throughput = *(\d+)", 1e8)
_PROGRAMS = {
    "cfrac": _Program(
        f"{_BUILT}/cfrac 175451865205073170563711388363274837927895", steady_output=True
    ),
    "espresso": _Program(f"{_BUILT}/espresso bench/espresso/largest.espresso"),
    "z3": _Program("z3 -smt2 bench/z3/test1.smt2", steady_output=True, packages=("z3",)),
    "alloc-test1": _Program(f"{_BUILT}/alloc-test 1"),
    "glibc-simple": _Program(f"{_BUILT}/glibc-simple"),
    "glibc-thread": _Program(f"{_BUILT}/glibc-thread 2", r"(\d+) iterations", 2e8),
    "larson": _LARSON,
    "xmalloc": _Program(f"{_BUILT}/xmalloc-test -w 2 -t 2 -s 64", r"free/sec: *(\d+\.\d+) M", 100),
    "mstress": _Program(f"{_BUILT}/mstress 2 50 25"),
    "rptest": _Program(f"{_BUILT}/rptest 2 0 1 2 100 1000 100 8 16000", r"(\d+) memory ops", 1e7),
    "larson-sized": dataclasses.replace(
        _LARSON, command=_LARSON.command.replace("larson", "larson-sized")
    ),
    "malloc-large": _Program(f"{_BUILT}/malloc-large"),
}
_SCRIPTS = {
    script.name: script
    for script in (
        program("lua-records", "records.lua", "lua5.4 -E {}", "lua5.4"),
        program("python-json", "round_trip.py", "{python} -S {}"),
        program("sqlite-index", "index.sql", SQLITE, "sqlite3"),
    )
}
BY_NAME_ONLY = ("larson-sized", "malloc-large")
NAMES = (*_SCRIPTS, *_PROGRAMS)


def _word(checkout: Path, word: str) -> str:
    if not word.startswith(("bench/", _BUILT)):
        return word
    path = checkout.expanduser().absolute() / word
    if not os.access(path, os.X_OK if word.startswith(_BUILT) else os.R_OK):
        raise UserError(
            f"--public: there is no {path}; name a checkout of mimalloc-bench, "
            f"with its programs built in {_BUILT} as its README describes"
        )
    return str(path)


def _run(entry: _Program, command: list[str], launcher: Launcher, library: Library) -> Sample:
    sample = dataclasses.replace(launcher, timeout=_TIMEOUT).run(library, command)
    if entry.rate:
        found = re.search(entry.rate, sample.output)
        if not found or not float(found[1]):
            raise Failed("it reports no rate")
        sample = dataclasses.replace(sample, seconds=entry.work / float(found[1]))
    return sample if entry.steady_output else dataclasses.replace(sample, output="")


def workload(checkout: Path, name: str) -> Workload:
    if name in _SCRIPTS:
        return _SCRIPTS[name]
    entry = _PROGRAMS[name]
    command = [_word(checkout, word) for word in entry.command.split()]
    return Workload(name, partial(_run, entry, command), entry.packages)
