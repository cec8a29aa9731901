import pytest

from tests.runtime.programs.fixtures import census, launcher, temper
from tools.bench import browser
from tools.host import packages

__all__ = ["census", "launcher", "temper"]


@pytest.fixture(scope="session")
def isolated(launcher):
    packages.require(*browser.ISOLATION)
    return browser.isolated(launcher)


@pytest.fixture(scope="module", params=["default", "strict"])
def preset(request, built):
    """The shared library of each preset in turn."""
    return built(request.param).shared
