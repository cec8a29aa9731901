"""`run` for an ARM64 variant that this machine cannot run itself."""

import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from generator.config.schema import Config
from generator.errors import UserError
from tools.build.builder import Build
from tools.host import preload

from . import console, kernel, machine
from .machine import Job, Machine, Share

_LIBRARY_PLACE = Path("/.temper")  # a name that LD_PRELOAD can hold, whatever the build folder's
_ARM64_PACKAGES = Path("/usr/lib/aarch64-linux-gnu")  # where `apt-get install NAME:arm64` writes
_GUESTS_OWN = (Path("/"), Path("/dev"), Path("/lib"), Path("/proc"), Path("/sys"))
_ELF_MACHINE_ARM64 = (183).to_bytes(2, "little")


def find_program(name: str) -> Path:
    found = shutil.which(name)
    if not found:
        cause = "is not an executable file" if os.path.exists(name) else "was not found"
        raise UserError(f"{name} {cause}; name an ARM64 program by its path, as in ./app")
    with open(found, "rb") as program:
        header = program.read(20)
    if header[:4] != b"\x7fELF" or header[18:] != _ELF_MACHINE_ARM64:
        raise UserError(
            f"{found} is not an ARM64 executable, and the emulated machine runs nothing else; "
            "build it with aarch64-linux-gnu-gcc"
        )
    return Path(found).resolve()


def _shares(folder: Path, readable: Iterable[Path]) -> list[Share]:
    """Each folder at its own path, outer ones first. Only `folder` can be written to."""
    if folder in _GUESTS_OWN:
        raise UserError(f"{folder} cannot be shared with the emulated machine; run from elsewhere")
    shares: list[Share] = []
    for path in sorted({folder, *readable}.difference(_GUESTS_OWN)):
        covered = any(path.is_relative_to(share.place) for share in shares)
        if path == folder or (path.is_dir() and not covered):
            shares.append(Share(path, path, writable=path == folder))
    return shares


def make_job(
    command: Sequence[str],
    environment: Mapping[str, str],
    folder: Path,
    library: Path | None,
    also_readable: Iterable[Path] = (),
) -> Job:
    """A job that runs `command` in `folder`, with `library` preloaded if there is one."""
    program = find_program(command[0])
    searched = filter(None, environment.get("LD_LIBRARY_PATH", "").split(":"))
    readable = [program.parent, _ARM64_PACKAGES, *(Path(os.path.abspath(p)) for p in searched)]
    readable += also_readable
    shares = [Share(machine.system_libraries(), Path("/lib")), *_shares(folder, readable)]
    # These name files of the host.
    settings = {k: v for k, v in environment.items() if k not in ("LD_PRELOAD", "TMPDIR")}
    if library:
        shares.append(Share(library.parent, _LIBRARY_PLACE))
        settings["LD_PRELOAD"] = str(_LIBRARY_PLACE / library.name)
    return Job(program, command, settings, folder, shares)


def machine_for(config: Config) -> Machine:
    booted = kernel.for_page_size(config.target.page_size)
    if config.hardening.memory_tagging:
        if guest := machine.with_tags(booted):
            return guest
        print("note: this QEMU's memory tags are faulty, so the CPU has none", file=sys.stderr)
    return Machine(booted)


def run_preloaded(build: Build, command: Sequence[str]) -> int:
    """Runs the command on the library, on a kernel with the config's page size."""
    job = make_job(command, os.environ, Path.cwd(), build.shared)
    preload.check_program(build.config, command[0])
    if build.config.target.libc != "glibc":
        raise UserError('the emulated machine has glibc only; set target.libc = "glibc" to use it')
    streams = console.Streams(0 if sys.stdin else None, sys.stdout.buffer, sys.stderr.buffer)
    return machine.run(machine_for(build.config), job, streams)
