"""Which compiler builds a config, and with what flags."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace

from generator import paths
from generator.config.schema import Config
from generator.config.value_types import host_arch, host_page_size
from generator.errors import ToolError, UserError
from tools.host import packages

ENVIRONMENT = ("CC", "CXX", "CPPFLAGS", "CXXFLAGS", "LDFLAGS", "AR", "CI", packages.OFFLINE)
# One version, since the prover reads its IR.
CLANG = "clang++-19"
# The front end's output, before any optimizer. The names and lines are for the proofs.
FRONT_END = ("-emit-llvm", "-Xclang", "-disable-llvm-passes", "-fno-discard-value-names")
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
    cxxflags: tuple[str, ...]  # the user's CPPFLAGS and CXXFLAGS; they win over all but last_flags
    ldflags: tuple[str, ...]
    has_gnu_ld: bool  # the others cannot add to their default script as sections.ld does
    from_bitcode: bool = False  # each object is made from a bitcode file, which the proofs read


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


def _links_with_gnu_ld(command: tuple[str, ...]) -> bool:
    if not shutil.which(command[0]):
        return False
    asked = [*command, "-shared", "-nostdlib", "-Wl,--version"]
    return subprocess.run(asked, capture_output=True).stdout.startswith(b"GNU ld ")


def _beside(cc: tuple[str, ...]) -> tuple[str, ...]:
    """The C++ driver that goes with a C one, as `ccache g++-13` with `ccache gcc-13`, if any."""
    siblings = {"gcc": "g++", "clang": "clang++", "cc": "c++"}
    for place, word in enumerate(cc):
        if match := re.fullmatch(r"(|[^-].*[/-]|/)(gcc|clang|cc)(-?[\d.]*)", word):
            cxx = f"{match[1]}{siblings[match[2]]}{match[3]}"
            return (*cc[:place], cxx, *cc[place + 1 :]) if shutil.which(cxx) else ()
    return ()


def find(config: Config, environment: Mapping[str, str] = os.environ) -> Toolchain:
    """The toolchain for a config, installed if it is missing."""
    arch = config.target.arch
    if arch not in _BRANCH_PROTECTION:
        raise UserError(f'Temper does not run on {arch}; set target.arch to "x86_64" or "aarch64"')
    cross = f"{arch}-linux-gnu-" if arch != host_arch() else ""
    gcc_package = f"g++-{arch.replace('_', '-')}-linux-gnu" if cross else "g++"

    cc = _words(environment, "CC")
    musl_cc = cc if config.target.libc == "musl" and "musl" in " ".join(cc) else ()
    cxx = _words(environment, "CXX") or _beside(cc)
    if cxx and not _ask(cxx, "-dumpmachine").startswith(arch):
        # CXX names the host's compiler. Clang can be aimed elsewhere; GCC has a sibling.
        packages.require(gcc_package)
        cxx = (*cxx, f"--target={arch}-linux-gnu") if "clang" in _ask(cxx, "--version") else ()
    if not cxx:
        packages.require(gcc_package)
        cxx = (f"{cross}g++",)
        if cc and not musl_cc and not _beside(cc):
            print(
                f"note: no C++ compiler goes with CC, so {cxx[0]} is used; set CXX", file=sys.stderr
            )
    version = _ask(cxx, "--version")

    linker = cxx
    if config.target.libc == "musl" and "musl" not in _ask(cxx, "-dumpmachine"):
        if cross and not musl_cc:
            raise ToolError(f"musl-gcc cannot link for {arch}; set CXX to {arch}-linux-musl-g++")
        if not musl_cc:
            packages.require("musl-tools")
        linker = musl_cc or ("musl-gcc",)
    # A new compiler's warning must not stop a product's CI, which runs the installed package.
    in_own_ci = packages.is_on("CI", environment) and not paths.INSTALLED
    cxxflags = (*_words(environment, "CPPFLAGS"), *_words(environment, "CXXFLAGS"))
    ldflags = _words(environment, "LDFLAGS")

    return Toolchain(
        arch=arch,
        cxx=cxx,
        ar=_words(environment, "AR") or (f"{cross}ar" if shutil.which(f"{cross}ar") else "ar",),
        linker=linker,
        is_clang="clang" in version,
        version=version,
        warnings=(*WARNINGS, *(["-Werror"] if in_own_ci else [])),
        cxxflags=cxxflags,
        ldflags=ldflags,
        has_gnu_ld=_links_with_gnu_ld((*linker, *cxxflags, *ldflags)),
    )


def find_for_bitcode(config: Config, environment: Mapping[str, str] = os.environ) -> Toolchain:
    """The same, with the prover's Clang whatever CXX says."""
    packages.require("clang-19", "g++")
    return replace(find(config, {**environment, "CXX": CLANG}), from_bitcode=True)


def macros(config: Config) -> list[str]:
    flags = []
    if config.target.libc == "musl":  # the headers may be glibc's, so they cannot tell
        flags.append("-DTEMPER_MUSL")
    if config.symbol_prefix:  # so that the static libraries of several variants link together
        flags.append(f"-Dtemper=temper_{config.symbol_prefix}")
    return flags


def library_flags(config: Config, tools: Toolchain) -> tuple[str, ...]:
    """How the library's sources are compiled, include folders and the user's flags aside."""
    flags = ["-std=c++20", "-O2", "-fPIC", "-fvisibility=hidden", "-fvisibility-inlines-hidden"]
    flags += ["-fno-exceptions", "-fno-rtti", "-fasynchronous-unwind-tables", "-fno-plt"]
    flags.append("-ffunction-sections")  # for sections.ld
    flags += ["-fstack-protector-strong", _BRANCH_PROTECTION[tools.arch], "-U_FORTIFY_SOURCE"]
    if not (tools.is_clang and tools.arch == "aarch64"):  # only recent Clangs have it there
        flags.append("-fstack-clash-protection")
    # musl has no checked string functions, and a second level would be a redefinition.
    if config.target.libc == "glibc" and "_FORTIFY_SOURCE" not in " ".join(tools.cxxflags):
        flags.append("-D_FORTIFY_SOURCE=2")
    if tools.arch == "aarch64":  # libgcc's outlined atomics call into glibc, and may lack BTI
        flags.append("-mno-outline-atomics")
    flags += macros(config)
    if tools.is_clang:
        flags += ["-fsized-deallocation", "-Wthread-safety"]
    return (*flags, *tools.warnings)


def last_flags(tools: Toolchain) -> tuple[str, ...]:
    """What follows the user's flags, since distributions set the opposite for every package."""
    # With exceptions or its assertions, the library would need libstdc++, which allocates.
    flags = ["-fPIC", "-fno-exceptions", "-Wp,-U_GLIBCXX_ASSERTIONS"]
    # LTO objects record their folder, and only the compiler that made them can link them.
    flags.append("-fno-lto")
    if tools.linker != tools.cxx:  # glibc's headers would call functions that musl lacks
        flags.append("-Wp,-U_FORTIFY_SOURCE")
    return tuple(flags)


def link_flags(config: Config) -> tuple[str, ...]:
    """How the shared library is linked. It gets libc and libgcc alone: never libstdc++."""
    # nodelete: blocks outlive dlclose. initfirst: other libraries' constructors allocate.
    keywords = ("relro", "now", "noexecstack", "defs", "nodelete", "initfirst")
    page = max(config.target.page_size, 65536 if config.target.arch == "aarch64" else 0)
    return (
        "-shared",
        "-nodefaultlibs",
        "-nostartfiles",  # see startup_shared.cc
        *(f"-Wl,-z,{keyword}" for keyword in keywords),
        # RELRO ends on a boundary of the common page size, and protects only whole pages.
        f"-Wl,-z,max-page-size={page},-z,common-page-size={config.target.page_size}",
        "-Wl,--as-needed,--gc-sections,--exclude-libs,ALL,--build-id=sha1",
    )
