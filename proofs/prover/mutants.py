"""`prove --mutants`: wrong edits that nobody chose, each tried on the obligations that reach it."""

import functools
import random
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from generator import paths
from proofs import bitcode
from proofs.obligation import Bounded, Refuted, Subject, Undecided, Verdict
from proofs.smt.engine.parser import Module

from . import evidence, runner, trial
from .edits import edits

_Line = tuple[str, int]  # a file of the runtime, and a line in it


@dataclass(frozen=True)
class Draw:
    count: int
    seed: int
    obligations: frozenset[str]  # that may be tried; the draw does not depend on them


@dataclass(frozen=True)
class Mutant:
    file: str  # in the runtime
    line: int
    kind: str
    before: str
    after: str
    parts: tuple[str, ...]  # of the library, which between them have every copy of the line
    reached_by: tuple[str, ...]  # the proofs first


def _symbols_by_line(module: Module) -> dict[_Line, set[str]]:
    found: dict[_Line, set[str]] = {}
    for symbol in module.symbols:
        for note in set(re.findall(r"!dbg (!\d+)", module.text_of(symbol).partition("\n")[2])):
            path, line = module.source(note)
            if line and (file := bitcode.runtime_file(path)):
                found.setdefault((file, line), set()).add(symbol)
    return found


def _covering(symbols: Mapping[str, set[str]]) -> Iterator[str]:
    """Few of the parts, which have all of the symbols."""
    left = set().union(*symbols.values())
    while left:
        part = max(symbols, key=lambda name: len(symbols[name] & left))
        left -= symbols[part]
        yield part


def candidates(subject: Subject, parts: Sequence[Path]) -> Iterator[Mutant]:
    """Of every line that has code in this variant's library."""
    homes: dict[_Line, dict[str, set[str]]] = {}
    for part in sorted(parts, key=lambda part: part.stat().st_size):
        bitcode.as_text([part], text := subject.work / "part.ll")
        for line, symbols in _symbols_by_line(Module(text.read_text(encoding="utf-8"))).items():
            homes.setdefault(line, {})[part.name] = symbols
    names = bitcode.names({s for home in homes.values() for each in home.values() for s in each})
    passed = sorted(
        subject.passed.items(),
        key=lambda each: (isinstance(each[1], Bounded), len(each[1].reach.ran), each[0]),
    )
    lines = functools.cache(lambda file: (paths.RUNTIME / file).read_text().split("\n"))
    for (file, number), home in sorted(homes.items()):
        either = {name for each in home.values() for s in each for name in (s, names[s])}
        reached_by = tuple(name for name, each in passed if not each.reach.ran.isdisjoint(either))
        before = lines(file)[number - 1]
        for kind, after in edits(before):
            yield Mutant(file, number, kind, before, after, tuple(_covering(home)), reached_by)


@functools.cache
def harmless() -> dict[tuple[str, str, str], str]:
    """Why an edit changes nothing that the specification speaks of, by its file and two lines."""
    groups = tomllib.loads((paths.PROOFS / "survivors.toml").read_text(encoding="utf-8"))
    return {tuple(edit): group["why"] for group in groups["harmless"] for edit in group["edits"]}


def _attempt(mutant: Mutant, config: str, parts: Sequence[Path], names: Sequence[str]) -> Verdict:
    def edit(text: str) -> str:
        lines = text.split("\n")
        lines[mutant.line - 1] = mutant.after
        return "\n".join(lines)

    unchanged = [part for part in parts if part.name not in mutant.parts]
    return trial.attempt(
        f"runtime/{mutant.file}", edit, trial.Trial(config, names, mutant.parts, unchanged)
    )


def _show(mutant: Mutant, verdict: Verdict, untried: Sequence[str]) -> str:
    """Returns the word for it."""
    before, after = mutant.before.strip(), mutant.after.strip()
    answer = evidence.detail(verdict).partition("\n")[0][:200]
    if isinstance(verdict, Refuted):
        word = "caught"
    elif why := harmless().get((mutant.file, before, after)):
        word, answer = "harmless", why
    elif isinstance(verdict, Undecided):
        word = "UNCLEAR"
    else:
        word, answer = "SURVIVED", f"{len(untried)} of the obligations that reach it were not tried"
    details = evidence.indented(f"- {before}\n+ {after}\n{answer}")
    print(f"{word:<8} {mutant.file}:{mutant.line}, {mutant.kind}{details}", flush=True)
    return word


def try_some(subject: Subject, config: str, draw: Draw, jobs: int) -> None:
    """Draws among the lines that some obligation reaches, and says how many edits lie elsewhere."""
    parts = bitcode.compiled(subject)
    every = list(candidates(subject, parts))
    waiting = [mutant for mutant in every if mutant.reached_by]
    print(f"{len(waiting)} of {len(every)} possible edits are in code that an obligation reaches")
    random.Random(draw.seed).shuffle(waiting)
    tally: Counter[str] = Counter()
    while waiting and (wanted := draw.count - tally.total()):
        batch, waiting = waiting[:wanted], waiting[wanted:]
        tried = [[name for name in m.reached_by if name in draw.obligations] for m in batch]
        checks = [
            functools.partial(_attempt, mutant, config, parts, names)
            for mutant, names in zip(batch, tried, strict=True)
        ]
        for outcome in runner.run(checks, jobs):
            mutant = batch[outcome.index]
            if outcome.verdict != Undecided(trial.DOES_NOT_BUILD):
                untried = [name for name in mutant.reached_by if name not in draw.obligations]
                tally[_show(mutant, outcome.verdict, untried)] += 1
    print(
        f"{tally['caught']} of {tally.total()} edits caught, with seed {draw.seed}; "
        f"{tally['harmless']} others are known to be harmless"
    )
