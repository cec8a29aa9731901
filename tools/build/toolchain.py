"""Which compiler builds a config, and with what flags."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass

from generator import paths
from generator.config.schema import Config
from generator.config.value_types import host_arch, host_page_size
from generator.errors import ToolError, UserError
from tools.host import packages

ENVIRONMENT = ("CXX", "CXXFLAGS", "LDFLAGS", "AR", "CI")
WARNINGS = ("-Wall", "-Wextra", "-Wshadow")
_BRANCH_PROTECTION = {"x86_64": "-fcf-protection=full", "aarch64": "-mbranch-protection=standard"}


@dataclass(frozen=True)
class Toolchain:
    arch: str
    cxx: tuple[str, ...]
    ar: tuple[str, ...]
    linker: tuple[str, ...]  # the driver that links the shared library
    is_clang: bool
    version: str
    warnings: tuple[str, ...]  # with -Werror in CI
    cxxflags: tuple[str, ...]  # the user's; they come last, so they win
    ldflags: tuple[str, ...]  # likewise


def runs_here(config: Config) -> bool:
    """Whether this kernel is the config's target: the same CPU and the same page size."""
    return config.target.arch == host_arch() and config.target.page_size == host_page_size()


def loads_here(config: Config) -> bool:
    """Whether the library works on this kernel, as it does on one with smaller pages."""
    return config.target.arch == host_arch() and config.target.page_size >= host_page_size()


def _words(environment: Mapping[str, str], name: str) -> tuple[str, ...]:
    try:
        return tuple(shlex.split(environment.get(name, "")))
    except ValueError as error:
        raise UserError(f"{name}: {str(error).lower()}; quote it as for a shell") from None


def _ask(cxx: tuple[str, ...], option: str) -> str:
    if not shutil.which(cxx[0]):
        raise UserError(f"CXX: there is no program {cxx[0]}; name GCC or Clang, or unset CXX")
    done = subprocess.run([*cxx, option], capture_output=True, text=True, errors="replace")
    if done.returncode or not done.stdout.strip():
        raise UserError(f"CXX: `{shlex.join(cxx)} {option}` failed; name GCC or Clang")
    return done.stdout.splitlines()[0]


def _in_own_ci(environment: Mapping[str, str]) -> bool:
    """A new compiler's warning must not stop a product's CI, which runs the installed package."""
    return environment.get("CI", "").lower() not in ("", "0", "false") and not paths.INSTALLED


def find(config: Config, environment: Mapping[str, str] = os.environ) -> Toolchain:
    """The toolchain for a config, installed if it is missing."""
    arch = config.target.arch
    if arch not in _BRANCH_PROTECTION:
        raise UserError(f'Temper does not run on {arch}; set target.arch to "x86_64" or "aarch64"')
    cross = f"{arch}-linux-gnu-" if arch != host_arch() else ""
    gcc_package = f"g++-{arch.replace('_', '-')}-linux-gnu" if cross else "g++"

    cxx = _words(environment, "CXX")
    if cxx and not _ask(cxx, "-dumpmachine").startswith(arch):
        # CXX names the host's compiler. Clang can be aimed elsewhere; GCC has a sibling.
        packages.require(gcc_package)
        cxx = (*cxx, f"--target={arch}-linux-gnu") if "clang" in _ask(cxx, "--version") else ()
    if not cxx:
        packages.require(gcc_package)
        cxx = (f"{cross}g++",)
    version = _ask(cxx, "--version")

    linker = cxx
    if config.target.libc == "musl" and "musl" not in _ask(cxx, "-dumpmachine"):
        if cross:
            raise ToolError(f"musl-gcc cannot link for {arch}; set CXX to {arch}-linux-musl-g++")
        packages.require("musl-tools")
        linker = ("musl-gcc",)

    return Toolchain(
        arch=arch,
        cxx=cxx,
        ar=_words(environment, "AR") or (f"{cross}ar" if shutil.which(f"{cross}ar") else "ar",),
        linker=linker,
        is_clang="clang" in version,
        version=version,
        warnings=(*WARNINGS, *(["-Werror"] if _in_own_ci(environment) else [])),
        cxxflags=_words(environment, "CXXFLAGS"),
        ldflags=_words(environment, "LDFLAGS"),
    )


def library_flags(config: Config, tools: Toolchain) -> tuple[str, ...]:
    """How the library's sources are compiled, include folders and the user's flags aside."""
    flags = ["-std=c++20", "-O2", "-fPIC", "-fvisibility=hidden", "-fvisibility-inlines-hidden"]
    flags += ["-fno-exceptions", "-fno-rtti", "-fasynchronous-unwind-tables", "-fno-plt"]
    flags += ["-fstack-protector-strong", _BRANCH_PROTECTION[tools.arch], "-U_FORTIFY_SOURCE"]
    if not (tools.is_clang and tools.arch == "aarch64"):  # only recent Clangs have it there
        flags.append("-fstack-clash-protection")
    if config.target.libc == "glibc":  # musl has no checked string functions
        flags.append("-D_FORTIFY_SOURCE=2")
    if tools.arch == "aarch64":  # libgcc's outlined atomics call into glibc, and may lack BTI
        flags.append("-mno-outline-atomics")
    if config.target.libc == "musl":  # the headers may be glibc's, so they cannot tell
        flags.append("-DTEMPER_MUSL")
    if config.symbol_prefix:  # so that the static libraries of several variants link together
        flags.append(f"-Dtemper=temper_{config.symbol_prefix}")
    if tools.is_clang:
        flags += ["-fsized-deallocation", "-Wthread-safety"]
    return (*flags, *tools.warnings)


def link_flags(config: Config) -> tuple[str, ...]:
    """How the shared library is linked. It gets libc and libgcc alone: never libstdc++."""
    # nodelete: blocks outlive dlclose. initfirst: other libraries' constructors allocate.
    keywords = ("relro", "now", "noexecstack", "defs", "nodelete", "initfirst")
    page = max(config.target.page_size, 65536 if config.target.arch == "aarch64" else 0)
    return (
        "-shared",
        "-nodefaultlibs",
        *(["-nostartfiles"] if config.target.arch == "aarch64" else []),  # see startup_shared.cc
        *(f"-Wl,-z,{keyword}" for keyword in keywords),
        # RELRO ends on a boundary of the common page size, and protects only whole pages.
        f"-Wl,-z,max-page-size={page},-z,common-page-size={config.target.page_size}",
        "-Wl,--as-needed,--exclude-libs,ALL,--build-id=sha1",
    )
