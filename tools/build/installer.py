"""A finished build -> the files of an installed library."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from generator import __version__
from generator.errors import UserError
from generator.sources import render
from tools.host import files

from .builder import Build


@dataclass(frozen=True)
class Layout:
    """Where the files will be used from, which DESTDIR does not change."""

    prefix: Path
    libdir: Path

    @property
    def includedir(self) -> Path:
        return self.prefix / "include"


@dataclass(frozen=True)
class Entry:
    path: Path
    content: bytes | str = b""
    mode: int = 0o644
    link_to: str = ""


def _pkg_config_path(path: Path) -> str:
    if re.search(r"[\n\r$]", str(path)):
        raise UserError(f"pkg-config cannot express {str(path)!r}; use a path without $ or a break")
    return re.sub(r"""[\s\\"'#]""", r"\\\g<0>", str(path))


def _cmake_path(path: Path, start: Path) -> str:
    return re.sub(r'[\\"$;]', r"\\\g<0>", os.path.relpath(path, start))


def _gdb_script(layout: Layout, library: str) -> Path:
    """gdb looks beside a library, and in a tree of its own, which only the system's prefix has."""
    folder = layout.libdir
    if layout.prefix == Path("/usr"):
        folder = layout.prefix / "share/gdb/auto-load" / folder.relative_to("/")
    return folder / f"{library}-gdb.py"


def entries(build: Build, layout: Layout) -> list[Entry]:
    """In an order that never lets a name or a package point at a file that is not there yet."""
    name, lib = build.config.name, layout.libdir
    versioned = f"{build.shared.name}.{__version__}"
    cmake = lib / "cmake" / name
    inside = lib.is_relative_to(layout.prefix)
    pkg_config = render.template(
        "package.pc.j2",
        build=build,
        prefix=_pkg_config_path(layout.prefix),
        libdir="${prefix}/" * inside
        + _pkg_config_path(lib.relative_to(layout.prefix) if inside else lib),
    )
    cmake_config = render.template(
        "package.cmake.j2",
        build=build,
        versioned=versioned,
        includedir=_cmake_path(layout.includedir, cmake),
    )
    return [
        Entry(lib / versioned, build.shared.read_bytes(), mode=0o755),
        Entry(lib / build.soname, link_to=versioned),
        Entry(lib / build.shared.name, link_to=build.soname),
        Entry(lib / build.static.name, build.static.read_bytes()),
        Entry(layout.includedir / build.header.name, build.header.read_bytes()),
        Entry(_gdb_script(layout, versioned), build.gdb_script.read_bytes()),
        Entry(lib / "pkgconfig" / f"{name}.pc", pkg_config),
        Entry(cmake / f"{name}ConfigVersion.cmake", render.template("package-version.cmake.j2")),
        Entry(cmake / f"{name}Config.cmake", cmake_config),
    ]


def place(entry: Entry, destdir: Path, date: int | None) -> Path:
    """Replaces the file in one step, so programs that are running on the old library go on."""
    path = destdir / entry.path.relative_to("/")
    if entry.link_to:
        files.link(path, entry.link_to)
    else:
        files.write(path, entry.content, entry.mode)
    if date is not None:
        os.utime(path, (date, date), follow_symlinks=False)
    return path
