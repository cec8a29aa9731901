"""The lines of a report's stack, as runtime/os/report.cc writes them."""

import os
import re
from dataclasses import dataclass

# A log may put a time or a name before each line.
_START = re.compile(rb"(?:^|\s)#\d{1,2} ")
_END = re.compile(rb"\+0x([0-9a-f]{1,16})(?: \(build ID ((?:[0-9a-f]{2})+)\))?\s*$")


@dataclass(frozen=True)
class Module:
    name: str  # as the loader or exec was given it, so perhaps relative
    build_id: str  # "" if it has none


@dataclass(frozen=True)
class Frame:
    module: Module
    offset: int
    column: int  # at which the module's name starts


def parse(line: bytes) -> Frame | None:
    start = _START.search(line)
    end = _END.search(line, start.end()) if start else None
    if not start or not end:
        return None
    escaped = line[start.end() : end.start()]
    name = re.sub(rb"\\x([0-9a-f]{2})", lambda match: bytes([int(match[1], 16)]), escaped)
    if b"\0" in name:
        return None
    return Frame(Module(os.fsdecode(name), (end[2] or b"").decode()), int(end[1], 16), start.end())


def printable(text: str) -> str:
    """With nothing left that could start a line or steer a terminal."""
    return "".join(
        letter if letter.isprintable() else "".join(f"\\x{b:02x}" for b in os.fsencode(letter))
        for letter in text
    )
