"""CXX, CXXFLAGS and LDFLAGS reach the library, and bad ones are explained."""

import os
import signal
import subprocess
import sys

import pytest

from generator import paths
from tools.host import packages, preload

TINY = "heap.size_classes = [16, 272, 1024]"  # every other 272-byte slot is aligned to 16 only


@pytest.fixture
def build(cli, tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY)

    def run(folder="build", **variables):
        options = ["--config", "tiny.toml", "--build-dir", folder]
        return cli("build", *options, cwd=tmp_path, env=os.environ | variables)

    return run


def test_clang_builds_it_with_the_users_flags(build, tmp_path):
    packages.require("clang-19", "binutils")
    done = build(
        CXX="clang++-19",
        CXXFLAGS="-O1 -frecord-command-line '-DNOTE=$two words'",
        LDFLAGS="-Wl,-rpath,'$ORIGIN/two words'",
    )
    assert done.returncode == 0, done.stderr
    assert "clang version 19" in done.stdout
    library = tmp_path / "build/libtemper.so"
    options = ["--dynamic", "--string-dump=.GCC.command.line"]
    dump = subprocess.check_output(["readelf", *options, library], text=True)
    assert "[$ORIGIN/two words]" in dump
    assert "NOTE=$two words" in dump.replace("\\", "")
    assert dump.rindex(" -O1 ") > dump.rindex(" -O2 ")
    script = "print(len({str(n) * 9 for n in range(9999)}), open('/proc/self/maps').read())"
    environment = preload.environment(library) | {"PYTHONMALLOC": "malloc"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.startswith("9999 ")
    assert str(library) in output


@pytest.mark.full
@pytest.mark.parametrize("compiler", ["g++", "clang++-19"])
def test_debug_information_is_the_same_in_any_folder(build, tmp_path, compiler):
    packages.require("clang-19")
    folders = ("one", "deeper/and two")
    for folder in folders:
        assert build(folder, CXX=compiler, CXXFLAGS="-g").returncode == 0
    for name in ("libtemper.so", "libtemper.a"):
        one, two = ((tmp_path / folder / name).read_bytes() for folder in folders)
        assert b".debug_info" in one
        assert bytes(paths.ROOT) not in one
        assert one == two


@pytest.mark.parametrize(
    ("variable", "value", "said"),
    [
        ("CXX", "no-such-compiler", "CXX: there is no program no-such-compiler; "),
        ("CXX", "false", "CXX: `false -dumpmachine` failed; "),
        ("CXXFLAGS", "-DA='b", "CXXFLAGS: no closing quotation; "),
        ("LDFLAGS", "'-La\nb'", "Ninja cannot express the line break"),
    ],
)
def test_a_bad_variable_is_named_and_nothing_is_generated(build, tmp_path, variable, value, said):
    done = build(**{variable: value})
    assert done.returncode == 2
    assert done.stderr.startswith(said)
    assert not (tmp_path / "build/generated").exists()


def test_a_failed_compile_shows_the_compilers_words(build):
    done = build(CXXFLAGS="-fno-such-option")
    assert done.returncode == 1
    assert "-fno-such-option" in done.stderr
    assert done.stderr.endswith("failed; the cause is above\n")


def test_an_interrupted_build_leaves_no_library_and_no_traceback(tmp_path):
    command = [sys.executable, paths.ROOT / "configure.py", "build", "--build-dir", tmp_path]
    command += ["--config", "default"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        assert any("compile objects/" in line for line in process.stderr)
        os.killpg(process.pid, signal.SIGTERM)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert rest.endswith("interrupted\n")
    assert not list(tmp_path.glob("libtemper.so*"))
