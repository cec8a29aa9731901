"""A throw-away copy of a Debian root, in which scripts run with loopback as their only network."""

import re
import shutil
import signal
import struct
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tests.runtime.programs.census import counts
from tools.bench import loopback
from tools.host import packages

HERE = Path(__file__).parent
INPUTS = "/srv/inputs"

_ENVIRONMENT = {
    "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
    "HOME": "/root",
    "LANG": "C.UTF-8",
    "DEBIAN_FRONTEND": "noninteractive",
}
_WRITTEN_TO = ("var/log", "tmp")
_CRASHES = {
    signal.Signals[f"SIG{name}"] for name in ("ABRT", "BUS", "FPE", "ILL", "SEGV", "SYS", "TRAP")
}
_ACCOUNT = struct.Struct("=xBxxI40x16s")  # of struct acct_v3: the version, wait status and name


@dataclass(frozen=True)
class Crash:
    signal: str
    thread: str = field(default="", compare=False)  # the name of whichever ended last


@dataclass(frozen=True)
class Outcome:
    lines: list[str]  # of standard output
    reports: list[str]  # Temper's and the loader's, from the output and from every log
    crashes: list[Crash]  # of any process, since a daemon's report may go nowhere


def _crashes(accounts):
    records = list(_ACCOUNT.iter_unpack(accounts))
    assert {version for version, _, _ in records} == {3}
    return [
        Crash(signal.Signals(status & 0x7F).name, name.partition(b"\0")[0].decode())
        for _, status, name in records
        if status & 0x7F in _CRASHES
    ]


class System:
    def __init__(self, holder, folder):
        self._holder, self._folder = holder, folder
        self._view = Path(f"/proc/{holder}/root{folder}")
        self._root = self._view / "root"
        self._libraries = ()
        shutil.copytree(HERE / "inputs", self._root / INPUTS.lstrip("/"))
        (self._root / "etc/hosts").write_text("127.0.0.1 localhost\n")

    def preload(self, *libraries):
        """Makes these the content of /etc/ld.so.preload."""
        self._libraries = libraries
        for library in libraries:
            shutil.copy(library, self._root / "usr/local/lib")
        names = "".join(f"/usr/local/lib/{library.name}\n" for library in libraries)
        (self._root / "etc/ld.so.preload").write_text(names)
        (self._root / "etc/ld.so.preload").chmod(0o644)

    def run(self, script):
        """Runs bash in a new folder and a new PID namespace: no process outlives the script."""
        (self._view / "accounts").write_bytes(b"")
        command = [
            *("nsenter", f"--target={self._holder}", "--mount", "--net"),
            *("unshare", "--mount", "--pid", "--ipc", "--uts", "--kill-child"),
            *(sys.executable, HERE / "init.py", self._folder / "root", self._folder / "accounts"),
            *("bash", "-euo", "pipefail", "-c", f'cd "$(mktemp -d)"; chmod 755 .; {script}'),
        ]
        done = subprocess.run(
            command,
            env={**_ENVIRONMENT, "INPUTS": INPUTS},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=900,
        )
        written = "\n".join([done.stdout, done.stderr, *self._take_logs()])
        outcome = Outcome(
            done.stdout.splitlines(),
            re.findall(r"temper: .*|ld\.so: object .*", written),
            _crashes((self._view / "accounts").read_bytes()),
        )
        assert done.returncode == 0, (
            f"{done.stdout[-3000:]}{done.stderr[-3000:]}{outcome.reports} {outcome.crashes}"
        )
        return outcome

    def _take_logs(self):
        """Empties them, so that a report counts against the script that caused it."""
        for folder in _WRITTEN_TO:
            for changed in (self._view / "changes" / folder).rglob("*"):
                if not changed.is_symlink() and changed.is_file():
                    log = self._root / changed.relative_to(self._view / "changes")
                    yield log.read_text(errors="replace")
                    log.write_bytes(b"")

    def count(self, script, shim):
        """Runs the script behind the census. Gives its outcome, and each executable's count."""
        folder, libraries = self._root / "run/temper-census", self._libraries
        folder.mkdir()
        folder.chmod(0o777)
        self.preload(shim, *libraries)
        try:
            return self.run(script), counts(folder)
        finally:
            self.preload(*libraries)
            shutil.rmtree(folder)


@contextmanager
def copy_of(root, folder):
    """`folder` stays empty: the mounts on it exist in a private namespace alone."""
    packages.require("iproute2", "mount", "util-linux")
    command = [
        *("unshare", "--net", "--mount", sys.executable, loopback.__file__),
        *("sh", HERE / "overlay.sh", root, folder),
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=_ENVIRONMENT, text=True, **pipes) as holder:
        assert holder.stdout.readline() == "ready\n"
        yield System(holder.pid, folder)
