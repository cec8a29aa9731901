"""Tries one seeded bug, in a copy of the sources. Run as a module, it is the copy's end of that."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from generator.config import reader
from generator.plan.planner import make_plan
from generator.sources import render
from proofs.obligation import Subject, Undecided, Verdict
from tools.host import files

from .bugs import Bug, seed
from .catalog import obligations


def attempt(bug: Bug) -> Verdict:
    """What the obligation that should catch the bug says of sources that have it."""
    with tempfile.TemporaryDirectory(prefix="temper-bug-") as folder:
        root = Path(folder)
        files.copy_sources(root)
        try:
            files.write(root / bug.file, seed(bug, (root / bug.file).read_text(encoding="utf-8")))
        except (ValueError, OSError) as error:
            return Undecided(str(error))
        answer = root / "verdict"
        done = subprocess.run(
            [sys.executable, "-m", "proofs.prover.trial", bug.config, bug.caught_by, answer],
            cwd=root,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([folder, *sys.path])},
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            return Undecided(done.stderr.strip())
        verdict: Verdict = pickle.loads(answer.read_bytes())
        return verdict


def _check(preset: str, name: str) -> Verdict:
    # Users edit config.toml; a seeded bug is chosen for the defaults that it starts with.
    config = reader.load(reader.DEFAULT if preset == "config" else preset)
    for path, text in render.sources(make_plan(config)).items():
        files.write(Path("build", path), text)
    subject = Subject(config, Path("build/generated").resolve(), Path("work").resolve())
    subject.work.mkdir()
    for obligation in obligations(config):
        if obligation.name == name:
            return obligation.check(subject)
    return Undecided(f"{preset} has no obligation {name}")


if __name__ == "__main__":
    Path(sys.argv[3]).write_bytes(pickle.dumps(_check(sys.argv[1], sys.argv[2])))
