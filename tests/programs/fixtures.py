"""Fixtures for the tests that run whole programs, here and in tests/bench and tests/full."""

import pytest

from generator import toolchain
from generator.bench import tools
from generator.bench.launcher import Launcher, Library
from generator.config import Config
from tests.programs.census import Census


@pytest.fixture(scope="session")
def launcher():
    return Launcher(tools.build(toolchain.find(Config())), timeout=300)


@pytest.fixture(scope="session")
def census(tmp_path_factory):
    return Census(tmp_path_factory.mktemp("census"))


@pytest.fixture(scope="session")
def temper(built):
    return Library("temper", (built("default").shared,))
