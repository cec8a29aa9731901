"""Builds and runs GoogleTest executables, for this machine or with a cross toolchain."""

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from generator.config.value_types import host_arch
from generator.sources.render import ninja_command, ninja_path
from tools.build import builder
from tools.host import files, packages

HERE = Path(__file__).resolve().parent
GOOGLETEST = Path("/usr/src/googletest/googletest")

NINJA_RULES = """\
pipe = |
rule compile
  command = $cxx $flags -MD -MF $out.d -c $in -o $out
  depfile = $out.d
  deps = gcc
rule link
  command = $cxx $in $libraries -o $out
build common.h.gch: compile common.h
  flags = $flags -x c++-header
"""
# Parsing these takes most of each file's compile time, so it is done once.
COMMON_HEADERS = ("gtest/gtest.h", "algorithm", "functional", "random", "set", "thread")


def build_tests(tools, folder, sources, flags=(), libraries=(), link_inputs=()):
    """Compiles `sources` and GoogleTest's main into an executable in `folder`, and returns it."""
    flags = ["-std=c++20", "-pthread", "-fsized-deallocation", *tools.warnings, *flags]
    if tools.arch == host_arch():
        packages.require("libgtest-dev")
        libraries = ["-lgtest_main", "-lgtest", *libraries]
    else:
        packages.require("googletest")
        flags += ["-isystem", GOOGLETEST / "include", "-isystem", GOOGLETEST]
        sources = [GOOGLETEST / "src/gtest-all.cc", GOOGLETEST / "src/gtest_main.cc", *sources]

    lines = [
        f"cxx = {ninja_command(tools.cxx)}",
        f"flags = {ninja_command(flags)}",
        f"libraries = {ninja_command([*libraries, '-pthread'])}",
        NINJA_RULES,
    ]
    objects = [f"{source.parent.name}_{source.stem}.o" for source in sources]
    for source, output in zip(sources, objects, strict=True):
        lines.append(f"build {output}: compile {ninja_path(source)} | common.h.gch")
        lines.append("  flags = $flags -include common.h")
    lines.append(f"build tests: link {' '.join([*objects, *map(ninja_path, link_inputs)])}")

    folder = Path(folder).resolve()
    with files.locked(folder / ".lock"):
        files.write(folder / "common.h", "".join(f"#include <{h}>\n" for h in COMMON_HEADERS))
        files.write(folder / "build.ninja", "\n".join(lines) + "\n")
        builder.run_ninja(folder, quiet=True)
    return folder / "tests"


def build_suite(build, folder, *, static=False, sources=None, extra_sources=()):
    """The runtime's suite, for the machine that `build` targets.

    Unless it is static, it tests whichever library of that name LD_LIBRARY_PATH leads to.
    `sources` stand in for this folder's tests; either way they may use its helpers.
    """
    packages.require("libtoml11-dev")
    include = Path(folder).resolve() / "include"
    files.write(include / "temper.h", build.header.read_text())
    tests = sorted(HERE.glob("*_test.cc"))
    helpers = sorted(set(HERE.glob("*.cc")) - set(tests))
    return build_tests(
        build.toolchain,
        folder,
        [*helpers, *(sources or tests), *extra_sources],
        # Without builtins, every call that a test writes reaches the library.
        flags=["-fno-builtin", f"-I{include}", f"-I{HERE}", "-idirafter", "/usr/include"],
        libraries=["-static"] if static else [],
        link_inputs=[build.static if static else build.shared],
    )


def run(command, environment=None, shards=2):
    """Runs a GoogleTest executable in parallel shards; raises with the output of any that fail."""

    def run_shard(index):
        sharding = {"GTEST_TOTAL_SHARDS": str(shards), "GTEST_SHARD_INDEX": str(index)}
        return subprocess.run(
            [*command, "--gtest_brief=1"],
            env=os.environ | (environment or {}) | sharding,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=900,  # an emulator that spins does not deliver the suite's own alarm
        )

    with ThreadPoolExecutor(shards) as pool:
        results = list(pool.map(run_shard, range(shards)))
    # A shard that ends early with status 0 prints no verdict.
    failed = [done for done in results if done.returncode or "[  PASSED  ]" not in done.stdout]
    if failed:
        raise AssertionError("\n".join(f"status {d.returncode}\n{d.stdout}" for d in failed))
    return "".join(done.stdout for done in results)


def passed(output):
    """How many tests the output of run() reports as passed."""
    return sum(map(int, re.findall(r"\[  PASSED  \] (\d+)", output)))
