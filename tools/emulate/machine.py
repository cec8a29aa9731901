"""Boots an emulated ARM64 machine, with no network, to run one command."""

import functools
import io
import os
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tools.host import files, packages, programs

from . import backport, console, kernel
from .kernel import Kernel

# Every extension but SVE and SME. QEMU's own pointer signing is far cheaper to emulate than ARM's.
NEWEST_CPU = "max,pauth-impdef=on,sve=off,sme=off"
_BOOT_OPTIONS = "console=ttyAMA0 loglevel=1 panic=-1 random.trust_bootloader=on"


@dataclass(frozen=True)
class Machine:
    kernel: Kernel
    tags: bool = False  # whether its memory has MTE; see with_tags
    emulator: str = "qemu-system-aarch64"


@dataclass(frozen=True)
class Share:
    """A folder of the host, and where the guest sees it."""

    source: Path
    place: Path
    writable: bool = False


@dataclass(frozen=True)
class Job:
    program: Path
    command: Sequence[str]
    environment: Mapping[str, str]
    folder: Path
    shares: Sequence[Share]  # mounted in this order


def system_libraries() -> Path:
    """The folder with the ARM64 loader, C library and C++ library."""
    libc = programs.output(f"{kernel.require_compiler()}g++", "-print-file-name=libc.so.6")
    return Path(os.fsdecode(libc.strip())).resolve().parent


def _init_program() -> Path:
    source = Path(__file__).with_name("init.cc")
    command = (f"{kernel.require_compiler()}g++", "-std=c++20", "-Os", "-static", "-s", source)
    program = files.cache_dir("kernels") / f"init-{files.digest(source.read_bytes())}"
    return files.made_once(program, lambda scratch: programs.output(*command, "-o", scratch))


def _strings(strings: Iterable[str | Path]) -> bytes:
    return b"".join(os.fsencode(string) + b"\0" for string in strings)


def _mount_options(share: Share) -> str:
    return f"trans=virtio,msize=262144,cache={'mmap' if share.writable else 'loose'}"


def _first_files(job: Job, scratch: Path) -> Path:
    """The archive that the kernel unpacks as its root: init, and the job for it to run."""
    contents = {
        "init": _init_program().read_bytes(),
        ".job/arguments": _strings([job.program, *job.command]),
        ".job/environment": _strings(f"{name}={text}" for name, text in job.environment.items()),
        ".job/folder": _strings([job.folder]),
        ".job/shares": _strings(f for s in job.shares for f in (s.place, _mount_options(s))),
    }
    for name, data in contents.items():
        files.write(scratch / name, data, 0o755)
    names = _strings([".job", *contents])
    archive = scratch / "root.cpio"
    archive.write_bytes(
        programs.output("cpio", "-0oH", "newc", "-R", "0:0", cwd=scratch, input=names)
    )
    return archive


def _qemu_command(machine: Machine, job: Job, root: Path) -> list[str]:
    tags = "on" if machine.tags else "off"
    command = ["setpriv", "--pdeathsig", "KILL"]  # QEMU must not outlive a killed parent
    command += [machine.emulator, "-nodefaults", "-no-user-config", "-no-reboot"]
    command += ["-nic", "none", "-display", "none", "-serial", "stdio"]
    command += ["-machine", f"virt,mte={tags}", "-cpu", NEWEST_CPU]
    command += ["-smp", "2", "-m", "4G"]
    command += ["-kernel", str(kernel.image(machine.kernel)), "-initrd", str(root)]
    command += ["-append", _BOOT_OPTIONS]
    for tag, share in enumerate(job.shares):
        path = str(share.source).replace(",", ",,")
        access = f"security_model=none,multidevs=remap,readonly={'off' if share.writable else 'on'}"
        command += ["-fsdev", f"local,id=share{tag},{access},path={path}"]
        command += ["-device", f"virtio-9p-device,fsdev=share{tag},mount_tag={tag}"]
    return command


def run(machine: Machine, job: Job, streams: console.Streams) -> int:
    """Returns the command's exit status, or 128 plus the signal that ended it."""
    packages.require("cpio", "qemu-system-arm")
    with tempfile.TemporaryDirectory(prefix="temper-machine-") as scratch:
        command = _qemu_command(machine, job, _first_files(job, Path(scratch)))
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT) as qemu:
            assert qemu.stdin and qemu.stdout
            try:
                return console.relay(qemu.stdout.fileno(), qemu.stdin.fileno(), streams)
            finally:
                qemu.kill()


def _tags_work(machine: Machine) -> bool:
    job = Job(Path("/init"), ["init"], {}, Path("/"), [])
    return run(machine, job, console.Streams(None, io.BytesIO(), io.BytesIO())) == 0


@functools.cache
def with_tags(booted: Kernel) -> Machine | None:
    """A machine whose memory tags work, if there is an emulator for one.

    Debian 12's QEMU 7.2 offers MTE, but spreads one granule's tag over its neighbours.
    """
    if _tags_work(installed := Machine(booted, tags=True)):
        return installed
    newer = backport.qemu_system()
    if newer and _tags_work(backported := Machine(booted, tags=True, emulator=str(newer))):
        return backported
    return None
