"""Facts about a built file, for any CPU, without loading it."""

import os
import re
import subprocess
from pathlib import Path

from . import packages


def _readelf(path: Path, option: str) -> str | None:
    packages.require("binutils")
    done = subprocess.run(
        ["readelf", "--wide", option, path.absolute()],
        env=os.environ | {"LC_ALL": "C"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    return None if done.returncode else done.stdout


def loader(program: Path) -> str | None:
    """The program's dynamic loader: "" if it is static, None if it is not an ELF file."""
    headers = _readelf(program, "--program-headers")
    if headers is None:
        return None
    match = re.search(r"program interpreter: (.*)\]", headers)
    return match[1] if match else ""


def build_id(path: Path) -> str | None:
    """In hexadecimal: "" if the file has none, None if it is not an ELF file."""
    notes = _readelf(path, "--notes")
    if notes is None:
        return None
    match = re.search(r"Build ID: ([0-9a-f]+)", notes)
    return match[1] if match else ""


def embedded_config(path: Path) -> str | None:
    """The resolved config in a library, or in a program that was linked with the static one."""
    dump = _readelf(path, "--hex-dump=.temper.config") or ""
    data = bytes.fromhex("".join(re.findall(r"^  0x[0-9a-f]+ (.{35})", dump, re.MULTILINE)))
    return data.partition(b"\0")[0].decode(errors="replace") or None
