"""`test`: run the project's tests, with pytest, on every core."""

import argparse
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from generator import paths
from generator.config import reader
from generator.config.value_types import host_arch
from generator.errors import UserError
from tools.host import packages
from tools.host.programs import cores
from tools.options import Subparsers, add_build_dir, add_command

# Each test asks for what it needs. Asking first for a whole run makes that one call to apt, or one
# line for a user to run.
_PACKAGES = """
    binutils clang-19 cmake g++ gdb git googletest libgtest-dev libtoml11-dev llvm-19 lua5.4
    musl-tools pkg-config qemu-user redis-tools sqlite3 strace valgrind
"""


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "test",
        run,
        "run the test suite",
        [
            "test",
            "test --full                   # the slow tier too",
            "test --config product.toml    # the runtime's suite, on your variant",
            "test -- tests/generator -k extends",
        ],
    )
    parser.add_argument("--full", action="store_true", help="also run the slow tests")
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        metavar="FILE",
        help="test only this config file or preset; can be repeated",
    )
    add_build_dir(parser)
    parser.add_argument("pytest", nargs="*", metavar="-- ARGUMENT", help="passed on to pytest")


def tally(report: Path) -> tuple[int, int]:
    """How many tests of a JUnit report passed, and how many failed."""
    cases = [{part.tag for part in case} for case in ElementTree.parse(report).iter("testcase")]
    failed = sum(bool(tags & {"failure", "error"}) for tags in cases)
    return sum(not tags & {"failure", "error", "skipped"} for tags in cases), failed


def run(options: argparse.Namespace) -> int:
    if paths.INSTALLED:
        raise UserError(
            "the tests are not installed; run `./configure.py test` in a checkout, "
            "or try your library with `temper check`"
        )
    configs = []
    for name in options.config:
        source = reader.read(name)  # so that mistakes are reported once, not by each test
        configs.append(name if name in reader.preset_names() else source.argument)
    if not configs and not options.pytest:
        cross = ["g++-aarch64-linux-gnu"] if host_arch() != "aarch64" else []
        packages.require(*_PACKAGES.split(), *cross)
    packages.require_python("test", "prove")
    folder = options.build_dir.absolute()
    report = folder / "tests.xml"
    report.unlink(missing_ok=True)
    command = [
        *(sys.executable, "-m", "pytest", f"--numprocesses={cores()}", "--dist=loadfile"),
        *(f"--junitxml={report}", f"--presets-dir={folder / 'presets'}"),
        *(f"--variant={name}" for name in configs),
        *(["--full"] if options.full else []),
        *options.pytest,
    ]
    status = subprocess.run(command, cwd=paths.ROOT).returncode
    if report.exists():
        print("{} passed, {} failed".format(*tally(report)))
    return 1 if status else 0
