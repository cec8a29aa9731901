"""Runs a program on the recording build and reads back what it counted."""

import shutil
import tempfile
from array import array
from pathlib import Path

from generator.config import reader
from generator.errors import ToolError
from tools.build import builder

from .profile import LARGEST_SIZE, STEP, Profile, Row
from .workload import Workload

# The layout of `Shared` in recorder/tally.cc, in 64-bit words.
_HEAD_WORDS = 2
_ROW_WORDS = 3
_ROWS = LARGEST_SIZE // STEP + 1
_PROCESS_ID_WORDS = (1 << 22) // 64
_FILE_BYTES = 8 * (_HEAD_WORDS + _ROWS * _ROW_WORDS + _PROCESS_ID_WORDS)

# With exact canaries, and classes as large as a profile's sizes, a block knows its requested size.
_RECORDER = f"""
name = "temper-recorder"
symbol_prefix = "recorded_"
heap.size_classes = {{ per_doubling = 4, max = {LARGEST_SIZE} }}
hardening.canaries = true
hardening.exact_canaries = true
"""


def build_recorder(directory: Path) -> Path:
    """The recording library. Requests do not depend on the config, so neither does it."""
    sources = sorted(Path(__file__).resolve().with_name("recorder").glob("*.cc"))
    return builder.build(reader.loads(_RECORDER), directory, extra_sources=sources).shared


def record(workload: Workload, recorder: Path) -> tuple[Profile, int]:
    """The profile of one run, and the program's return code."""
    with tempfile.TemporaryDirectory(prefix="recording-", dir=recorder.parent) as folder:
        library = Path(shutil.copy(recorder, folder))
        counts = library.with_name(f"{library.name}.counts")
        counts.write_bytes(bytes(_FILE_BYTES))  # not sparse: a full disk must fail here
        status = workload.run(library)
        profile = _profile(counts.read_bytes())
    if not profile.allocations and not status:
        raise ToolError(
            f"{workload.command[0]} made no request that could be recorded; tune needs a program "
            "that is dynamically linked, is not set-user-ID, and has no malloc of its own"
        )
    return profile, status


def _profile(data: bytes) -> Profile:
    words = array("q", data)
    threads, oversize = words[:_HEAD_WORDS]
    rows = []
    for index in range(_ROWS):
        start = _HEAD_WORDS + index * _ROW_WORDS
        if words[start]:
            allocations, at_peak, most_live = words[start : start + _ROW_WORDS]
            rows.append(Row(index * STEP, allocations, at_peak, most_live))
    processes = int.from_bytes(data[-8 * _PROCESS_ID_WORDS :]).bit_count()
    return Profile(1, processes, threads, oversize, tuple(rows))
