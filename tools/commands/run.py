"""`run`: build if needed, then become the user's program with the library preloaded."""

import argparse
import os
import signal
import sys

from generator.errors import UserError
from tools.build import builder, toolchain
from tools.emulate import launch
from tools.host import preload
from tools.options import Subparsers, add_build_options, add_command, program, variant
from tools.symbols import watcher


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "run",
        run,
        "build if needed, then run a program on the allocator",
        [
            "run -- python3 app.py",
            "run --config strict -- ./server --port 8080",
            "run --config debug -- ./program    # reports name functions, files and lines",
            "run --config arm64-64k -- ./arm64-program    # under emulation",
        ],
    )
    add_build_options(parser)
    parser.add_argument("command", nargs=argparse.REMAINDER, help="-- PROGRAM [ARGUMENT...]")


def run(options: argparse.Namespace) -> int:
    command = program(options.command)
    watched = sys.stderr.isatty() and not (options.build_dir / ".ninja_log").exists()
    build = builder.build(variant(options), options.build_dir, quiet=not watched)
    if not toolchain.loads_here(build.config):
        if build.config.target.arch != "aarch64":
            raise UserError(f"this machine cannot run {build.config.target.arch} programs")
        return launch.run_preloaded(build, command)
    preload.check_program(build.config, command[0])
    environment = preload.environment(build.shared)
    if build.config.hardening.detailed_reports:
        environment |= watcher.start()
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and exec keeps that
        signal.signal(number, signal.SIG_DFL)
    os.execvpe(command[0], command, environment)
