"""`run` and `symbolize` turn a report's offsets into functions, files and lines."""

import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tools.host import packages, preload
from tools.symbols import symbolizer, watcher

SOURCE = Path(__file__).with_name("stale.c")
LARGE = str(1 << 20)


def place(function, remark):
    (number,) = (n for n, line in enumerate(SOURCE.read_text().splitlines(), 1) if remark in line)
    return f"in {function} at {SOURCE}:{number}"


LOAD = [place("peek", "the load"), place("main", "the call of peek")]


def places(text, title="stack"):
    """Those of one stack, innermost first."""
    stack = re.search(rf"(?m)^  {title}:\n((?:    .*\n)+)", text)
    assert stack, text
    return re.findall(r"(?m)^ +(in .*)$", stack[1])


def compile_to(output, *options):
    packages.require("g++", "binutils")
    subprocess.run(["gcc", "-g", "-w", SOURCE, *options, "-o", output], check=True)
    return output


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return compile_to(tmp_path_factory.mktemp("symbols") / "stale")


@pytest.fixture
def run(cli, built, tmp_path):
    def run_on(*words, preset="default", **options):
        chosen = ["--config", preset, "--build-dir", built(preset).directory]
        return cli("run", *chosen, "--", *words, cwd=tmp_path, **options)

    return run_on


@pytest.fixture
def report_of(built, tmp_path):
    def crash(program, **variables):
        environment = preload.environment(built().shared) | variables
        done = subprocess.run([program, LARGE], env=environment, capture_output=True, cwd=tmp_path)
        assert done.returncode == -signal.SIGSEGV
        return done.stderr.decode()

    return crash


def test_run_names_the_line_of_a_fault_and_dies_by_its_signal(run, program):
    done = run(program, LARGE)
    assert (done.returncode, done.stdout) == (-signal.SIGSEGV, "")
    assert done.stderr.startswith("temper: read after free of 0x")
    assert places(done.stderr)[:2] == LOAD


@pytest.mark.parametrize("size", ["40", LARGE])
def test_the_debug_preset_gives_all_three_stacks_of_a_use_after_free(run, program, size):
    done = run(program, size, preset="debug")
    assert done.returncode == -signal.SIGSEGV
    first, bounds, access, *_ = done.stderr.splitlines()
    assert first.startswith("temper: read after free of 0x")
    assert bounds.endswith(f", {size} bytes requested, freed")
    assert access.endswith(": offset 3")
    assert places(done.stderr)[:2] == LOAD
    assert places(done.stderr, "freed by")[0] == place("drop", "the free")
    assert places(done.stderr, "allocated by")[0] == place("make", "the malloc")


def test_run_names_the_lines_in_each_child_wherever_its_errors_go(run, program, tmp_path):
    script = 'for log in one two; do "$0" 40 twice 2> $log & done; wait; exit 3'
    assert run("sh", "-c", script, program).returncode == 3
    for log in ("one", "two"):
        assert places((tmp_path / log).read_text())[0] == place("drop", "the free")


def test_the_watcher_is_out_of_the_programs_sight_and_ends_with_it(run):
    script = f"echo ${watcher.VARIABLE}; read -r kids < /proc/$$/task/$$/children; echo $kids"
    done = run("sh", "-c", script + "; exec ls /proc/self/fd")
    mailbox, children, *descriptors = done.stdout.splitlines()
    assert (children, descriptors) == ("", ["0", "1", "2", "3"])
    assert Path(mailbox).parent.name == "mailboxes"
    deadline = time.monotonic() + 20
    while Path(mailbox).exists():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    "contents", [None, b"", b"x" * (128 << 10)], ids=["gone", "empty", "other"]
)
def test_a_file_that_is_no_mailbox_is_left_alone(report_of, program, tmp_path, contents):
    file = tmp_path / "file"
    if contents is not None:
        file.write_bytes(contents)
    assert f"#0 {program}+0x" in report_of(program, **{watcher.VARIABLE: str(file)})
    assert (file.read_bytes() if file.exists() else None) == contents


def test_a_report_is_whole_when_the_watcher_has_died(report_of, program, tmp_path):
    file = tmp_path / "mailbox"
    file.write_bytes((b"tempbox1" + bytes([watcher.State.IDLE])).ljust(128 << 10, b"\0"))
    assert f"#0 {program}+0x" in report_of(program, **{watcher.VARIABLE: str(file)})
    assert file.read_bytes()[8] == watcher.State.CLOSED


def test_symbolize_keeps_a_log_and_adds_to_it(cli, report_of, program):
    log = f"before\n{report_of(program)}after"
    done = cli("symbolize", input=log)
    assert (done.returncode, places(done.stdout)[:2]) == (0, LOAD)
    assert re.sub(r"(?m)^ +(in|at) .*\n", "", done.stdout) == log


def test_symbolize_takes_only_a_file_with_the_reports_build_id(cli, report_of, program, tmp_path):
    log = report_of(shutil.copy(program, tmp_path / "shipped"))
    compile_to(tmp_path / "shipped", "-O1")
    done = cli("symbolize", input=log)
    assert (done.returncode, "stale.c" in done.stdout) == (1, False)
    assert "shipped has build ID" in done.stderr
    assert places(cli("symbolize", "--binary", program, input=log).stdout)[:2] == LOAD


def test_symbolize_refuses_a_log_with_no_stack(cli):
    done = cli("symbolize", input="temper: double free of 0x10 (16-byte class)\n")
    assert (done.returncode, "no stack" in done.stderr) == (2, True)


def test_a_programs_name_cannot_start_a_line_and_is_still_found(report_of, program, tmp_path):
    log = report_of(shutil.copy(program, tmp_path / "a\ntemper: \x1b[2J é"))
    assert "/a\\x0atemper: \\x1b[2J \\xc3\\xa9+0x" in log
    text = symbolizer.annotate(log.encode(), symbolizer.Search([Path()])).text
    assert places(text.decode())[:2] == LOAD


def test_binutils_alone_are_enough(report_of, program, tmp_path, monkeypatch):
    log = report_of(program)
    for tool in ("addr2line", "ar", "readelf"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    monkeypatch.setenv("PATH", os.fspath(tmp_path))
    text = symbolizer.annotate(log.encode(), symbolizer.Search([Path()])).text
    assert places(text.decode())[:2] == LOAD
