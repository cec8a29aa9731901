"""The command line: finds the commands, runs one, and turns failures into messages."""

import argparse
import importlib
import pkgutil
import signal
import sys
from collections.abc import Sequence

from . import __version__, commands, paths, setup
from .errors import UserError
from .kinds import suggestion


def make_parser() -> tuple[argparse.ArgumentParser, list[str]]:
    parser = argparse.ArgumentParser(
        prog=paths.PROGRAM,
        description="Builds a hardened malloc from a TOML file. With no command: configure.",
        epilog=commands.examples(
            "build", "build --config strict", "run -- python3 app.py", "build --help"
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"temper {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(subparsers)
    return parser, list(subparsers.choices)


def _dispatch(arguments: list[str]) -> int:
    parser, names = make_parser()
    first = arguments[0] if arguments else "--"
    if first.startswith("-") and first not in ("-h", "--help", "--version"):
        arguments = ["configure", *arguments]
    elif first not in names and (near := suggestion(first.strip(), names)) and first[0] != "-":
        raise UserError(f"there is no command {first}; did you mean {near}?")
    options = parser.parse_args(arguments)
    return int(options.run(options) or 0)


def main(arguments: Sequence[str] | None = None, *, private_environment: bool = False) -> int:
    # Being terminated unwinds like Ctrl-C, so that scratch files and children are cleaned up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if private_environment:
            setup.enter_environment()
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
