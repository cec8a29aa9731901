"""The command line: runs a command, and turns failures into messages."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence

from generator import __version__, paths
from generator.config.value_types import suggestion
from generator.errors import UserError
from proofs.prover import command as prove
from tools.bench import command as bench
from tools.build import command as build
from tools.check import command as check
from tools.commands import init, run, schema, show, test
from tools.host import packages
from tools.options import examples
from tools.report import command as report
from tools.symbols import command as symbolize
from tools.tune import command as tune

# In the order that --help lists them.
_COMMANDS = (
    *(init, build, run, symbolize, show, schema),
    *(check, prove, test, tune, bench, report),
)


def make_parser() -> tuple[argparse.ArgumentParser, list[str]]:
    parser = argparse.ArgumentParser(
        prog=paths.PROGRAM,
        description="Builds a hardened malloc from a TOML file. With no command: configure.",
        epilog=examples("build", "build --config strict", "run -- python3 app.py", "build --help"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"temper {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.register(subparsers)
    return parser, list(subparsers.choices)


def _dispatch(arguments: list[str]) -> int:
    parser, names = make_parser()
    first = arguments[0] if arguments else "--"
    if first.startswith("-") and first not in ("-h", "--help", "--version"):
        arguments = ["configure", *arguments]
    elif first not in names and (near := suggestion(first.strip(), names)) and first[0] != "-":
        raise UserError(f"there is no command {first}; did you mean {near}?")
    options = parser.parse_args(arguments)
    if options.offline:
        os.environ[packages.OFFLINE] = "1"
    if options.install_packages:
        os.environ[packages.INSTALL_PACKAGES] = "1"
    if not paths.INSTALLED:
        packages.enter_environment()
    return int(options.run(options) or 0)


def main(arguments: Sequence[str] | None = None) -> int:
    # Being terminated unwinds like Ctrl-C, so that scratch files and children are cleaned up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except UserError as error:
        print(error, file=sys.stderr)
        return error.status
    except BrokenPipeError:
        sys.stdout = None  # or Python would try to flush it again at exit
        return 128 + signal.SIGPIPE
    except OSError as error:
        place = error.filename2 or error.filename or paths.PROGRAM
        print(f"{place}: {error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
