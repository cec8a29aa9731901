"""`init`: write a commented config to start from."""

import argparse
import dataclasses
from pathlib import Path
from shlex import quote

from generator import paths
from generator.config import reader, schema_text
from generator.config.value_types import toml_value
from generator.errors import ConfigError
from tools.host import files
from tools.options import Subparsers, add_command


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "init",
        run,
        "write a commented config file",
        ["init", "init --name acme --extends light", "init --config server/malloc.toml"],
    )
    parser.add_argument(
        "--config",
        type=Path,
        default=Path("config.toml"),
        metavar="FILE",
        help="the file to write (default: config.toml)",
    )
    parser.add_argument("--name", help="the library's name: NAME gives libNAME.so")
    parser.add_argument(
        "--extends",
        default=reader.DEFAULT,
        metavar="PRESET",
        help=f"what to start from: {', '.join(reader.preset_names())}, or a path relative to FILE",
    )
    parser.add_argument("--all", action="store_true", help="set every key, not only the name")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def run(options: argparse.Namespace) -> None:
    path: Path = options.config
    given = {"extends": options.extends} | ({} if options.name is None else {"name": options.name})
    draft = "".join(f"{key} = {toml_value(value)}\n" for key, value in given.items())
    try:
        source = reader.read_text(draft, str(path))
    except ConfigError as error:  # these mistakes are in the options: the file is not written yet
        raise ConfigError(
            dataclasses.replace(m, file="", line=0, key=f"--{m.key}") if m.file == str(path) else m
            for m in error.mistakes
        ) from None
    text = schema_text.commented_config(
        source.config, options.extends, set_all=options.all, changed=source.changed
    )
    files.create(path, text, force=options.force)
    option = "" if path == paths.default_config() else f" --config {quote(str(path))}"
    print(f"wrote {path}; build it with `{paths.PROGRAM} build{option}`")
