"""Running the compilers and other programs that a tool needs."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from generator.errors import ToolError


def cores() -> int:
    return len(os.sched_getaffinity(0))


def output(*command: str | Path, **options: Any) -> bytes:
    """What the program printed. If it fails, the error ends with its own last words."""
    options.setdefault("input", b"")
    done = subprocess.run(command, capture_output=True, **options)
    if done.returncode:
        said = (done.stderr or done.stdout).decode(errors="replace")
        raise ToolError(f"{said}{command[0]} failed; the cause is above")
    return bytes(done.stdout)


def kill_group(leader: int) -> None:
    """Ends whatever is left of a process group."""
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)
