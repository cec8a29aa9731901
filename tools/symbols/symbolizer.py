"""Finds the file that a frame came from, and asks llvm-symbolizer or addr2line about it."""

import os
import re
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from generator.errors import ToolError
from tools.host import elf, packages

from . import frames
from .frames import Module, printable

_DEBUG_FILES = Path("/usr/lib/debug/.build-id")
_MOST_SECONDS = 120


class UnusableError(Exception):
    """Why a module's frames stay as they are."""


@dataclass(frozen=True)
class Search:
    """Where to look for modules."""

    folders: Sequence[Path]  # from which a relative name may start
    files: Sequence[Path] = ()  # tried first, for every module


@dataclass(frozen=True)
class Annotated:
    text: bytes
    frames: int
    refusals: tuple[str, ...]  # one for each module that was left out


def is_available() -> bool:
    return bool(shutil.which("readelf") and shutil.which(_command()[0]))


def _command() -> list[str]:
    if shutil.which("llvm-symbolizer"):  # it reads every CPU's files, and the newest DWARF
        return ["llvm-symbolizer", "--output-style=GNU"]
    return ["addr2line"]


def _build_id(path: Path) -> str | None:
    return elf.build_id(path) if os.path.isfile(path) else None


def find_file(module: Module, search: Search) -> Path:
    """One with the module's build ID. Any other would give lines that look right and are not."""
    named = [folder / module.name for folder in search.folders]
    namesakes = [file for file in search.files if file.name == Path(module.name).name]
    candidates = [*namesakes, *named]
    if module.build_id:
        debug_file = _DEBUG_FILES / module.build_id[:2] / f"{module.build_id[2:]}.debug"
        candidates = [*search.files, *named, debug_file]
    for path in candidates:
        if _build_id(path) == module.build_id:
            return path.resolve()
    for path in (*namesakes, *named):
        if (found := _build_id(path)) is not None:
            raise UnusableError(
                f"{path} has build ID {found or 'none'}, but the report's has "
                f"{module.build_id or 'none'}"
            )
    raise UnusableError(f"{module.name} is not here, or is not an ELF file")


def _describe(function: str, place: str) -> str:
    place = re.sub(r" \(discriminator \d+\)$", "", place)
    words = [] if function == "??" else [f"in {function}"]
    if not re.search(r":[0?]$", place):
        words.append(f"at {place}")
    return " ".join(words)


def look_up(file: Path, offsets: Iterable[int]) -> dict[int, list[str]]:
    """For each offset its function and line, and then those that it was inlined into."""
    command = [*_command(), "-a", "-f", "-i", "-C", "-e", str(file)]
    environment = os.environ | ({"DEBUGINFOD_URLS": ""} if packages.offline() else {})
    question = "".join(f"{offset:#x}\n" for offset in offsets).encode()
    try:
        done = subprocess.run(
            command, input=question, capture_output=True, env=environment, timeout=_MOST_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise UnusableError(f"{command[0]} did not finish with {file}") from None
    if done.returncode:
        raise UnusableError(f"{command[0]} cannot read {file}: {os.fsdecode(done.stderr).strip()}")
    _, *parts = re.split(r"(?m)^(0x[0-9a-f]+)\n", os.fsdecode(done.stdout))
    answers = {}
    for address, answer in zip(parts[::2], parts[1::2], strict=True):
        # A file's name may hold a newline, so a place ends only at its line number.
        pairs = re.findall(
            r"([^\n]*)\n(.*?:[\d?]+(?: \(discriminator \d+\))?)\n", answer, re.DOTALL
        )
        answers[int(address, 16)] = [text for pair in pairs if (text := _describe(*pair))]
    return answers


def annotate(text: bytes, search: Search) -> Annotated:
    """Keeps every line, and adds what is known of a frame below it."""
    lines = [(line, frames.parse(line)) for line in re.findall(rb"[^\n]*\n|[^\n]+", text)]
    offsets: dict[Module, set[int]] = defaultdict(set)
    for _, frame in lines:
        if frame:
            offsets[frame.module].add(frame.offset)

    answers: dict[Module, dict[int, list[str]]] = {}
    refusals = []
    for module, wanted in offsets.items():
        try:
            answers[module] = look_up(find_file(module, search), wanted)
        except (UnusableError, ToolError) as error:
            refusals.append(printable(str(error)))

    written = []
    for line, frame in lines:
        known = answers.get(frame.module, {}).get(frame.offset) if frame else None
        if frame and known:
            added = (f"{' ' * (frame.column + 2)}{printable(place)}\n" for place in known)
            written += [line.removesuffix(b"\n"), b"\n", *map(os.fsencode, added)]
        else:
            written.append(line)
    return Annotated(b"".join(written), sum(bool(frame) for _, frame in lines), tuple(refusals))
