"""What all tests share: the --full and --variant switches, and each variant built once.

A test that takes `variant` runs for each native preset, or for each --variant that this machine
can load. One that takes `foreign_variant` runs for each --variant meant for another kernel.
"""

import functools
import hashlib
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from generator import paths
from generator.config import reader
from tools.build import toolchain

NATIVE_PRESETS = ("default", "strict", "light", "paper", "small", "debug")

settings.register_profile(
    "temper",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("temper")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the slow tests")
    parser.addoption("--variant", action="append", default=[], help="test only this config")
    parser.addoption("--presets-dir", type=Path, help="keep the presets' builds here between runs")


def _variants(config):
    chosen = config.getoption("--variant")
    native = [name for name in chosen if toolchain.loads_here(reader.load(name))]
    return {
        "variant": native if chosen else NATIVE_PRESETS,
        "foreign_variant": [n for n in chosen if not toolchain.runs_here(reader.load(n))],
    }


def pytest_generate_tests(metafunc):
    for fixture, names in _variants(metafunc.config).items():
        if fixture in metafunc.fixturenames:
            metafunc.parametrize(fixture, names, ids=lambda name: Path(name).stem, scope="session")


def pytest_collection_modifyitems(config, items):
    variants = _variants(config)

    def wanted(item):
        if item.get_closest_marker("full") and not config.getoption("--full"):
            return False
        taken = [names for fixture, names in variants.items() if fixture in item.fixturenames]
        return all(taken) if taken else not config.getoption("--variant")

    config.hook.pytest_deselected(items=[item for item in items if not wanted(item)])
    items[:] = filter(wanted, items)


@pytest.fixture(scope="session")
def built(request, tmp_path_factory):
    """built("strict") is the Build of that preset or config file. Tests must not change it."""
    from tools.build import builder

    folder = request.config.getoption("--presets-dir")
    if not folder:
        base = tmp_path_factory.getbasetemp()
        folder = (base.parent if hasattr(request.config, "workerinput") else base) / "presets"

    @functools.cache
    def build(name="default"):
        own = name in reader.preset_names()
        subfolder = name if own else hashlib.sha256(bytes(Path(name))).hexdigest()[:12]
        return builder.build(reader.read(name), folder / subfolder)

    return build


@pytest.fixture(scope="session")
def cli():
    """cli("build", "--config", path, cwd=...) runs ./configure.py and captures its output."""

    def run(*arguments, **options):
        command = [sys.executable, paths.ROOT / "configure.py", *arguments]
        return subprocess.run(command, capture_output=True, text=True, **options)

    return run
