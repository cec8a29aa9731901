"""The user's command, run once in their terminal and then again and again on the same input."""

import contextlib
import os
import signal
import stat
import subprocess
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from generator.errors import ToolError
from tools.host import preload, programs

Process = subprocess.Popen[Any]
_GRACE_SECONDS = 5


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: int  # of the largest process


def ending(status: int) -> str:
    """A process's return code, as words that follow "ended with"."""
    return f"exit status {status}" if status >= 0 else f"signal {-status}"


def _copy_input(to_program: int, saved: Path) -> None:
    """Passes piped input on as it comes: it may never end, and the program may not want it."""
    with contextlib.suppress(OSError), saved.open("wb", 0) as copy, open(to_program, "wb") as pipe:
        while data := os.read(0, 1 << 16):
            copy.write(data)
            pipe.write(data)
            pipe.flush()


@contextlib.contextmanager
def _child(start: Callable[[], Process], stop: Callable[[Process], None]) -> Iterator[Process]:
    """An interruption waits until the child has started, or there would be no way to stop it."""
    caught = []
    with contextlib.ExitStack() as cleanup:
        with contextlib.ExitStack() as handlers:
            for number in (signal.SIGINT, signal.SIGTERM):
                usual = signal.signal(number, lambda which, _: caught.append(which))
                handlers.callback(signal.signal, number, usual)
            process = start()
            cleanup.callback(stop, process)
        if caught:
            raise KeyboardInterrupt
        yield process


def _ask_to_end(process: Process) -> None:
    process.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_GRACE_SECONDS)
    process.kill()


class Workload:
    def __init__(self, command: list[str], scratch: Path) -> None:
        self.command = command
        self._scratch = scratch
        self._saved_input = scratch / "input"
        self._saved_input.touch()
        self._input_kind = 0
        with contextlib.suppress(OSError):  # it may be closed
            self._input_kind = os.fstat(0).st_mode
        self._input_start = os.lseek(0, 0, os.SEEK_CUR) if stat.S_ISREG(self._input_kind) else None

    def run(self, library: Path) -> int:
        """The first run, with the user's own input and output. Gives its return code."""
        piped = stat.S_ISFIFO(self._input_kind) or stat.S_ISSOCK(self._input_kind)
        source, sink = os.pipe() if piped else (None, None)
        environment = preload.environment(library)
        start = partial(subprocess.Popen, self.command, stdin=source, env=environment)
        with _child(start, _ask_to_end) as process:
            if source is not None:
                os.close(source)
                saved = self._saved_input
                threading.Thread(target=_copy_input, args=(sink, saved), daemon=True).start()
            return process.wait()

    @contextlib.contextmanager
    def _same_input(self) -> Iterator[int]:
        if self._input_start is not None:
            os.lseek(0, self._input_start, os.SEEK_SET)
            yield 0
        else:
            with self._saved_input.open("rb") as saved:
                yield saved.fileno()

    def measure(self, library: Path, launcher: Path) -> Cost:
        """A silent run. A child of Python would inherit Python's peak, hence the launcher."""
        report, errors = self._scratch / "report", self._scratch / "errors"
        preloaded = preload.environment(library)["LD_PRELOAD"]
        with self._same_input() as source, errors.open("wb") as sink:
            start = partial(
                subprocess.Popen,
                [str(launcher), str(report), preloaded, "1", *self.command],
                stdin=source,
                stdout=subprocess.DEVNULL,
                stderr=sink,
                start_new_session=True,
            )
            with _child(start, lambda leader: programs.kill_group(leader.pid)) as process:
                status = process.wait()
        if status == 0:
            wait_status, seconds, peak_kib = report.read_text().split()[:3]
            status = os.waitstatus_to_exitcode(int(wait_status))
        if status:
            last_words = errors.read_text(errors="replace").splitlines()[-10:]
            cause = f"{self.command[0]} ended with {ending(status)} when run again, on {library}"
            remedy = "give a command that can be repeated, or skip measuring with --runs 0"
            raise ToolError("\n".join([*last_words, f"{cause}; {remedy}"]))
        return Cost(float(seconds), int(peak_kib) * 1024)
