"""Fixtures for the tests that run whole programs, here and in other folders."""

import pytest

from generator.config.schema import Config
from tests.runtime.programs.census import Census
from tools.bench import tools
from tools.bench.launcher import Launcher, Library
from tools.build import toolchain


@pytest.fixture(scope="session")
def launcher():
    return Launcher(tools.build(toolchain.find(Config())), timeout=300)


@pytest.fixture(scope="session")
def census(tmp_path_factory):
    return Census(tmp_path_factory.mktemp("census"))


@pytest.fixture(scope="session")
def temper(built):
    return Library("temper", (built("default").shared,))
