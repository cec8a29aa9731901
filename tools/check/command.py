"""`check`: build temper-check for the target, and have it probe a library."""

import argparse
import dataclasses
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from generator.config import reader
from generator.config.schema import Config, to_toml
from generator.errors import UserError
from tools.build import builder, toolchain
from tools.emulate import console, kernel, launch, machine
from tools.host import files, packages
from tools.options import Subparsers, add_build_options, add_command, add_from_bitcode, variants

from . import checker, proof

# The config with every key spelt out, so that the checker takes whatever `build` takes.
RESOLVED = "temper-check.toml"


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
    add_from_bitcode(parser)
    parser.add_argument(
        "--library", type=Path, metavar="FILE", help="probe this file, and build no library"
    )
    parser.add_argument(
        "--build-only", action="store_true", help="build DIR/temper-check, and do not run it"
    )


def _execute(config: Config, command: list[str], library: Path, folder: Path) -> int:
    """Runs the checker here, or else on an emulated machine that can load the library."""
    if toolchain.loads_here(config):
        return subprocess.run(command, stdin=subprocess.DEVNULL).returncode
    if config.target.arch == "x86_64":
        packages.require("qemu-user")
        emulator = ["qemu-x86_64", "-L", "/usr/x86_64-linux-gnu"]
        return subprocess.run([*emulator, *command], stdin=subprocess.DEVNULL).returncode

    # A library works on any kernel whose pages are no larger than its own.
    page = max(k.page_size for k in kernel.KERNELS if k.page_size <= config.target.page_size)
    booted = dataclasses.replace(config, target=dataclasses.replace(config.target, page_size=page))
    job = launch.make_job(command, {}, folder, None, also_readable=[library.resolve().parent])
    streams = console.Streams(None, sys.stdout.buffer, sys.stderr.buffer)
    return machine.run(launch.machine_for(booted), job, streams)


def _probe(config: Config, program: Path, library: Path, record: Path) -> int:
    print(f"probing {library}", flush=True)
    with tempfile.TemporaryDirectory(prefix="temper-check-") as folder:
        resolved, result = Path(folder, RESOLVED), Path(folder, "result.json")
        files.write(resolved, to_toml(config))
        command = [program.resolve(), resolved, library.resolve(), "--json", result]
        status = _execute(config, list(map(str, command)), library, Path(folder))
        if result.exists():
            subject = {
                "config_sha256": files.sha256(resolved.read_bytes()),
                "library_sha256": files.sha256(library.read_bytes()),
            }
            files.write(record, json.dumps(subject | json.loads(result.read_text()), indent=2))
    return status if status >= 0 else 128 - status


def _check(source: reader.Source, directory: Path, options: argparse.Namespace) -> int:
    library: Path = options.library or (
        directory / builder.build(source, directory, from_bitcode=options.from_bitcode).shared.name
    )
    if options.from_bitcode:
        record = directory / "prove.json"
        if fault := proof.mismatch(record, library):
            print(f"FAILED   {library} is not the library that was proved: {fault}")
            return 1
        print(f"{library} is built from the bitcode that {record} is about")
    program, musl = directory / checker.NAME, checker.musl_name(library)
    with files.replacing(program) as scratch:
        shutil.copy(checker.build(source.config, musl), scratch)
    if musl:
        print("note: the checker runs on glibc, which stands in for musl", file=sys.stderr)
    if options.build_only:
        files.write(directory / RESOLVED, to_toml(source.config))
        print(f"copy {program}, {library} and {directory / RESOLVED} to the device, and there run:")
        print(f"  ./{checker.NAME} {RESOLVED} ./{library.name}")
        return 0
    return _probe(source.config, program, library, directory / "check.json")


def run(options: argparse.Namespace) -> int:
    if options.library and not options.library.is_file():
        raise UserError(f"{options.library}: no such file; give a shared library's path")
    return max([_check(source, directory, options) for source, directory in variants(options)])
