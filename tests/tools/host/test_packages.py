"""Set-up installs what is missing, or says what to run, and otherwise stays offline."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from generator import paths
from generator.errors import ToolError
from tools.emulate import backport
from tools.host import packages


@pytest.fixture
def apt_calls(tmp_path, monkeypatch):
    """A machine whose only programs are make and a stand-in for apt-get. Gives its calls."""
    log = tmp_path / "log"
    log.touch()
    for name, script in (("apt-get", f'echo "$@" >> {log}; exit $APT_STATUS'), ("make", "")):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("TEMPER_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("APT_STATUS", "0")
    monkeypatch.delenv(packages.OFFLINE, raising=False)
    monkeypatch.delenv(packages.INSTALL_PACKAGES, raising=False)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(packages, "_has_pip", lambda: True)
    return lambda: log.read_text().splitlines()


def test_root_installs_only_what_is_missing(apt_calls):
    packages.require("make", "cmake", "git")
    update, install = apt_calls()
    assert update.endswith(" update")
    assert install.endswith(" install --no-install-recommends cmake git")


def test_nothing_is_asked_of_apt_when_nothing_is_missing(apt_calls):
    packages.require("make")
    assert not apt_calls()


def test_a_user_gets_the_one_line_to_run(apt_calls, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(packages, "_has_pip", lambda: False)
    monkeypatch.setattr(packages, "_satisfied", lambda requirement: False)
    with pytest.raises(ToolError, match=r"\n  sudo apt-get .* install -y g\+\+ python3-venv$"):
        packages.require("make", "g++")
    assert not apt_calls()


def test_a_failed_installation_gives_the_command_to_retry(apt_calls, monkeypatch):
    monkeypatch.setenv("APT_STATUS", "100")
    with pytest.raises(ToolError, match=r"retry: apt-get .* cmake$"):
        packages.require("cmake")


def test_without_apt_the_packages_are_named(apt_calls, tmp_path):
    (tmp_path / "apt-get").unlink()
    with pytest.raises(ToolError, match="equivalent of Debian's cmake"):
        packages.require("cmake")


def test_offline_names_each_missing_tool_with_its_package(apt_calls, monkeypatch):
    monkeypatch.setenv(packages.OFFLINE, "1")
    monkeypatch.setenv(packages.INSTALL_PACKAGES, "1")
    with pytest.raises(ToolError, match=r"missing:\n  musl-gcc, from Debian's musl-tools$"):
        packages.require("make", "musl-tools")
    assert not apt_calls()


def test_offline_names_a_missing_python_package(apt_calls, monkeypatch):
    monkeypatch.setenv(packages.OFFLINE, "1")
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(packages, "_requirements", lambda: ["pytest>=1", "jinja2>=999"])
    monkeypatch.setattr(packages, "_run", pytest.fail)
    with pytest.raises(ToolError, match=r":\n  jinja2>=999, from PyPI or Debian's python3-jinja2$"):
        packages.require_python()


def test_offline_downloads_no_emulator(apt_calls, monkeypatch, capsys):
    monkeypatch.setenv(packages.OFFLINE, "1")
    monkeypatch.setattr(backport, "sources", lambda targets: "deb file:/none stable main")
    assert backport.qemu_system() is None
    assert apt_calls() == ["indextargets"]
    assert "--offline" in capsys.readouterr().err


def test_the_offline_option_reaches_set_up_and_makes_no_environment(apt_calls, tmp_path):
    python = Path(sys.base_prefix, "bin/python3")  # outside the private environment
    command = [python, paths.ROOT / "configure.py", "build", "--offline", "--config", "default"]
    bare = {name: os.environ[name] for name in ("PATH", "TEMPER_CACHE_DIR")}
    done = subprocess.run(command, cwd=tmp_path, env=bare, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.endswith("\n  g++, from Debian's g++\n")
    assert not apt_calls()
    assert not (tmp_path / "cache").exists()


def test_an_installed_temper_installs_system_packages_only_when_asked(apt_calls, monkeypatch):
    monkeypatch.setattr(paths, "INSTALLED", True)
    with pytest.raises(ToolError, match=r"add --install-packages, or run:\n  apt-get .* cmake$"):
        packages.require("cmake")
    assert not apt_calls()
    monkeypatch.setenv(packages.INSTALL_PACKAGES, "1")
    packages.require("cmake")
    assert apt_calls()[-1].endswith(" cmake")


def test_a_packages_scripts_find_no_way_to_start_a_service(apt_calls):
    packages.require("cmake")
    first = Path(re.search(r"-o DPkg::Path=(.*?):", apt_calls()[-1])[1])
    for name in ("invoke-rc.d", "deb-systemd-invoke"):
        assert (first / name).samefile("/bin/true")


def test_redis_is_had_without_the_package_that_adds_a_service(apt_calls):
    server = Path(packages.redis_server())
    assert apt_calls()[-1].endswith(" --no-install-recommends redis-tools")
    assert (server.name, server.readlink().name) == ("redis-server", "redis-check-rdb")


def test_python_packages_that_are_present_need_no_pip(cli, tmp_path):
    packages.require_python()
    done = cli("--config", "default", cwd=tmp_path, env=os.environ | {"PIP_NO_INDEX": "1"})
    assert (done.returncode, done.stderr) == (0, "")


def test_only_a_missing_or_outdated_python_package_is_installed(tmp_path, monkeypatch):
    commands = []
    monkeypatch.delenv(packages.OFFLINE, raising=False)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(packages, "_environment", lambda: tmp_path)
    monkeypatch.setattr(
        packages, "_requirements", lambda: ["pytest>=1", "jinja2>=999", "absent-here"]
    )
    monkeypatch.setattr(packages, "_run", commands.append)
    packages.require_python()
    assert commands[-1][0] == str(tmp_path / "bin/python")
    assert commands[-1][-2:] == ["jinja2>=999", "absent-here"]
    assert "pytest>=1" not in commands[-1]
