"""A copy of the checkout in an awkward folder: it builds, and Ninja keeps it up to date."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from tools.host import files, packages

AWKWARD = 'it\'s a $HOME: "é" #1 | (a;b) & c=d*'


@dataclass
class Copy:
    root: Path
    out: Path

    @property
    def config(self):
        return self.root / "product.toml"

    def run(self, command, *arguments):
        options = ["--config", self.config, "--build-dir", self.out]
        words = [sys.executable, self.root / "configure.py", command, *options, *arguments]
        return subprocess.run(words, capture_output=True, text=True)

    def ninja(self, *arguments, **options):
        words = [packages.ninja(), "-C", self.out, *arguments]
        return subprocess.run(words, capture_output=True, text=True, **options)

    def regenerate(self, **options):
        done = self.ninja("build.ninja", **options)
        assert done.returncode == 0, done.stdout
        assert "no work to do" in self.ninja("build.ninja").stdout
        return (self.out / "generated/plan.h").read_text()

    def snapshot(self):
        found = (f for f in self.out.rglob("*") if f.is_file() and not f.name.startswith("."))
        return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in found}


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    base = tmp_path_factory.mktemp("ninja")
    copy = Copy(base / "live" / AWKWARD, base / "live" / f"out {AWKWARD}")
    files.copy_sources(copy.root)
    copy.config.write_text('extends = "base.toml"\n')
    (copy.root / "base.toml").write_text('extends = "small"\n')
    done = copy.run("build")
    assert done.returncode == 0, done.stderr
    shutil.copytree(base / "live", base / "saved", symlinks=True)
    return base, copy, done.stdout


@pytest.fixture
def copy(first_build):
    """As the first build left it, file times included."""
    base, copy, _ = first_build
    shutil.rmtree(base / "live")
    shutil.copytree(base / "saved", base / "live", symlinks=True)
    return copy


def append(file, text):
    file.write_text(file.read_text() + text)


def test_the_same_config_gives_the_same_bytes_in_any_folder(copy, built):
    other = built("small")
    for file in (other.shared, other.static, other.header, other.generated_dir / "plan.h"):
        twin = copy.out / file.relative_to(other.directory)
        assert twin.read_bytes() == file.read_bytes(), file.name


def test_a_build_ends_with_a_short_summary(first_build):
    _, copy, summary = first_build
    title, heap, *made = summary.splitlines()
    assert title.startswith("built temper for ")
    assert ", 1 arena, " in heap
    assert made == [
        f"  {copy.out}/{n}" for n in ("libtemper.so", "libtemper.a", "include/temper.h")
    ]


def test_a_second_build_does_no_work(copy):
    assert "no work to do" in copy.ninja().stdout
    assert "no work to do" in copy.run("build").stderr


def test_a_changed_comment_compiles_nothing(copy):
    append(copy.config, "# a note\n")
    assert "compile" not in copy.ninja().stdout


def test_a_changed_header_is_compiled_again(copy):
    append(copy.root / "runtime/heap/heap.h", "\n")
    assert "compile objects/api_malloc.o" in copy.ninja("-n").stdout


@pytest.mark.parametrize("file", ["product.toml", "base.toml"])
def test_ninja_follows_a_config_and_what_it_extends(copy, file):
    append(copy.root / file, "heap.arenas = 3\n")
    assert " arenas = 3;" in copy.regenerate()
    assert "compile objects/api_malloc.o" in copy.ninja("-n").stdout


def test_ninja_follows_a_template(copy):
    append(copy.root / "templates/plan.h.j2", "// a new line\n")
    assert "// a new line" in copy.regenerate()


def test_ninja_follows_its_own_template(copy):
    append(copy.root / "build.ninja.in", "# a new line\n")
    copy.regenerate()
    assert "# a new line" in (copy.out / "build.ninja").read_text()


def test_ninja_follows_the_generator(copy):
    append(copy.root / "generator/plan/planner.py", "CANARY_BYTES = 4\n")
    before = (copy.out / "generated/plan.h").read_text()
    assert copy.regenerate() != before


def test_ninja_finds_a_new_source_file(copy):
    (copy.root / "runtime/api/extra.cc").touch()
    copy.regenerate()
    assert "compile objects/api_extra.o" in copy.ninja("-n").stdout


def test_ninja_lets_go_of_a_file_that_is_no_longer_extended(copy):
    copy.config.write_text("heap.arenas = 5\n")
    (copy.root / "base.toml").unlink()
    assert " arenas = 5;" in copy.regenerate()


def test_a_config_dated_in_the_future_regenerates_once(copy):
    append(copy.config, "heap.arenas = 3\n")
    os.utime(copy.config, (2**32, 2**32))
    assert " arenas = 3;" in copy.regenerate()


def test_ninja_keeps_the_flags_that_the_folder_was_configured_with(copy):
    append(copy.config, "heap.arenas = 3\n")
    copy.regenerate(env=os.environ | {"CPPFLAGS": "-DLATER", "CXXFLAGS": "-DLATER"})
    assert "-DLATER" not in (copy.out / "build.ninja").read_text()


def test_a_bad_config_leaves_the_last_build_as_it_was(copy):
    before = copy.snapshot()
    append(copy.config, "heap.arenas = 0\n")
    message = f"{copy.config}:2: heap.arenas: 0 is out of range; use 1 to 256\n"
    for command in ("build", "configure"):
        done = copy.run(command)
        assert (done.returncode, done.stderr) == (2, message)
    done = copy.ninja()
    assert done.returncode != 0
    assert message in done.stdout
    assert copy.snapshot() == before


def test_the_compile_commands_work(copy):
    entries = json.loads((copy.out / "compile_commands.json").read_text())
    objects = {f"objects/{file.name}" for file in (copy.out / "objects").glob("*.o")}
    assert {entry["output"] for entry in entries} == objects
    [entry] = (entry for entry in entries if entry["file"].endswith("api/instance.cc"))
    subprocess.run(
        entry["command"] + " -fsyntax-only", shell=True, cwd=entry["directory"], check=True
    )


def test_run_preloads_from_a_folder_that_ld_preload_cannot_name(copy):
    done = copy.run("run", "--", "cat", "/proc/self/maps")
    assert (done.returncode, done.stderr) == (0, "")
    assert f"{copy.out}/libtemper.so" in done.stdout
