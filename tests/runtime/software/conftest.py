import dataclasses
import os
import sys

import pytest

from tests.runtime.software import loopback
from tests.runtime.programs.fixtures import census, launcher, temper
from tools.host import packages

__all__ = ["census", "launcher", "temper"]


@pytest.fixture(scope="session")
def isolated(launcher):
    packages.require("iproute2", "util-linux")
    as_root = () if os.geteuid() == 0 else ("--map-root-user",)
    return dataclasses.replace(
        launcher,
        timeout=1800,
        wrapper=("unshare", "--net", *as_root, sys.executable, loopback.__file__),
        environment={
            "PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin",
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
        },
    )


@pytest.fixture(scope="module", params=["default", "strict"])
def preset(request, built):
    """The shared library of each preset in turn."""
    return built(request.param).shared
