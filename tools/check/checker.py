"""Builds temper-check, the C++ program in this folder, for a config's target."""

import hashlib
from pathlib import Path

from generator import paths
from generator.sources import render
from tools.build import builder
from tools.build.toolchain import Toolchain
from tools.host import files, packages

NAME = "temper-check"
SOURCES = Path(__file__).resolve().parent


def _texts(tools: Toolchain) -> dict[str, str]:
    presets = {"default": SOURCES / "defaults.toml", **paths.presets()}
    settings = SOURCES / "settings.cc"
    others = sorted(set(SOURCES.glob("*.cc")) - {settings})
    return {
        # toml11 takes as long to compile as all the rest does in one piece.
        "probes.cc": "".join(f"#include <{source.name}>\n" for source in others),
        "presets.cc": render.template(
            "tools/check/presets.cc.j2",
            presets={name: path.read_text(errors="replace") for name, path in presets.items()},
        ),
        "build.ninja": render.template(
            "tools/check/build.ninja.j2",
            cxx=tools.cxx,
            cxxflags=("-std=c++20", *tools.warnings, f"-I{SOURCES}", *tools.cxxflags),
            ldflags=tools.ldflags,
            settings=settings,
        ),
    }


def build(tools: Toolchain) -> Path:
    """It is the same for every variant and slow to compile, so it is kept in the cache folder."""
    packages.require("libtoml11-dev")
    packages.require_python()
    identity = repr((paths.ROOT, tools.cxx, tools.version, tools.cxxflags, tools.ldflags))
    folder = files.cache_dir("checker", hashlib.sha256(identity.encode()).hexdigest()[:16])
    with files.locked(folder / ".lock"):
        for name, text in _texts(tools).items():
            files.write(folder / name, text)
        builder.run_ninja(folder, quiet=(folder / NAME).exists())
    return folder / NAME
