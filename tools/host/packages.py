"""Installs what a command needs, when it first needs it and if it may.

Python packages go into a private environment in the cache folder; system packages come from apt.
Nothing here touches the network unless something is missing. Only the standard library is used.
"""

import importlib
import importlib.metadata
import importlib.util
import os
import re
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
import tomllib
import venv
from collections.abc import Iterable, Mapping
from pathlib import Path

from generator import paths
from generator.errors import ToolError

from . import files

# The options --offline and --install-packages set these, so that child processes obey them too.
OFFLINE, INSTALL_PACKAGES = "TEMPER_OFFLINE", "TEMPER_INSTALL_PACKAGES"

# How to tell that a Debian package's content is here, however it was installed: a program or a
# file. dpkg is asked about packages that are not listed.
EVIDENCE = {
    "bc": "bc",
    "binutils": "ar",
    "bison": "bison",
    "clang-19": "clang++-19",
    "clang-format-19": "clang-format-19",
    "clang-tidy-19": "clang-tidy-19",
    "cmake": "cmake",
    "cpio": "cpio",
    "flex": "flex",
    "g++": "g++",
    "g++-aarch64-linux-gnu": "aarch64-linux-gnu-g++",
    "g++-x86-64-linux-gnu": "x86_64-linux-gnu-g++",
    "git": "git",
    "googletest": "/usr/src/googletest/googletest/src/gtest-all.cc",
    "libgtest-dev": "/usr/include/gtest/gtest.h",
    "libtoml11-dev": "/usr/include/toml.hpp",
    "llvm-19": "llvm-link-19",
    "lua5.4": "lua5.4",
    "make": "make",
    "musl-tools": "musl-gcc",
    "pkg-config": "pkg-config",
    "qemu-system-arm": "qemu-system-aarch64",
    "qemu-user": "qemu-aarch64",
    "redis-tools": "redis-benchmark",
    "sqlite3": "sqlite3",
    "strace": "strace",
    "valgrind": "valgrind",
    "xz-utils": "xz",
}
# Debian's names for Python packages, where they are not python3-NAME. "" is for one it lacks.
_DEBIAN_NAMES = {"ninja": "ninja-build", "z3-solver": "python3-z3", "bitwuzla": "", "ruff": ""}


def is_on(variable: str, environment: Mapping[str, str] = os.environ) -> bool:
    return environment.get(variable, "").strip().lower() not in ("", "0", "false", "no", "off")


def offline() -> bool:
    return is_on(OFFLINE)


def _forbidden(needs: Iterable[tuple[str, str]]) -> ToolError:
    lines = (f"\n  {what}, from {origin}" for what, origin in needs)
    return ToolError(f"--offline ({OFFLINE}) forbids installing what is missing:{''.join(lines)}")


def _has_package(package: str) -> bool:
    if evidence := EVIDENCE.get(package):
        return os.path.exists(evidence) if "/" in evidence else bool(shutil.which(evidence))
    if not shutil.which("dpkg-query"):
        return False
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}\n", package]
    return "installed" in subprocess.run(query, capture_output=True, text=True).stdout.split()


def _run(command: list[str], **environment: str) -> None:
    done = subprocess.run(
        command,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if done.returncode:
        tail = "\n".join(done.stdout.splitlines()[-15:])
        raise ToolError(
            f"{tail}\nset-up failed; check the network, then retry: {shlex.join(command)}"
        )


def _has_pip() -> bool:
    return any(map(importlib.util.find_spec, ("pip", "ensurepip")))


def _missing(packages: Iterable[str]) -> list[str]:
    return [package for package in dict.fromkeys(packages) if not _has_package(package)]


def _path_that_starts_no_service() -> str:
    """Packages start services through these two. Unlike a policy-rc.d, this binds one run alone."""
    folder = files.cache_dir("no-services")
    for name in ("invoke-rc.d", "deb-systemd-invoke"):
        files.link(folder / name, "/bin/true")
    return f"{folder}:/usr/sbin:/usr/bin:/sbin:/bin"


def require(*packages: str) -> None:
    """Makes sure of Debian packages: installs them as root, and otherwise says what to run."""
    lock = files.cache_root() / "apt.lock"
    missing = _missing(packages)
    if not missing:
        if os.access(lock, os.W_OK):  # another process may be halfway through installing them
            with files.locked(lock):
                pass
        return
    if offline():
        raise _forbidden((EVIDENCE.get(name, name), f"Debian's {name}") for name in missing)
    if not shutil.which("apt-get"):
        raise ToolError(f"install this system's equivalent of Debian's {' '.join(missing)}")
    if not _has_pip() and not all(map(_satisfied, _requirements())):
        missing = _missing([*missing, "python3-venv"])  # it would be asked for next
    root = os.geteuid() == 0
    if not root or (paths.INSTALLED and not is_on(INSTALL_PACKAGES)):
        apt_get = "apt-get" if root else "sudo apt-get"
        line = f"{apt_get} update && {apt_get} install -y {' '.join(missing)}"
        ways = "add --install-packages, or run" if root else "run"
        raise ToolError(f"system packages are missing; {ways}:\n  {line}")
    with files.locked(lock):
        if missing := _missing(missing):
            print(f"installing {' '.join(missing)}", file=sys.stderr)
            apt = ["apt-get", "-qy", "-o", "DPkg::Lock::Timeout=600"]
            # One broken source fails the update, yet the packages may well come from another.
            subprocess.run([*apt, "update"], capture_output=True, stdin=subprocess.DEVNULL)
            install = [*apt, "-o", f"DPkg::Path={_path_that_starts_no_service()}"]
            install += ["install", "--no-install-recommends", *missing]
            _run(install, DEBIAN_FRONTEND="noninteractive")
    importlib.invalidate_caches()


def redis_server() -> str:
    """Debian's package of that name adds a service, and a link to this program of redis-tools."""
    require("redis-tools")
    if found := shutil.which("redis-server"):
        return found
    link = files.cache_dir("redis") / "redis-server"
    files.link(link, shutil.which("redis-check-rdb") or "/usr/bin/redis-check-rdb")
    return str(link)


def _in_environment() -> bool:
    return Path(sys.prefix, "temper-ready").exists()


def _environment() -> Path:
    """The private environment, made on first use. It sees this Python's own packages too."""
    if _in_environment():
        return Path(sys.prefix)
    identity = files.sha256(os.fsencode(sys.prefix + sys.version))[:12]
    folder = files.cache_root() / "python" / identity
    if not (folder / "temper-ready").exists() and not offline():
        with files.locked(folder.with_suffix(".lock")):
            if not (folder / "temper-ready").exists():
                # Without pip, venv works even where python3-venv is not installed.
                venv.create(folder, system_site_packages=True, clear=True, symlinks=True)
                if sys.prefix != sys.base_prefix:
                    outer = "".join(f"{path}\n" for path in site.getsitepackages())
                    files.write(_site_packages(folder) / "outer.pth", outer)
                (folder / "temper-ready").touch()
    return folder


def _site_packages(environment: Path) -> Path:
    return Path(sysconfig.get_path("purelib", "venv", {"base": str(environment)}))


def enter_environment() -> None:
    """Starts this program again inside the private environment, if there is one to enter."""
    if not _in_environment() and (_environment() / "temper-ready").exists():
        python = str(_environment() / "bin" / "python")
        os.execv(python, [python, *sys.orig_argv[1:]])


def _version(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", text)[:4])


def _name(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


def _origin(requirement: str) -> str:
    debian = _DEBIAN_NAMES.get(_name(requirement), f"python3-{_name(requirement)}")
    return f"PyPI or Debian's {debian}" if debian else "PyPI"


def _satisfied(requirement: str) -> bool:
    name = _name(requirement)
    if name == "ninja" and shutil.which("ninja"):
        return True
    try:
        have = _version(importlib.metadata.version(name))
    except importlib.metadata.PackageNotFoundError:
        return False
    for operator, bound in re.findall(r"(>=|==|<)\s*([\d.]+)", requirement):
        want = _version(bound)
        if not {">=": have >= want, "==": have[: len(want)] == want, "<": have < want}[operator]:
            return False
    return True


def _pip(environment: Path) -> list[str]:
    """A pip that installs into the environment: this Python's, or else the one venv would add."""
    python = str(environment / "bin" / "python")
    if not _has_pip():
        require("python3-venv")
    if not importlib.util.find_spec("pip"):
        _run([python, "-m", "ensurepip"])
    return [python, "-m", "pip"]


def _requirements(*extras: str) -> list[str]:
    project = tomllib.loads((paths.ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *(project["optional-dependencies"][e] for e in extras)]
    return [requirement for group in groups for requirement in group]


def require_python(*extras: str) -> None:
    """Makes sure of pyproject.toml's dependencies, and of the named groups of optional ones."""
    wanted = _requirements(*extras)
    if not _in_environment() and all(map(_satisfied, wanted)):
        return
    environment = _environment()
    if (packages := str(_site_packages(environment))) not in sys.path:
        sys.path.insert(0, packages)
    # The mark outlives an interrupted pip, whose half-installed packages would look present.
    unfinished = environment / "unfinished"
    if all(map(_satisfied, wanted)) and not unfinished.exists():
        return
    if offline():
        if missing := [r for r in wanted if not _satisfied(r)]:
            raise _forbidden((requirement, _origin(requirement)) for requirement in missing)
        return
    with files.locked(environment.with_suffix(".lock")):
        importlib.invalidate_caches()
        redo = unfinished.read_text().splitlines() if unfinished.exists() else []
        missing = [r for r in wanted if not _satisfied(r) or r in redo]
        if missing:
            print(f"installing {' '.join(missing)} into {environment}", file=sys.stderr)
            files.write(unfinished, "\n".join({*redo, *missing}))
            # The newest Z3 has no wheel for every host, and takes very long to compile.
            flags = ["--disable-pip-version-check", "--prefer-binary"]
            again = ["--ignore-installed"] if redo else []
            _run([*_pip(environment), "install", *flags, *again, *missing])
            if rest := set(redo) - set(missing):
                files.write(unfinished, "\n".join(rest))
            else:
                unfinished.unlink()
    importlib.invalidate_caches()


def ninja() -> str:
    require_python()
    beside_python = os.path.dirname(sys.executable)
    found = shutil.which("ninja", path=beside_python) or shutil.which("ninja")
    return found or str(_environment() / "bin" / "ninja")
