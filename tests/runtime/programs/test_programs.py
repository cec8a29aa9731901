"""Everyday programs print on Temper what they print on glibc's malloc."""

import functools
import sys
from pathlib import Path

import pytest

from tools.bench.launcher import GLIBC, Library
from tools.bench.workloads import PROGRAMS
from tools.host import packages

# The executable that does each program's work, where its name differs.
WORKERS = {
    "python": Path(sys.executable).resolve().name,
    "lua": "lua5.4",
    "sqlite": "sqlite3",
    "g++": "cc1plus",
}


@pytest.fixture(scope="module")
def on_glibc(launcher):
    @functools.cache
    def output(program):
        packages.require(*program.packages)
        text = program.run(launcher, GLIBC).output
        assert text.strip()
        return text

    return output


@pytest.fixture(params=PROGRAMS, ids=lambda program: program.name)
def program(request):
    return request.param


def test_a_program_gives_the_same_results_as_on_glibc(
    program, variant, built, launcher, on_glibc, pytestconfig
):
    if variant == "debug" and program.name != "git" and not pytestconfig.getoption("--full"):
        pytest.skip("slow with pages for every block; runs with --full")
    build = built(variant)
    if build.config.symbol_prefix or build.config.target.libc != "glibc":
        pytest.skip("this variant does not replace glibc's malloc")
    library = Library("temper", (build.shared,))
    assert launcher.provides_malloc(library)
    expected = on_glibc(program)
    assert program.run(launcher, library).output == expected


def test_temper_serves_a_programs_allocations(program, census, launcher, temper, record_property):
    packages.require(*program.packages)
    _, served = census.take(program.run, launcher, temper)
    record_property("served", dict(served))
    # Debian's redis-server is a link to redis-check-rdb.
    worker = WORKERS.get(program.name, program.name)
    assert sum(count for name, count in served.items() if name.startswith(worker)) > 10_000


def test_the_census_counts_each_block_from_temper_and_none_from_glibc(census, launcher, temper):
    def served(operations, library):
        def run(counting, wrapped):
            return counting.run(wrapped, [launcher.tools / "micro", "small", str(operations), "1"])

        return census.take(run, launcher, library)[1]

    assert served(1500, temper)["micro"] - served(500, temper)["micro"] == 1000
    assert dict(served(500, GLIBC)) == {"micro": 0}
