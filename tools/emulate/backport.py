"""A newer QEMU from the distribution's backports, unpacked in the cache and not installed."""

import hashlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.host import files

_PACKAGE = "qemu-system-arm"
_PROGRAM = "usr/bin/qemu-system-aarch64"


def sources(targets: str) -> str:
    """From what `apt-get indextargets` prints: the backports of each of Debian's own archives."""
    lines = set()
    for stanza in targets.split("\n\n"):
        fields = dict(re.findall(r"^([\w-]+): (.*)$", stanza, re.M))
        codename = fields.get("Codename", "-")
        if fields.get("Label") == "Debian" and "-" not in codename:
            lines.add(f"deb {fields['Repo-URI']} {codename}-backports main\n")
    return "".join(sorted(lines))


def _unpack(listed: str, scratch: Path) -> Path:
    """apt checks the signatures as usual, but keeps its lists in the scratch folder."""
    (scratch / "lists/partial").mkdir(parents=True)
    (scratch / "backports.list").write_text(listed)
    apt = ["apt-get", "-o", "Dir::Etc::SourceParts=-", "-o", f"Dir::Cache={scratch}"]
    apt += ["-o", f"Dir::Etc::SourceList={scratch}/backports.list"]
    apt += ["-o", f"Dir::State::Lists={scratch}/lists", "-o", "Dir::State::Status=/dev/null"]
    for command in ([*apt, "update"], [*apt, "download", _PACKAGE]):
        subprocess.run(command, cwd=scratch, check=True, capture_output=True)
    for archive in scratch.glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", archive, scratch], check=True, capture_output=True)
    # It borrows the shared libraries of the installed QEMU, which may not be enough.
    subprocess.run([scratch / _PROGRAM, "--version"], check=True, capture_output=True)
    return scratch / _PROGRAM


def qemu_system() -> Path | None:
    """None where there is no such backport, or it cannot be had now."""
    try:
        targets = subprocess.run(["apt-get", "indextargets"], capture_output=True, text=True)
        if not (listed := sources(targets.stdout)):
            return None
        digest = hashlib.sha256(listed.encode()).hexdigest()[:12]
        program = files.cache_dir("qemu") / f"qemu-system-aarch64-{digest}"
        with files.locked(program.with_suffix(".lock")):
            if not program.exists():
                print(f"unpacking the backport of {_PACKAGE} as {program}", file=sys.stderr)
                with tempfile.TemporaryDirectory(prefix="temper-qemu-") as scratch:
                    files.write(program, _unpack(listed, Path(scratch)).read_bytes(), 0o755)
        return program
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"note: no backport of {_PACKAGE} could be had: {error}", file=sys.stderr)
        return None
