"""temper_check_heap and the look at exit: what they find, and what they leave in peace."""

import re
import signal

import pytest

from tools.host import packages

ABORTED = -signal.SIGABRT


@pytest.fixture(scope="module")
def configured(built, tmp_path_factory):
    """Without samples, whose guards would now and then stop a mistake before the look does."""
    folder = tmp_path_factory.mktemp("last-look")
    texts = {
        "bounded": "",
        "whole": 'exit_check = "whole"',
        # One slot serves again and again, which gives a racing look the most to get wrong.
        "ignoring": 'on_misuse = "ignore"\nrandom_slots = 0\nslot_quarantine_length = 0',
    }
    for name, text in texts.items():
        (folder / name).write_text(f"[hardening]\nsample_interval = 0\n{text}\n")
    return lambda name: built(str(folder / name))


@pytest.fixture
def play(compiled, run):
    def play_scene(build, scene, size, status=0):
        return run(compiled("last_look.c"), scene, str(size), preload=[build.shared], status=status)

    return play_scene


def assert_reported(mistake, output):
    """The program's buffered line, which names the block, comes out before the report."""
    assert re.match(rf"(0x\w+)\ntemper: {mistake} of \1 \((\d+-byte class|large block)\)\n", output)


@pytest.mark.parametrize("effort", ["bounded", "whole"])
@pytest.mark.parametrize(
    ("scene", "size"),
    [
        *(("overflow", size) for size in (1, 700, 5000, 500_001)),
        *(("write_after_free", size) for size in (1, 700, 5000)),
        ("overflow_in_a_destructor", 50),
        ("overflow_beside_a_reader", 50),
    ],
)
def test_fresh_damage_is_reported_at_exit(effort, scene, size, configured, play):
    mistake = "overflow" if "overflow" in scene else "write after free"
    assert_reported(mistake, play(configured(effort), scene, size, ABORTED))


@pytest.mark.parametrize("size", [1, 700, 5000])
@pytest.mark.parametrize("scene", ["overflow", "overflow_in_a_destructor"])
def test_a_sample_that_overflowed_short_of_its_guard_is_reported(scene, size, built, play):
    assert_reported("overflow", play(built("debug"), scene, size, ABORTED))


@pytest.mark.parametrize("scene", ["write_after_an_old_free", "write_after_free_in_a_thread"])
def test_only_the_whole_look_goes_everywhere(scene, configured, play):
    assert_reported("write after free", play(configured("whole"), scene, 100, ABORTED))
    assert "temper" not in play(configured("bounded"), scene, 100)


@pytest.mark.parametrize("options", [(), ("-static", "-Wl,--gc-sections")], ids=["pie", "static"])
def test_the_archive_looks_after_the_destructors(options, configured, compiled, run):
    program = compiled("last_look.c", configured("bounded").static, *options)
    assert_reported("overflow", run(program, "overflow_in_a_destructor", "50", status=ABORTED))


def test_a_library_without_the_look_has_no_code_for_it(built, default, play, run):
    assert "temper" not in play(built("light"), "overflow", 50)
    assert "AtExit" in run("nm", default.shared)
    assert "AtExit" not in run("nm", built("light").shared)


def test_on_demand_damage_is_reported_or_counted(built, configured, play):
    assert "temper: overflow of" in play(built("light"), "ask", 50, ABORTED)
    assert play(configured("ignoring"), "ask", 50).endswith("\n3 damaged\n")


@pytest.mark.parametrize("size", [100, 4096, 10_000, 65_536, 300_001])
def test_pages_that_the_program_took_are_no_damage(size, variant, built, play):
    assert play(built(variant), "own_pages", size) == ""


@pytest.mark.parametrize("size", [4000, 200_000])
def test_a_thread_may_shut_its_own_pages_meanwhile(size, default, play):
    assert play(default, "pages_that_a_thread_shuts", size) == ""


@pytest.mark.parametrize("config", ["whole", "ignoring"])
def test_racing_threads_cause_no_finding(config, configured, play):
    assert play(configured(config), "race", 17) == ""


@pytest.mark.parametrize("preset", ["default", "strict", "debug"])
@pytest.mark.parametrize("scene", ["forks", "exit_after_vfork", "exit_from_handlers"])
def test_an_exit_in_the_middle_of_heap_calls_ends_cleanly(preset, scene, built, play):
    assert play(built(preset), scene, 17) == ""


def test_the_whole_look_asks_about_each_page_and_not_each_slot(built, compiled, run):
    """The 4096 slots fill 32 pages."""
    packages.require("strace")
    scene = (compiled("last_look.c"), "scattered_frees_after_a_thread", "20")
    trace = run("strace", "-e", "futex", "-E", f"LD_PRELOAD={built('strict').shared}", *scene)
    assert 32 <= trace.count("futex(") < 128


def test_the_bounded_look_brings_in_no_page_of_the_heap(configured, play):
    """Hundreds of slots here have untouched pages. What faults remain are on code and the stack."""
    without = int(play(configured("ignoring"), "sparse_heap", 0))
    assert int(play(configured("bounded"), "sparse_heap", 0)) <= without + 4
