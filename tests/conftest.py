"""What all tests share: the --full switch, and each preset built once."""

import functools
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from generator import paths, reader

settings.register_profile(
    "temper", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("temper")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the slow tests")
    parser.addoption("--presets-dir", type=Path, help="keep the presets' builds here between runs")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("full")])
        items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.fixture(scope="session")
def built(request, tmp_path_factory):
    """built("strict") is that preset's generator.builder.Build. Tests must not change it."""
    from generator import builder

    folder = request.config.getoption("--presets-dir") or tmp_path_factory.mktemp("presets")

    @functools.cache
    def build(preset="default"):
        return builder.build(reader.read(preset), folder / preset)

    return build


@pytest.fixture(scope="session")
def cli():
    """cli("build", "--config", path, cwd=...) runs ./configure.py and captures its output."""

    def run(*arguments, **options):
        command = [sys.executable, paths.ROOT / "configure.py", *arguments]
        return subprocess.run(command, capture_output=True, text=True, **options)

    return run
