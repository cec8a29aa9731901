"""Whether a library is the one that `prove --from-bitcode` built and proved."""

import json
from pathlib import Path

from tools.host import files


def mismatch(record: Path, library: Path) -> str:
    """Why not, or nothing."""
    try:
        proof = json.loads(record.read_bytes())
    except (OSError, ValueError):
        proof = None
    if not isinstance(proof, dict):
        return f"{record} cannot be read; run `prove --from-bitcode` first"
    if not proof.get("bitcode_sha256"):
        return f"{record} is from a run without --from-bitcode"
    if proof.get("library_sha256") != files.sha256(library.read_bytes()):
        return f"{record} names another; if the sources or the config changed, prove again"
    return "" if proof.get("passed") and proof.get("complete") else f"{record} records a failure"
