"""Tries one wrong edit, in a copy of the sources. Run as a module, it is the copy's end of that."""

import functools
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from generator.config import reader
from generator.errors import ToolError
from generator.plan.planner import make_plan
from generator.sources import render
from proofs import bitcode
from proofs.obligation import Refuted, Subject, Undecided, Verdict
from tools.host import files

from . import runner
from .catalog import obligations

DOES_NOT_BUILD = "the library does not build"
_SECONDS = 600  # an edit may well make a search run for ever


def attempt(file: str, edit: Callable[[str], str], config: str, names: Sequence[str]) -> Verdict:
    """What the first of these obligations to refute it says of the edit; or else the last."""
    with tempfile.TemporaryDirectory(prefix="temper-bug-") as folder:
        root = Path(folder)
        files.copy_sources(root)
        try:
            files.write(root / file, edit((root / file).read_text(encoding="utf-8")))
        except (ValueError, OSError) as error:
            return Undecided(str(error))
        answer = root / "verdict"
        done = subprocess.run(
            [sys.executable, "-m", "proofs.prover.trial", answer, config, *names],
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


def _check(preset: str, names: Sequence[str]) -> Verdict:
    # Users edit config.toml; a seeded bug is chosen for the defaults that it starts with.
    config = reader.load(reader.DEFAULT if preset == "config" else preset)
    for path, text in render.sources(make_plan(config)).items():
        files.write(Path("build", path), text)
    work = Path("work").resolve()
    work.mkdir()
    subject = Subject(config, Path("build/generated").resolve(), work, remembers=len(names) > 1)
    if len(names) > 1:
        try:
            bitcode.library(subject)
        except ToolError:
            return Undecided(DOES_NOT_BUILD)
    checks = {obligation.name: obligation.check for obligation in obligations(config)}
    verdicts = []
    for name in names:
        if name not in checks:
            return Undecided(f"{preset} has no obligation {name}")
        (outcome,) = runner.run([functools.partial(checks[name], subject)], 1, _SECONDS)
        if isinstance(outcome.verdict, Refuted):
            by = f"{name}: " if len(names) > 1 else ""
            return Refuted(by + outcome.verdict.counterexample)
        verdicts.append(outcome.verdict)
    return next((each for each in verdicts if isinstance(each, Undecided)), verdicts[-1])


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(_check(sys.argv[2], sys.argv[3:])))
