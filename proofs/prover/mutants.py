"""`prove --mutants`: wrong edits that nobody chose, each tried on the obligations that reach it."""

import functools
import random
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from generator import paths
from proofs import bitcode
from proofs.obligation import Bounded, Proved, Refuted, Subject, Undecided, Verdict
from proofs.smt.engine.parser import Module

from . import evidence, runner, trial
from .edits import edits

_OF_ALL_CODE = ("locks.order",)


@dataclass(frozen=True)
class Mutant:
    file: str  # in the runtime
    line: int
    kind: str
    before: str
    after: str
    reached_by: tuple[str, ...]  # the proofs first


def _symbols_by_line(module: Module) -> dict[tuple[str, int], set[str]]:
    found: dict[tuple[str, int], set[str]] = {}
    for symbol in module.symbols:
        for note in set(re.findall(r"!dbg (!\d+)", module.text_of(symbol).partition("\n")[2])):
            path, line = module.source(note)
            if line and (file := bitcode.runtime_file(path)):
                found.setdefault((file, line), set()).add(symbol)
    return found


def candidates(subject: Subject) -> Iterator[Mutant]:
    """Of every line that has code in this variant's library."""
    module = Module(bitcode.library(subject))
    names = bitcode.names(module.symbols)
    passed = [(n, v) for n, v in subject.verdicts.items() if isinstance(v, Proved | Bounded)]
    passed.sort(key=lambda each: (isinstance(each[1], Bounded), len(each[1].reach.ran), each[0]))
    lines = functools.cache(lambda file: (paths.RUNTIME / file).read_text().split("\n"))
    for (file, line), symbols in sorted(_symbols_by_line(module).items()):
        either = symbols | {names[symbol] for symbol in symbols}
        reached_by = tuple(name for name, each in passed if not each.reach.ran.isdisjoint(either))
        before = lines(file)[line - 1]
        for kind, after in edits(before):
            yield Mutant(file, line, kind, before, after, reached_by)


def _attempt(config: str, mutant: Mutant) -> Verdict:
    def edit(text: str) -> str:
        lines = text.split("\n")
        lines[mutant.line - 1] = mutant.after
        return "\n".join(lines)

    return trial.attempt(
        f"runtime/{mutant.file}", edit, config, (*_OF_ALL_CODE, *mutant.reached_by)
    )


def try_some(subject: Subject, config: str, count: int, seed: int, jobs: int) -> None:
    """Draws among the lines that some obligation reaches, and says how many edits lie elsewhere."""
    every = list(candidates(subject))
    waiting = [mutant for mutant in every if mutant.reached_by]
    print(f"{len(waiting)} of {len(every)} possible edits are in code that an obligation reaches")
    random.Random(seed).shuffle(waiting)
    tally: Counter[str] = Counter()
    while waiting and (wanted := count - tally.total()):
        batch, waiting = waiting[:wanted], waiting[wanted:]
        for outcome in runner.run([functools.partial(_attempt, config, m) for m in batch], jobs):
            mutant, verdict = batch[outcome.index], outcome.verdict
            if isinstance(verdict, Undecided) and verdict.reason == trial.DOES_NOT_BUILD:
                continue
            word = {Refuted: "caught", Undecided: "UNCLEAR"}.get(type(verdict), "SURVIVED")
            tally[word] += 1
            lines = f"- {mutant.before.strip()}", f"+ {mutant.after.strip()}"
            answer = evidence.detail(verdict).partition("\n")[0][:200]
            details = evidence.indented("\n".join((*lines, answer)))
            print(f"{word:<8} {mutant.file}:{mutant.line}, {mutant.kind}{details}", flush=True)
    print(f"{tally['caught']} of {tally.total()} edits caught, with seed {seed}")
