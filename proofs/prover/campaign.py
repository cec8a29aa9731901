"""Runs many obligations or seeded bugs, and prints each verdict as it comes."""

import functools
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from generator.config.reader import Source
from generator.errors import ToolError
from proofs.obligation import Obligation, Refuted, Subject, Verdict
from tools.build import builder
from tools.host import files, packages

from . import bugs as seeded
from . import evidence, mutants, runner, trial
from .bugs import Bug
from .runner import Outcome


@dataclass(frozen=True)
class Settings:
    jobs: int
    complete: bool  # every obligation was chosen
    from_bitcode: bool
    remembers: bool


def _outcomes(subject: Subject, chosen: Sequence[Obligation], jobs: int) -> Iterator[Outcome]:
    verdicts: dict[str, Verdict] = {}
    for last in (False, True):
        places = [index for index, each in enumerate(chosen) if each.of_the_others == last]
        subject = replace(subject, verdicts=dict(verdicts))
        checks = [functools.partial(chosen[index].check, subject) for index in places]
        for outcome in runner.run(checks, jobs):
            verdicts[chosen[places[outcome.index]].name] = outcome.verdict
            yield replace(outcome, index=places[outcome.index])


def check(
    source: Source, directory: Path, chosen: Sequence[Obligation], settings: Settings
) -> bool:
    """Builds the library, checks the obligations, and records the verdicts beside it."""
    packages.require_python("prove")
    packages.require("clang-19", "llvm-19")
    parts: list[Path] = []
    try:
        build = builder.build(source, directory, from_bitcode=settings.from_bitcode)
        library: Path | None = build.shared
        parts = build.bitcode if settings.from_bitcode else []
    except ToolError as error:  # a wrong table does not compile, and an obligation can say why
        build, library = builder.configure(source, directory), None
        print(error, file=sys.stderr)
    # Now, so that a build during the proofs cannot take their credit.
    hashes = evidence.hashes(source.config, library, parts)

    outcomes, width = [], max(len(obligation.name) for obligation in chosen)
    with tempfile.TemporaryDirectory(prefix="temper-prove-") as work:
        copies = tuple(Path(shutil.copy(part, work)) for part in parts)
        subject = Subject(
            source.config, build.generated_dir, Path(work), copies, settings.remembers
        )
        for outcome in _outcomes(subject, chosen, settings.jobs):
            outcomes.append(outcome)
            print(evidence.line(chosen[outcome.index], outcome.verdict, width), flush=True)
            if sys.stderr.isatty() and len(outcomes) < len(chosen):
                print(f"{len(outcomes)} of {len(chosen)}", end="\r", file=sys.stderr, flush=True)

    record = directory / ("prove.json" if settings.complete else "prove-partial.json")
    text = evidence.document(hashes, chosen, outcomes, complete=settings.complete)
    files.write(record, text)
    count = Counter(evidence.status(outcome.verdict) for outcome in outcomes)
    tally = ", ".join(f"{count[status]} {status}" for status in ("proved", "bounded", "failed"))
    print(f"{tally}{'' if library else ', and the library does not build'}; see {record}")
    return library is not None and not count["failed"]


def _try(bug: Bug) -> Verdict:
    edit = functools.partial(seeded.seed, bug)
    return trial.attempt(bug.file, edit, trial.Trial(bug.config, [bug.caught_by]))


def try_mutants(
    source: Source, directory: Path, every: Sequence[Obligation], jobs: int, draw: mutants.Draw
) -> bool:
    """False if the sources fail as they are. A survivor may be harmless, so it is only shown."""
    packages.require_python("prove")
    build = builder.configure(source, directory)
    chosen = [obligation for obligation in every if not obligation.of_the_others]
    with tempfile.TemporaryDirectory(prefix="temper-prove-") as work:
        subject = Subject(source.config, build.generated_dir, Path(work), remembers=True)
        verdicts = {chosen[o.index].name: o.verdict for o in _outcomes(subject, chosen, jobs)}
        if failed := [name for name, each in verdicts.items() if evidence.status(each) == "failed"]:
            print(f"{failed[0]} fails with no edit; run `prove`")
            return False
        resolved = str(build.generated_dir / "resolved.toml")
        mutants.try_some(replace(subject, verdicts=verdicts), resolved, draw, jobs)
    return True


def try_bugs(bugs: Sequence[Bug], rows: Sequence[str], jobs: int) -> bool:
    """Whether every bug is caught. Each has a row that describes it."""
    packages.require_python("prove")
    caught = 0
    for outcome in runner.run([functools.partial(_try, bug) for bug in bugs], jobs):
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
