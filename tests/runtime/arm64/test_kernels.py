"""The presets on real kernels. Each kernel takes minutes to build, once per machine."""

import json
import signal

import pytest

from tests.runtime.arm64 import guest
from tools.emulate import kernel
from tools.emulate.machine import Machine

pytestmark = pytest.mark.full

PAGES_64K, PAGES_16K, PAGES_4K = map(kernel.for_page_size, (65536, 16384, 4096))


@pytest.mark.parametrize(
    ("preset", "booted"),
    [
        ("arm64-64k", PAGES_64K),
        ("arm64-16k", PAGES_16K),
        ("arm64-4k", PAGES_4K),
        ("arm64-64k", PAGES_4K),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_suite_passes_on_a_presets_own_pages_and_on_smaller_ones(built, preset, booted):
    assert guest.suite_on_machine(Machine(booted), built(preset)) > 100


def test_the_paper_works_with_only_its_page_size_changed(paper_64k):
    assert guest.suite_on_machine(Machine(PAGES_64K), paper_64k) > 80


def test_with_tags_misuse_faults_and_correct_programs_work(tagged):
    assert guest.suite_with_tags(PAGES_64K, tagged, guest.TESTS_WITH_TAGS) > 20


def test_without_mte_a_tagging_library_passes_the_whole_suite(tagged):
    assert guest.suite_on_machine(Machine(PAGES_64K), tagged) > 100


def test_a_small_page_library_stops_at_start_on_larger_pages(built, program):
    result = guest.on_machine(Machine(PAGES_64K), [program, "describe"], built("arm64-4k").shared)
    assert (result.status, result.output) == (128 + signal.SIGABRT, "")
    assert result.error == (
        "temper: this library was built for 4096-byte pages, but the kernel's are 65536 bytes; "
        "rebuild with target.page_size = 65536\n"
    )


def test_a_small_programs_footprint_stays_near_glibcs(built, program):
    glibc, temper = (
        json.loads(guest.on_machine(Machine(PAGES_64K), [program, "describe"], library).output)
        for library in (None, built("arm64-64k").shared)
    )
    print(glibc, temper, sep="\n")
    assert "libc.so" in glibc["malloc"]
    assert "libtemper.so" in temper["malloc"]
    assert temper["at_start"] <= glibc["at_start"] + 24 * 65536
    assert temper["with_index"] <= 2 * glibc["with_index"]


@pytest.fixture
def run(cli, built, tmp_path):
    """`run --config arm64-64k`, from a folder whose name is awkward for QEMU and the loader."""
    folder = tmp_path / "a b,c:d"
    folder.mkdir()
    options = ["--config", "arm64-64k", "--build-dir", built("arm64-64k").directory]

    def start(*command, text=""):
        return cli("run", *options, "--", *command, cwd=folder, input=text)

    start.folder = folder
    return start


def test_run_carries_the_programs_streams_and_status(run, program):
    text = "".join(f"line {number} þ\x03\x04\n" for number in range(2000))
    done = run(program, "copy", "7", text=text)
    assert (done.returncode, done.stdout, done.stderr) == (7, text, "copied\n")


def test_run_lets_the_program_write_in_the_current_folder(run, program):
    assert run(program, "save", "a file", text="kept").returncode == 0
    assert (run.folder / "a file").read_text() == "kept"


def test_run_shows_the_report_of_a_mistake(run, program):
    done = run(program, "double-free")
    assert done.returncode != 0
    assert done.stderr.startswith("temper: double free of 0x")
