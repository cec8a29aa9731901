"""A newer QEMU from the distribution's backports, unpacked in the cache and not installed."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from generator.errors import ToolError
from tools.host import files, packages
from tools.host.programs import output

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
    output(*apt, "update")
    output(*apt, "download", _PACKAGE, cwd=scratch)
    for archive in scratch.glob("*.deb"):
        output("dpkg-deb", "-x", archive, scratch)
    # It borrows the shared libraries of the installed QEMU, which may not be enough.
    output(scratch / _PROGRAM, "--version")
    return scratch / _PROGRAM


def qemu_system() -> Path | None:
    """None where there is no such backport, or it cannot be had now."""

    def make(program: Path) -> None:
        if packages.offline():
            raise ToolError("--offline forbids the download")
        print(f"unpacking the backport of {_PACKAGE} in {program.parent}", file=sys.stderr)
        with tempfile.TemporaryDirectory(prefix="temper-qemu-") as scratch:
            shutil.copy(_unpack(listed, Path(scratch)), program)

    try:
        if not (listed := sources(output("apt-get", "indextargets").decode())):
            return None
        return files.made_once(files.cache_dir("qemu") / f"aarch64-{files.digest(listed)}", make)
    except (OSError, ToolError) as error:
        print(f"note: no backport of {_PACKAGE} could be had: {error}", file=sys.stderr)
        return None
