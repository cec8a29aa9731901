"""`show`: print the version and the resolved config that a library carries."""

import argparse
from pathlib import Path

from generator.errors import UserError
from tools.host import elf
from tools.options import Subparsers, add_command


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "show",
        run,
        "print the version and config that a library was built from",
        ["show build/libtemper.so", "show /opt/acme/lib/libacme.so > rebuild.toml"],
    )
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a library, or a program linked with the static one"
    )


def run(options: argparse.Namespace) -> None:
    if not options.file.is_file():
        raise UserError(f"{options.file}: no such file; give a library's path")
    text = elf.embedded_config(options.file)
    if text is None:
        raise UserError(f"{options.file} carries no Temper config; give a library built by Temper")
    print(text, end="")
