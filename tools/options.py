"""What commands share. Each has `register(subparsers)`, which calls `add_command`."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from generator import paths
from generator.config import reader
from generator.config.schema import notes
from generator.errors import ConfigError, Mistake, UserError

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def examples(*lines: str) -> str:
    return "examples:\n" + "\n".join(f"  {paths.PROGRAM} {line}" for line in lines)


def add_command(
    subparsers: Subparsers,
    name: str,
    run: Callable[[argparse.Namespace], int | None],
    summary: str,
    example_lines: Sequence[str],
) -> argparse.ArgumentParser:
    """`run` gets the parsed options and returns the exit status."""
    parser = subparsers.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=examples(*example_lines),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)
    setup = parser.add_argument_group("set-up")
    setup.add_argument(
        "--offline",
        action="store_true",
        help="download and install nothing, and name what is missing (or TEMPER_OFFLINE=1)",
    )
    setup.add_argument(
        "--install-packages",
        action="store_true",
        help="as root, get missing system packages from apt, as a checkout does unasked "
        "(or TEMPER_INSTALL_PACKAGES=1)",
    )
    return parser


def add_build_options(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    """--config and --build-dir, which `variant` and `variants` read."""
    default = "config.toml" if paths.INSTALLED else "config/config.toml"
    repeat = "; repeat it for several variants" if several else ""
    parser.add_argument(
        "--config",
        action="append",
        metavar="FILE",
        help=f"a config file or a preset's name (default: {default}){repeat}",
    )
    add_build_dir(parser)


def add_from_bitcode(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from-bitcode",
        action="store_true",
        help="build with Clang, from the very bitcode that the proofs read",
    )


def add_build_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--build-dir", type=Path, default="build", metavar="DIR", help="(default: build)"
    )


def _notes(source: reader.Source) -> list[str]:
    empty = [file for file in source.files if file.is_file() and not file.stat().st_size]
    return [*(f"{file} is empty, so it changes no key" for file in empty), *notes(source.config)]


def variants(options: argparse.Namespace) -> list[tuple[reader.Source, Path]]:
    """Each --config with its build folder. Several get a subfolder each, named after the file."""
    names = options.config or [str(paths.default_config())]
    sources: list[reader.Source] = []
    mistakes: list[Mistake] = []
    for name in names:
        try:
            sources.append(reader.read(name))
        except ConfigError as error:
            mistakes += error.mistakes
    if mistakes:
        raise ConfigError(dict.fromkeys(mistakes))
    if not getattr(options, "quiet", False):
        for note in dict.fromkeys(note for source in sources for note in _notes(source)):
            print(f"note: {note}", file=sys.stderr)
    if len(sources) == 1:
        return [(sources[0], options.build_dir)]
    folders = [Path(name).stem for name in names]
    if len(set(folders)) < len(folders):  # as with one config.toml beside each product
        folders = [source.config.name for source in sources]
    if len(set(folders)) < len(folders):
        raise UserError("two configs share both a file name and `name`; give each its own name")
    return [(s, options.build_dir / folder) for s, folder in zip(sources, folders, strict=True)]


def variant(options: argparse.Namespace) -> reader.Source:
    """The one config of a command that takes one. Its build folder is `options.build_dir`."""
    if len(options.config or ()) > 1:
        raise UserError("this command works on one variant; give --config once")
    return variants(options)[0][0]


def program(words: Sequence[str]) -> list[str]:
    """The user's command line, from an argparse.REMAINDER argument."""
    command = list(words[1:] if words and words[0] == "--" else words)
    if not command:
        raise UserError("no program to run; name one after --")
    return command
