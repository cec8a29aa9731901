"""The debug preset as a bug finder, and its comparison with Valgrind and AddressSanitizer."""

import re
import signal
import subprocess

import pytest

from generator.config.schema import Config
from generator.config.value_types import host_page_size
from tools.bench import finders
from tools.bench.finders import Finder
from tools.bench.launcher import GLIBC, Failed, Library
from tools.build import toolchain


@pytest.fixture(scope="module")
def debug(built):
    return Library("debug", (built("debug").shared,))


def failure_of(launcher, library, case, size):
    command = [launcher.tools / "bugs", case, str(size)]
    launcher.run(library, [*command, "control"])
    with launcher.start(library, [*command, "mistake"]) as job:
        with pytest.raises(Failed) as failure:
            job.finish()
        return failure.value.status, job.text("stdout"), job.text("stderr")


def test_the_default_stops_bzip2recovers_bug_at_its_second_free(launcher, temper):
    status, _, errors = failure_of(launcher, temper, "closed-writer", 24)
    assert status == -signal.SIGABRT
    assert errors.startswith("temper: double free of 0x")


def test_debug_stops_bzip2recovers_bug_at_its_first_stale_load(launcher, debug):
    status, _, errors = failure_of(launcher, debug, "closed-writer", 24)
    assert status == -signal.SIGSEGV
    assert errors.startswith("temper: read after free of 0x")
    stacks = re.findall(r"^  ([a-z ]+):\n +#0 \S+/bugs\+(0x\w+)", errors, re.MULTILINE)
    command = ["addr2line", "-Cfe", launcher.tools / "bugs", *(offset for _, offset in stacks)]
    named = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert [title for title, _ in stacks] == ["stack", "freed by", "allocated by"]
    assert re.findall(r"::(\w+)\(", named) == ["put_byte", "close_writer", "open_writer"]


def test_debug_stops_a_heartbeat_that_leaks_on_glibc(launcher, debug):
    case = "heartbeat-by-loop"
    assert "leaked" in launcher.run(GLIBC, [launcher.tools / "bugs", case, "64", "mistake"]).output
    status, output, _ = failure_of(launcher, debug, case, 64)
    assert (status, output) == (-signal.SIGSEGV, "armed\n")


@pytest.mark.skipif(host_page_size() != 4096, reason="which sizes are large depends on the page")
def test_debug_finds_exactly_its_plain_accesses(launcher, debug):
    chosen = [case for case in finders.cases(launcher) if case[0] == "bugs"]
    table = finders.findings([Finder("debug", launcher, debug)], chosen)
    marks = {row.name: row.cells[0].marks for row in table.rows[:-1]}
    # A load shows only once it leaves the block's pages; a store, at the free too.
    missed = {"load-one-past": "-+-", "load-16-past": "++-", "load-one-before": "--+"}
    missed["store-16-past"] = "++-"  # past a large block's canary, and short of its guard
    assert marks == dict.fromkeys(marks, "+++") | missed
    assert table.rows[-1].cells[0].value == "".join(marks.values()).count("+")


@pytest.mark.full
def test_each_rival_finds_what_glibc_lets_pass(launcher):
    lineup = finders.lineup(launcher, [GLIBC], toolchain.find(Config()))
    table = finders.findings(lineup, [("bugs", "load-one-past")])
    assert [column.name for column in table.columns] == ["glibc", "Valgrind", "ASan"]
    assert [cell.marks for cell in table.rows[0].cells] == ["---", "+++", "+++"]
