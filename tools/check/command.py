"""`check`: build temper-check for the target, and have it probe a library."""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from generator.config import reader
from generator.config.schema import to_toml
from generator.errors import UserError
from tools.build import toolchain
from tools.host import files
from tools.options import Subparsers, add_build_options, add_command, variants


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "check",
        run,
        "probe a built library from outside, and compare what it does with the config",
        [
            "check",
            "check --config product.toml --library /opt/acme/lib/libacme.so",
            "check --config arm64-64k                 # under emulation",
            "check --config arm64-64k --build-only    # to run build/temper-check on the device",
        ],
    )
    add_build_options(parser, several=True)
    parser.add_argument(
        "--library", type=Path, metavar="FILE", help="probe this file, and build no library"
    )
    parser.add_argument(
        "--build-only", action="store_true", help="build DIR/temper-check, and do not run it"
    )


def _config_argument(source: reader.Source) -> str:
    """The checker reads the user's own file, never the generator's account of it."""
    if not all(map(Path.is_file, source.files)):
        raise UserError("the checker reads the config for itself; give a file, not a pipe")
    return str(source.files[0]) if source.files else reader.DEFAULT


def _emulate(source: reader.Source, command: list[str], library: Path, folder: Path) -> int:
    from tools.emulate import console, launch, machine

    if not launch.needs_machine(source.config):
        raise UserError(
            f"this machine cannot run {source.config.target.arch} programs; "
            "add --build-only, and run temper-check on the device"
        )
    needed = [path.resolve().parent for path in (library, *source.files)]
    job = launch.make_job(command, {}, folder, None, also_readable=needed)
    guest = launch.machine_for(source.config)
    return machine.run(guest, job, console.Streams(None, sys.stdout.buffer, sys.stderr.buffer))


def _probe(source: reader.Source, program: Path, library: Path, record: Path) -> int:
    print(f"probing {library}", flush=True)
    with tempfile.TemporaryDirectory(prefix="temper-check-") as folder:
        result = Path(folder, "result.json")
        command = [str(program.resolve()), _config_argument(source), str(library.resolve())]
        command += ["--json", str(result)]
        if toolchain.loads_here(source.config):
            status = subprocess.run(command, stdin=subprocess.DEVNULL).returncode
        else:
            status = _emulate(source, command, library, Path(folder))
        if result.exists():
            subject = {
                "config_sha256": hashlib.sha256(to_toml(source.config).encode()).hexdigest(),
                "library_sha256": hashlib.sha256(library.read_bytes()).hexdigest(),
            }
            files.write(record, json.dumps(subject | json.loads(result.read_text()), indent=2))
    return status if status >= 0 else 128 - status


def _check(source: reader.Source, directory: Path, options: argparse.Namespace) -> int:
    from tools.build import builder

    from . import checker

    if source.config.target.libc != "glibc":
        raise UserError(
            "musl cannot load the library beside its own malloc, as the probes need; "
            'check a config that extends this one with target.libc = "glibc"'
        )
    library: Path = options.library or directory / builder.build(source, directory).shared.name
    program = directory / checker.NAME
    with files.replacing(program) as scratch:
        shutil.copy(checker.build(toolchain.find(source.config)), scratch)
    if options.build_only:
        print(f"copy {program}, {library} and the config to the device, and there run:")
        name = os.path.basename(_config_argument(source))
        print(f"  ./{checker.NAME} {name} ./{library.name}")
        return 0
    return _probe(source, program, library, directory / "check.json")


def run(options: argparse.Namespace) -> int:
    if options.library and not options.library.is_file():
        raise UserError(f"{options.library}: no such file; give a shared library's path")
    return max([_check(source, directory, options) for source, directory in variants(options)])
