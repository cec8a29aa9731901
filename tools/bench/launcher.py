"""Runs one program on one allocator, in a scratch folder, and says what it cost."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tools.host import preload, programs

_LIBC = "libc.so.6"
_HOME = "home"


class Failed(Exception):
    """A program did not finish properly on some allocator. The message says how."""

    def __init__(self, how: str, status: int | None = None) -> None:
        super().__init__(how)
        self.status = status  # of a program that ended; negative for a signal


@dataclass(frozen=True)
class Library:
    name: str
    preload: tuple[Path, ...] = ()


GLIBC = Library("glibc")


@dataclass(frozen=True)
class Sample:
    seconds: float
    peak_bytes: int
    faults: int
    output: str


@dataclass(frozen=True)
class Job:
    """A program that has been started."""

    process: "subprocess.Popen[bytes]"
    folder: Path
    timeout: float

    @property
    def home(self) -> Path:
        """The folder it works in."""
        return self.folder / _HOME

    def text(self, stream: str) -> str:
        """What it has written so far to "stdout" or "stderr"."""
        return (self.folder / stream).read_text(errors="replace")

    def finish(self) -> Sample:
        try:
            status = self.process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise Failed(f"still running after {self.timeout:g} s") from None
        if status == 0:
            wait_status, seconds, peak_kib, faults = (self.folder / "report").read_text().split()
            status = os.waitstatus_to_exitcode(int(wait_status))
        if status:
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            last_words = (self.text("stderr") or self.text("stdout")).strip().splitlines()[-20:]
            raise Failed("\n".join([str(how), *last_words]), status)
        return Sample(float(seconds), int(peak_kib) * 1024, int(faults), self.text("stdout"))


@dataclass(frozen=True)
class Launcher:
    tools: Path  # from tools.build
    timeout: float = 120
    wrapper: tuple[str, ...] = ()  # such as strace; it runs the rest, and is not preloaded
    environment: Mapping[str, str] = field(default_factory=dict)

    @contextmanager
    def start(
        self,
        library: Library,
        command: Sequence[str | Path],
        *,
        inputs: Sequence[Path] = (),
        repeats: int = 1,
        displace_linked_malloc: bool = False,
    ) -> Iterator[Job]:
        """The program works in a folder with copies of `inputs`, and ends with the block.

        A program that links another allocator needs `displace_linked_malloc` to run on glibc's.
        """
        with tempfile.TemporaryDirectory(prefix="temper-") as scratch:
            folder, home = Path(scratch), Path(scratch, _HOME)
            home.mkdir()
            for path in inputs:
                (home / path.name).write_bytes(path.read_bytes())
            names = [preload.environment(path, {})["LD_PRELOAD"] for path in library.preload]
            if displace_linked_malloc and not names:
                names = [_LIBC]
            launch = (self.tools / "launch", folder / "report", ":".join(names), str(repeats))
            with (folder / "stdout").open("w") as stdout, (folder / "stderr").open("w") as stderr:
                process = subprocess.Popen(
                    [*self.wrapper, *launch, *command],
                    cwd=home,
                    env=self._environment(home),
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    process_group=0,
                )
            try:
                yield Job(process, folder, self.timeout)
            finally:
                programs.kill_group(process.pid)
                process.wait()

    def run(
        self,
        library: Library,
        command: Sequence[str | Path],
        *,
        inputs: Sequence[Path] = (),
        repeats: int = 1,
    ) -> Sample:
        with self.start(library, command, inputs=inputs, repeats=repeats) as job:
            return job.finish()

    def _environment(self, home: Path) -> dict[str, str]:
        """The user's, so that a peer's options apply, less what would redirect a workload."""
        unwanted = ("LD_PRELOAD", "GIT_", "XDG_", "PYTHON")
        kept = {name: text for name, text in os.environ.items() if not name.startswith(unwanted)}
        fixed = {"HOME": str(home), "TMPDIR": str(home), "LC_ALL": "C.UTF-8"}
        python = {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0"}
        return {**kept, **fixed, **python, **self.environment}

    def provides_malloc(self, library: Library) -> bool:
        """Whether programs really get malloc from it: the loader skips what it cannot load."""
        provider = self.run(library, [self.tools / "trivial", "provider"]).output.rstrip("\n")
        return Path(provider).resolve() == library.preload[0].resolve()
