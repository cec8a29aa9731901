"""Compiles the checkers. An object is kept under the hash of all that went into it."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path

from generator import paths
from proofs import bitcode
from proofs.clang import PROGRAM
from tools.host import files, packages
from tools.host.programs import output

FLAGS = ("-std=c++20", "-O1", "-g1", "-fno-exceptions", "-fno-pie")
# Calls proofs/sim/hooks.cc at each access. Zeroed padding keeps equal states equal byte for byte.
WATCHED = ("-fsanitize=thread", "-ftrivial-auto-var-init=zero")
SIMULATION = (
    *("sim/machine.cc", "sim/simulated_os.cc", "sim/program.cc", "sim/verdict.cc"),
    *("sim/operation.cc", "sim/misuse.cc", "sim/tampering.cc", "spec/steps.cc"),
)
_INCLUDE = re.compile(rb'^#include "(.+)"', re.MULTILINE)


def _run(*command: str | Path) -> str:
    return output(*command).decode(errors="replace")


@functools.cache
def _version(compiler: str) -> str:
    packages.require("g++", *(["clang-19"] if compiler == PROGRAM else []))
    return _run(compiler, "--version")


def _texts(source: Path, folders: Sequence[Path]) -> list[bytes]:
    """The source, and every header of the project that it can reach."""
    found, texts = [source], []
    for path in found:
        texts.append(path.read_bytes())
        for name in _INCLUDE.findall(texts[-1]):
            places = (folder / name.decode() for folder in (path.parent, *folders))
            if (header := next(filter(Path.exists, places), None)) and header not in found:
                found.append(header)
    return texts


def compiled(
    source: str | Path, *flags: str, plan: Path | None = None, compiler: str = PROGRAM
) -> Path:
    """The object of a source under proofs/. `plan` is the folder that holds plan.h."""
    folders = [paths.PROOFS, paths.RUNTIME, *([plan] if plan else [])]
    inputs = (_version(compiler), FLAGS, flags, _texts(paths.PROOFS / source, folders))
    command = [compiler, *FLAGS, *flags, *(f"-I{folder}" for folder in folders)]
    return files.made_once(
        files.cache_dir("models") / f"{files.digest(inputs)}.o",
        lambda scratch: _run(*command, "-c", paths.PROOFS / source, "-o", scratch),
    )


def linked(program: Path, objects: Sequence[Path], *flags: str, compiler: str = PROGRAM) -> Path:
    """At a fixed address, so that a counterexample's code addresses can be looked up."""
    with files.replacing(program) as scratch:
        _run(compiler, "-no-pie", *flags, *objects, "-o", scratch)
    return program


def heap_checker(folder: Path, header: str, sources: Sequence[str]) -> Path:
    """A checker, linked with the runtime and the specification for one plan."""
    files.write(folder / "plan.h", header)
    # Of two copies of an inline function the linker keeps the first, which must be the watched one.
    objects = [compiled("sim/subject.cc", *WATCHED, "-finstrument-functions", plan=folder)]
    objects += [compiled("spec/specification.cc", plan=folder)]
    sources = (*sources, *SIMULATION, "sim/hooks.cc", "sim/coverage.cc")
    objects += [compiled(source) for source in sources]
    return linked(folder / "check", objects)


def fingerprint(program: Path) -> str:
    """Changes with its code and data, and not with its lines."""
    packages.require("llvm-19")
    flags = ("--strip-debug", "--remove-section=.note.gnu.build-id")
    return files.sha256(output("llvm-objcopy-19", *flags, program, "-"))


def functions_at(addresses: Sequence[str], program: Path) -> frozenset[str]:
    wanted = {int(address, 16) for address in addresses}
    rows = (line.split() for line in _run("nm", "--defined-only", program).splitlines())
    return frozenset(bitcode.names(row[2] for row in rows if int(row[0], 16) in wanted).values())


def with_source_lines(text: str, program: Path) -> str:
    """Replaces each `@0x...`, a return address, by the line of the runtime that it follows."""

    @functools.cache
    def line(address: str) -> str:
        frames = _run("addr2line", "-ie", program, hex(int(address, 16) - 1)).splitlines()
        ours = [f.rpartition("/runtime/")[2].split()[0] for f in frames if "/runtime/" in f]
        return next((f"at {f}" for f in ours if not f.startswith("base/atomic.h")), "")

    text = text.replace("@(nil)", "by the program or the OS layer")
    return re.sub(r"@(0x[0-9a-f]+)", lambda match: line(match[1]), text)
