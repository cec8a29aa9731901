"""Putting a built library under a program that was not linked against it."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from generator.config.schema import Config
from generator.errors import UserError

from . import elf, files

_SPECIAL = re.compile(r"[\s:$]")  # LD_PRELOAD has no way to quote these


def environment(library: Path, base: Mapping[str, str] = os.environ) -> dict[str, str]:
    """`base` with the library first in LD_PRELOAD."""
    path = library.absolute()
    if _SPECIAL.search(str(path)):
        # A link to the folder, where that will do, lets the library find the files beside it.
        target = path if _SPECIAL.search(path.name) else path.parent
        alias = files.cache_dir("preload") / files.digest(target)
        if _SPECIAL.search(str(alias)):
            raise UserError(f"LD_PRELOAD cannot name {path}; use a path with no space, : or $")
        files.link(alias, str(target))
        path = alias / path.relative_to(target)
    return {**base, "LD_PRELOAD": f"{path} {base.get('LD_PRELOAD', '')}".rstrip()}


def check_program(config: Config, name: str) -> None:
    """Refuses a program that would fail to load the library, or silently run without it."""
    if config.symbol_prefix:
        raise UserError(
            f"with a symbol_prefix the library replaces no malloc; link {name} against it, "
            "or remove the prefix"
        )
    program = shutil.which(name)
    if not program:
        raise UserError(f"{name}: no such program; give its path, and make it executable")
    loader = elf.loader(Path(program))
    if loader is None:  # a script
        return
    if not loader:
        raise UserError(
            f"{name} is statically linked, so nothing can be preloaded; "
            f"link it against lib{config.name}.a"
        )
    libc = "musl" if "ld-musl" in loader else "glibc"
    if libc != config.target.libc:
        raise UserError(f'{name} uses {libc}; set target.libc = "{libc}"')
