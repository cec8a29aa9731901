"""Builds temper-check, the C++ program in this folder, for a config's target."""

import dataclasses
import os
import re
from pathlib import Path

from generator import paths
from generator.config.schema import Config, keys
from generator.config.value_types import toml_value
from generator.errors import ToolError
from generator.sources import render
from tools.build import builder, toolchain
from tools.build.toolchain import Toolchain
from tools.host import files, packages, programs

NAME = "temper-check"
SOURCES = Path(__file__).resolve().parent


def musl_name(library: Path) -> str:
    """The name by which a library asks for musl, or "" if it does not."""
    found = re.search(rb"\0(libc\.so|libc\.musl-\w+\.so\.1)\0", library.read_bytes())
    return found[1].decode() if found else ""


def _for_musl(variable: str, value: str) -> bool:
    return variable in toolchain.ENVIRONMENT and "musl" in value


def _toolchain(config: Config) -> Toolchain:
    """Always for glibc: musl's dlopen refuses a library that has static thread-local storage."""
    config = dataclasses.replace(config, target=dataclasses.replace(config.target, libc="glibc"))
    tools = toolchain.find(config, {k: v for k, v in os.environ.items() if not _for_musl(k, v)})
    if b"musl" in programs.output(*tools.cxx, "-dumpmachine"):
        raise ToolError(f"{NAME} needs a compiler for glibc; set CXX to one, and use --library")
    return tools


def _texts(tools: Toolchain, program: str, musl: str) -> dict[str, str]:
    presets = {name: path.read_text(errors="replace") for name, path in paths.presets().items()}
    presets["default"] = "".join(f"{key.path} = {toml_value(key.default)}\n" for key in keys())
    # Under musl's name, the checker satisfies the library's need for it, with glibc's functions.
    stand_in = (f"-Wl,-soname,{musl},--export-dynamic-symbol=pthread_atfork",) if musl else ()
    settings = SOURCES / "settings.cc"
    others = sorted(set(SOURCES.glob("*.cc")) - {settings})
    return {
        # toml11 takes as long to compile as all the rest does in one piece.
        "probes.cc": "".join(f"#include <{source.name}>\n" for source in others),
        "presets.cc": render.template("tools/check/presets.cc.j2", presets=presets),
        "build.ninja": render.template(
            "tools/check/build.ninja.j2",
            cxx=tools.cxx,
            cxxflags=("-std=c++20", *tools.warnings, f"-I{SOURCES}", *tools.cxxflags),
            ldflags=(*stand_in, *tools.ldflags),
            program=program,
            settings=settings,
        ),
    }


def build(config: Config, musl: str = "") -> Path:
    """It is the same for every variant and slow to compile, so it is kept in the cache folder."""
    tools, program = _toolchain(config), f"{NAME}-{musl}".rstrip("-")
    packages.require("libtoml11-dev")
    packages.require_python()
    identity = files.digest(paths.ROOT, tools.cxx, tools.version, tools.cxxflags, tools.ldflags)
    folder = files.cache_dir("checker", identity)
    with files.locked(folder / ".lock"):
        for name, text in _texts(tools, program, musl).items():
            files.write(folder / name, text)
        builder.run_ninja(folder, quiet=(folder / "settings.o").exists())
    return folder / program
