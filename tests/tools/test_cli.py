"""The command line: help, several variants, `run`, and `test`."""

import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from generator import paths
from generator.config import reader
from tools import cli as command_line
from tools.commands.test import tally
from tools.host import packages, preload

COMMANDS = command_line.make_parser()[1]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_that_parse(name, capsys):
    parser, _ = command_line.make_parser()
    with pytest.raises(SystemExit):
        parser.parse_args([name, "--help"])
    examples = capsys.readouterr().out.partition("examples:\n")[2]
    lines = re.findall(rf"^  {re.escape(paths.PROGRAM)} ([^|>&\n]*)", examples, re.MULTILINE)
    assert lines
    for line in lines:
        assert parser.parse_args(shlex.split(line, comments=True)).run


def test_the_command_line_starts_before_any_python_package_is_installed():
    command = [sys.executable, "-I", "-S", paths.ROOT / "configure.py", "prove", "--help"]
    assert "--offline" in subprocess.check_output(command, text=True)


def test_with_no_command_it_configures_and_builds_nothing(cli, tmp_path):
    assert cli(cwd=tmp_path).returncode == 0
    resolved = reader.load(tmp_path / "build/generated/resolved.toml")
    assert resolved == reader.load(paths.default_config())
    assert (tmp_path / "build/build.ninja").exists()
    assert not (tmp_path / "build/libtemper.so").exists()


def test_a_misspelt_command_or_preset_gets_a_suggestion(cli, tmp_path):
    for arguments, near in ((["biuld"], "build"), (["build", "--config", "strcit"], "strict")):
        done = cli(*arguments, cwd=tmp_path)
        assert done.returncode == 2
        assert re.fullmatch(rf".*did you mean .*{near}.*\n", done.stderr)
    assert not list(tmp_path.iterdir())


def test_several_configs_get_a_folder_each(cli, tmp_path):
    assert cli("--config", "light", "--config", "paper", cwd=tmp_path).returncode == 0
    for name in ("light", "paper"):
        assert reader.load(tmp_path / f"build/{name}/generated/resolved.toml") == reader.load(name)


def test_one_bad_config_among_several_stops_all_of_them(cli, tmp_path):
    (tmp_path / "bad.toml").write_text("heap.arenas = 0")
    assert cli("build", "--config", "light", "--config", "bad.toml", cwd=tmp_path).returncode == 2
    assert not (tmp_path / "build").exists()


def test_a_setting_with_no_effect_gets_a_note(cli, tmp_path):
    done = cli("--config", "/dev/stdin", input="hardening.wipe_on_free = false", cwd=tmp_path)
    assert done.returncode == 0
    assert done.stderr == "note: hardening.check_on_allocate has no effect without wipe_on_free\n"


def test_a_build_folder_that_is_a_file_is_explained(cli, tmp_path):
    (tmp_path / "build").write_text("mine")
    done = cli("build", "--config", "default", cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert (tmp_path / "build").read_text() == "mine"


@pytest.fixture
def run(cli, built):
    options = ["--config", "default", "--build-dir", built().directory]
    return lambda *words, **rest: cli("run", *options, "--", *words, **rest)


def test_run_passes_on_arguments_input_and_status(run):
    script = 'cat; echo "$1"; grep -q libtemper.so /proc/$$/maps && exit 7'
    done = run("sh", "-c", script, "sh", "--config $x", input="in ")
    assert (done.returncode, done.stdout, done.stderr) == (7, "in --config $x\n", "")


def test_run_leaves_sigpipe_fatal(run):
    assert run("sh", "-c", "kill -PIPE $$").returncode == -signal.SIGPIPE


def test_run_refuses_a_program_that_would_not_use_the_library(run, tmp_path):
    packages.require("g++")
    program = tmp_path / "static"
    subprocess.run(["gcc", "-static", "-xc", "-", "-o", program], input=b"int main(){}", check=True)
    for name, said in ((program, "statically linked"), ("no-such-program", "no such program")):
        done = run(name)
        assert done.returncode == 2
        assert said in done.stderr


@pytest.mark.parametrize("name", ["my app/lib.so", "a:b/lib.so", "$LIB/lib.so", "app/my lib.so"])
def test_ld_preload_gets_a_name_that_it_can_take(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPER_CACHE_DIR", str(tmp_path / "cache"))
    library = tmp_path / name
    library.parent.mkdir()
    library.touch()
    ours, theirs = preload.environment(library, {"LD_PRELOAD": "theirs.so"})["LD_PRELOAD"].split()
    assert theirs == "theirs.so"
    assert not set(":$") & set(ours)
    assert library.samefile(ours)
    assert library.parent.samefile(Path(ours).parent) == (library.name == "lib.so")


def test_the_suite_is_given_the_file_behind_a_bare_name(tmp_path, monkeypatch):
    started = []

    def start(command, **options):
        started.extend(command)
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(packages, "require_python", lambda *extras: None)
    monkeypatch.setattr(subprocess, "run", start)
    parser, _ = command_line.make_parser()
    options = parser.parse_args(["test", "--config", "config", "--config", "light"])
    assert options.run(options) == 0
    assert {f"--variant={paths.default_config()}", "--variant=light"} <= set(started)


def test_the_tally_counts_errors_as_failures_and_skips_as_neither(tmp_path):
    parts = ("", "<system-out/>", "<failure/>", "<error/>", "<error/>", "<skipped/>")
    report = tmp_path / "report.xml"
    report.write_text(f"<a>{''.join(f'<testcase>{part}</testcase>' for part in parts)}</a>")
    assert tally(report) == (2, 3)
