"""Tries one wrong edit, in a copy of the sources. Run as a module, it is the copy's end of that."""

import functools
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from generator.config import reader
from generator.errors import ToolError
from generator.plan.planner import make_plan
from generator.sources import render
from proofs import bitcode
from proofs.obligation import Proved, Refuted, Subject, Undecided, Verdict
from tools.host import files

from . import runner
from .catalog import obligations

DOES_NOT_BUILD = "the library does not build"
_SECONDS = 600  # an edit may well make a search run for ever
_SAMPLED_SECONDS = 120


@dataclass(frozen=True)
class Trial:
    config: str
    obligations: Sequence[str]
    # Of the library's parts: the names of those that the edit changes, and the others as they were.
    # Without them, all is built and checked afresh.
    changed: Sequence[str] = ()
    unchanged: Sequence[Path] = ()


def attempt(file: str, edit: Callable[[str], str], trial: Trial) -> Verdict:
    """What the first of the obligations to refute it says of the edit; or else the last."""
    with tempfile.TemporaryDirectory(prefix="temper-bug-") as folder:
        root = Path(folder)
        files.copy_sources(root)
        try:
            files.write(root / file, edit((root / file).read_text(encoding="utf-8")))
        except (ValueError, OSError) as error:
            return Undecided(str(error))
        message = root / "message"
        message.write_bytes(pickle.dumps(trial))
        done = subprocess.run(
            [sys.executable, "-m", "proofs.prover.trial", message],
            cwd=root,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([folder, *sys.path])},
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            return Undecided(done.stderr.strip())
        verdict: Verdict = pickle.loads(message.read_bytes())
        return verdict


def _check(trial: Trial) -> Verdict:
    # Users edit config.toml; a seeded bug is chosen for the defaults that it starts with.
    config = reader.load(reader.DEFAULT if trial.config == "config" else trial.config)
    for path, text in render.sources(make_plan(config)).items():
        files.write(Path("build", path), text)
    work = Path("work").resolve()
    work.mkdir()
    subject = Subject(config, Path("build/generated").resolve(), work)
    if trial.changed:
        try:  # of two copies of an inline function, the linker keeps the first
            parts = *bitcode.compiled(subject, trial.changed), *trial.unchanged
        except ToolError:
            return Undecided(DOES_NOT_BUILD)
        subject = replace(subject, bitcode=parts, samples=True)
    checks = {obligation.name: obligation.check for obligation in obligations(config)}
    verdicts, seconds = [], _SAMPLED_SECONDS if trial.changed else _SECONDS
    for name in trial.obligations:
        if name not in checks:
            return Undecided(f"{trial.config} has no obligation {name}")
        (outcome,) = runner.run([functools.partial(checks[name], subject)], 1, seconds)
        if isinstance(outcome.verdict, Refuted):
            by = f"{name}: " if trial.changed else ""
            return Refuted(by + outcome.verdict.counterexample)
        verdicts.append(outcome.verdict)
    undecided = (each for each in verdicts if isinstance(each, Undecided))
    return next(undecided, verdicts[-1] if verdicts else Proved())


if __name__ == "__main__":
    _message = Path(sys.argv[1])
    _message.write_bytes(pickle.dumps(_check(pickle.loads(_message.read_bytes()))))
