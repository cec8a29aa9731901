"""Runs many obligations or seeded bugs, and prints each verdict as it comes."""

import functools
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from generator.config.reader import Source
from generator.errors import ToolError
from proofs.obligation import Obligation, Refuted, Subject
from tools.build import builder
from tools.host import files, packages

from . import evidence, runner, trial
from .bugs import Bug


def check(
    source: Source, directory: Path, chosen: Sequence[Obligation], jobs: int, *, complete: bool
) -> bool:
    """Builds the library, checks the obligations, and records the verdicts beside it."""
    packages.require_python("prove")
    try:
        build = builder.build(source, directory)
        library: Path | None = build.shared
    except ToolError as error:  # a wrong table does not compile, and an obligation can say why
        build, library = builder.configure(source, directory), None
        print(error, file=sys.stderr)

    outcomes, width = [], max(len(obligation.name) for obligation in chosen)
    with tempfile.TemporaryDirectory(prefix="temper-prove-") as work:
        subject = Subject(source.config, build.generated_dir, Path(work))
        for outcome in runner.run([functools.partial(o.check, subject) for o in chosen], jobs):
            print(evidence.line(chosen[outcome.index], outcome.verdict, width), flush=True)
            outcomes.append(outcome)

    record = directory / ("prove.json" if complete else "prove-partial.json")
    text = evidence.document(source.config, library, chosen, outcomes, complete=complete)
    files.write(record, text)
    count = Counter(evidence.status(outcome.verdict) for outcome in outcomes)
    tally = ", ".join(f"{count[status]} {status}" for status in ("proved", "bounded", "failed"))
    print(f"{tally}{'' if library else ', and the library does not build'}; see {record}")
    return library is not None and not count["failed"]


def try_bugs(bugs: Sequence[Bug], rows: Sequence[str], jobs: int) -> bool:
    """Whether every bug is caught. Each has a row that describes it."""
    packages.require_python("prove")
    caught = 0
    for outcome in runner.run([functools.partial(trial.attempt, b) for b in bugs], jobs):
        row, verdict = rows[outcome.index], outcome.verdict
        if isinstance(verdict, Refuted):
            caught += 1
            first_line = verdict.counterexample.partition("\n")[0]
            print(f"caught   {row}{evidence.indented(first_line)}", flush=True)
        else:
            answer = f"{evidence.status(verdict)}, {evidence.detail(verdict)}"
            print(f"MISSED   {row}{evidence.indented(answer)}", flush=True)
    print(f"{caught} of {len(bugs)} seeded bugs caught")
    return caught == len(bugs)
