"""`configure`, the default command: write the sources and build.ninja."""

import argparse
import shlex
import shutil

from tools.host import packages
from tools.options import Subparsers, add_build_options, add_command, variants


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "configure",
        run,
        "read the config; write the sources and build.ninja",
        ["configure && ninja -C build", "configure --config light --build-dir build-light"],
    )
    add_build_options(parser, several=True)
    parser.add_argument("--quiet", action="store_true", help="print only errors")


def run(options: argparse.Namespace) -> None:
    from . import builder

    for source, directory in variants(options):
        builder.configure(source, directory)
        if not options.quiet:
            ninja = "ninja" if shutil.which("ninja") else packages.ninja()
            command = shlex.join([ninja, "-C", str(directory)])
            print(f"wrote {directory / 'build.ninja'}; build it with `{command}`")
