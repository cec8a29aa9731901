"""Seeded bugs: small wrong edits, each of which some obligation must refute."""

import tomllib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Bug:
    name: str
    file: str  # relative to the root of the sources
    find: str  # occurs exactly once in the file
    replace: str
    caught_by: str  # an obligation's name
    config: str = "config"  # a preset


def load_bugs(proofs: Path) -> tuple[Bug, ...]:
    """Every `[[bug]]` table of every `<proofs>/*/bugs.toml`, and of `<proofs>/*/bugs/`."""
    return tuple(
        Bug(**table)
        for path in sorted([*proofs.glob("*/bugs.toml"), *proofs.glob("*/bugs/*.toml")])
        for table in tomllib.loads(path.read_text(encoding="utf-8"))["bug"]
    )


def seed(bug: Bug, source: str) -> str:
    """The text of the bug's file with the bug in it."""
    if (count := source.count(bug.find)) != 1:
        raise ValueError(f"{bug.name}: its pattern occurs {count} times in {bug.file}, not once")
    return source.replace(bug.find, bug.replace)
