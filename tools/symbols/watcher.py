"""A process beside the program that `run` becomes, which adds source lines to its reports.

It is not the program's child, and has none of its descriptors, terminal or signals. They share one
file, which runtime/os/mailbox.h lays out: the program leaves its stacks there, waits for the
answer, and prints that itself. The watcher ends when the program has.
"""

import contextlib
import enum
import os
import signal
import struct
import tempfile
import time
from pathlib import Path

from tools.host import files

from . import symbolizer

VARIABLE = "TEMPER_MAILBOX"

_MAGIC, _BYTES = b"tempbox1", 128 * 1024
_HEADER = struct.Struct("=8sIIII")  # magic, state, the lengths of question and answer, who asks
_STATE, _ANSWER_LENGTH, _ANSWER = 8, 16, _HEADER.size + 32 * 1024
_NAP_SECONDS = 0.05
_STALE_SECONDS = 10  # after this, a process that holds the mailbox is taken to be dead


class State(enum.IntEnum):
    CLOSED = 0
    IDLE = 1
    FILLING = 2
    ASKED = 3
    WORKING = 4
    ANSWERED = 5


def start() -> dict[str, str]:
    """Watches this process. Gives what its environment needs: nothing, if there is no watcher."""
    # Orphans become children of process 1, which might wait for them all.
    if os.getpid() == 1 or not symbolizer.is_available():
        return {}
    try:
        folder, program = Path.cwd(), os.getpid()
        descriptor, name = tempfile.mkstemp(dir=files.cache_dir("mailboxes"))
    except (OSError, RuntimeError):  # no folder to write in; reports keep their offsets
        return {}
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(_HEADER.pack(_MAGIC, State.IDLE, 0, 0, 0).ljust(_BYTES, b"\0"))
        child = os.fork()
    except OSError:
        Path(name).unlink()
        return {}
    if child == 0:
        try:
            os.setsid()
            if os.fork() == 0:
                _watch(Path(name), program, folder)
        finally:
            os._exit(0)
    with contextlib.suppress(ChildProcessError):  # SIGCHLD is ignored
        os.waitpid(child, 0)
    signal.sigtimedwait([signal.SIGCHLD], 0)  # if that is blocked, the program would inherit it
    return {VARIABLE: name}


def _let_go() -> None:
    os.chdir("/")
    null = os.open(os.devnull, os.O_RDWR)
    for standard in range(3):
        os.dup2(null, standard)
    os.closerange(3, max(os.sysconf("SC_OPEN_MAX"), 1 << 16))


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def _put(mailbox: int, place: int, number: int) -> None:
    os.pwrite(mailbox, struct.pack("=I", number), place)


def _watch(path: Path, program: int, folder: Path) -> None:
    _let_go()
    mailbox = os.open(path, os.O_RDWR)
    try:
        last, since = b"", time.monotonic()
        while True:
            header = os.pread(mailbox, _HEADER.size, 0)
            _, state, length, _, asker = _HEADER.unpack(header)
            if header != last:
                last, since = header, time.monotonic()
            if state == State.ASKED:
                _answer(mailbox, min(length, _ANSWER - _HEADER.size), asker, folder)
            elif state == State.IDLE:
                if not _is_running(program):
                    return
            elif state == State.CLOSED or time.monotonic() - since > _STALE_SECONDS:
                _put(mailbox, _STATE, State.IDLE)
            time.sleep(_NAP_SECONDS)
    finally:
        _put(mailbox, _STATE, State.CLOSED)
        path.unlink()


def _answer(mailbox: int, length: int, asker: int, folder: Path) -> None:
    _put(mailbox, _STATE, State.WORKING)
    question = os.pread(mailbox, length, _HEADER.size)
    process = Path(f"/proc/{asker}")
    search = symbolizer.Search(folders=(folder, process / "cwd"), files=(process / "exe",))
    answer = symbolizer.annotate(question, search).text
    if len(answer) > _BYTES - _ANSWER:
        answer = question
    os.pwrite(mailbox, answer, _ANSWER)
    _put(mailbox, _ANSWER_LENGTH, len(answer))
    _put(mailbox, _STATE, State.ANSWERED)
