"""Builds temper-check, the C++ program in checker/, for a config's target."""

import hashlib
from pathlib import Path

from . import builder, files, paths, render, setup
from .toolchain import Toolchain

NAME = "temper-check"


def _texts(tools: Toolchain) -> dict[str, str]:
    presets = {"default": paths.CHECKER / "defaults.toml", **paths.presets()}
    settings = paths.CHECKER / "settings.cc"
    others = sorted(set(paths.CHECKER.glob("*.cc")) - {settings})
    return {
        # toml11 takes as long to compile as all the rest does in one piece.
        "probes.cc": "".join(f"#include <{source.name}>\n" for source in others),
        "presets.cc": render.template(
            "checker-presets.cc.j2",
            presets={name: path.read_text(errors="replace") for name, path in presets.items()},
        ),
        "build.ninja": render.template(
            "checker.ninja.j2",
            cxx=tools.cxx,
            cxxflags=("-std=c++20", *tools.warnings, f"-I{paths.CHECKER}", *tools.cxxflags),
            ldflags=tools.ldflags,
            settings=settings,
        ),
    }


def build(tools: Toolchain) -> Path:
    """It is the same for every variant and slow to compile, so it is kept in the cache folder."""
    setup.require("libtoml11-dev")
    identity = repr((paths.ROOT, tools.cxx, tools.version, tools.cxxflags, tools.ldflags))
    folder = paths.cache_dir("checker", hashlib.sha256(identity.encode()).hexdigest()[:16])
    with files.locked(folder / ".lock"):
        for name, text in _texts(tools).items():
            files.write(folder / name, text)
        builder.run_ninja(folder, quiet=(folder / NAME).exists())
    return folder / NAME
