"""`symbolize`: add functions, files and lines to the reports in a log."""

import argparse
import sys
from pathlib import Path

from generator.errors import UserError
from tools.host import elf, packages
from tools.options import Subparsers, add_command

from . import symbolizer


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "symbolize",
        run,
        "add functions, files and lines to a saved report",
        ["symbolize crash.log", "symbolize --binary build/server.debug crash.log"],
    )
    parser.add_argument("log", nargs="?", type=Path, help="(default: standard input)")
    parser.add_argument(
        "--binary",
        action="append",
        type=Path,
        default=[],
        metavar="FILE",
        help="a program, library or debug file to use wherever its build ID matches; repeatable",
    )


def run(options: argparse.Namespace) -> int:
    packages.require("binutils")
    for file in options.binary:
        if not file.is_file() or elf.build_id(file) is None:
            raise UserError(f"--binary {file}: not an ELF file; name a program or a library")
    text = options.log.read_bytes() if options.log else sys.stdin.buffer.read()
    result = symbolizer.annotate(text, symbolizer.Search([Path()], options.binary))
    if not result.frames:
        raise UserError(
            f"{options.log or 'standard input'}: no stack is there; "
            "a report has one if hardening.detailed_reports is on"
        )
    sys.stdout.buffer.write(result.text)
    sys.stdout.flush()
    for refusal in result.refusals:
        print(f"not symbolized: {refusal}; give the right file with --binary", file=sys.stderr)
    return 1 if result.refusals else 0
