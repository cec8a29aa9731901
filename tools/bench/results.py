"""bench.json. Parts that are run separately accumulate for as long as the library is the same."""

import dataclasses
import json
import platform
import re
from collections.abc import Sequence
from pathlib import Path

from tools.host import files, programs

from .launcher import Library
from .tables import Table

FORMAT = 1


def sha256(library: Library) -> str:
    return files.sha256(library.preload[0].read_bytes())


def machine() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    cpu = model[1] if model else platform.machine()
    kernel = platform.release().split("-")[0]
    return f"{cpu}, {programs.cores()} cores, Linux {kernel}, {' '.join(platform.libc_ver())}"


def _earlier_parts(path: Path, heading: dict[str, object]) -> dict[str, object]:
    try:
        earlier = json.loads(path.read_bytes())
        return dict(earlier["parts"]) if all(earlier[k] == v for k, v in heading.items()) else {}
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return {}


def save(
    path: Path,
    subject: Library,
    peers: Sequence[Library],
    part: str,
    runs: int,
    tables: Sequence[Table],
) -> None:
    heading = {"format": FORMAT, "library_sha256": sha256(subject), "machine": machine()}
    entry = {
        "runs": runs,
        "peers": {peer.name: sha256(peer) for peer in peers},
        "tables": [dataclasses.asdict(table) for table in tables],
    }
    parts = _earlier_parts(path, heading) | {part: entry}
    files.write(path, json.dumps({**heading, "parts": parts}, indent=1) + "\n")
