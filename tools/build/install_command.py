"""`install`: build, then lay out the libraries, the header and the package files."""

import argparse
import os
from pathlib import Path

from generator.errors import ToolError, UserError
from tools.options import Subparsers, add_build_options, add_command, variants


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "install",
        run,
        "build, then install the libraries, the header, and pkg-config and CMake packages",
        [
            "install --prefix ~/.local",
            "install --prefix /usr --libdir lib64 --destdir stage",
            "install --prefix /opt/acme --config server.toml --config agent.toml",
        ],
    )
    add_build_options(parser, several=True)
    parser.add_argument(
        "--prefix", type=Path, default="/usr/local", metavar="DIR", help="(default: /usr/local)"
    )
    parser.add_argument(
        "--libdir", type=Path, default="lib", metavar="DIR", help="under the prefix (default: lib)"
    )
    parser.add_argument(
        "--destdir",
        type=Path,
        default=os.environ.get("DESTDIR") or "/",
        metavar="DIR",
        help="stage the files under this folder (default: $DESTDIR)",
    )
    parser.add_argument("--quiet", action="store_true", help="print only errors")


def _absolute(path: Path) -> Path:
    # A shell leaves the ~ in --prefix=~/x alone. No `..` may remain, or it would leave DESTDIR.
    return Path("/", os.path.abspath(os.path.expanduser(path)).lstrip("/"))


def run(options: argparse.Namespace) -> None:
    from . import builder, installer

    chosen = variants(options)
    names = [source.config.name for source, _ in chosen]
    if shared := next((name for name in names if names.count(name) > 1), None):
        raise UserError(f"two configs would both install lib{shared}.so; give each its own `name`")
    prefix = _absolute(options.prefix)
    layout = installer.Layout(prefix, _absolute(prefix / options.libdir))
    builds = [builder.build(source, folder, quiet=options.quiet) for source, folder in chosen]
    entries = [entry for build in builds for entry in installer.entries(build, layout)]
    os.umask(0o022)  # every user's programs must be able to reach the library
    for entry in entries:
        try:
            path = installer.place(entry, options.destdir.expanduser())
        except PermissionError:
            raise ToolError(
                f"no permission to write {entry.path}; choose another --prefix, or run as root"
            ) from None
        if not options.quiet:
            print(f"installed {path}")
