"""Model checking of the runtime's source: every state, and every interleaving."""

import dataclasses
import functools
import subprocess
from collections.abc import Sequence
from pathlib import Path

from proofs import verdicts
from proofs.obligation import Bounded, Obligation, Reach, Refuted, Subject, Undecided, Verdict

from . import programs, scenarios
from .plans import Scale, tiny_config, tiny_header
from .scenarios import Race, Search

REFUTED = 3  # the exit status, from proofs/sim/verdict.h
_CALLED = "functions called:"  # from proofs/sim/coverage.cc
SCHEDULER = ("interleave/scheduler.cc", "interleave/memory_model.cc")


def _word(name: str, value: int | tuple[int, ...]) -> str:
    return f"{name}={','.join(map(str, value)) if isinstance(value, tuple) else int(value)}"


def _ask(program: Path, words: Sequence[str]) -> Verdict:
    done = subprocess.run([program, *words], capture_output=True, text=True, check=False)
    output, _, called = done.stdout.partition(_CALLED)
    output = (output + done.stderr).strip()
    if done.returncode == REFUTED:
        return Refuted(programs.with_source_lines(output, program))
    if done.returncode:
        return Undecided(output or f"the checker ended with status {done.returncode}")
    return Bounded(output, Reach(programs.functions_at(called.split(), program)))


def _answer(subject: Subject, program: Path, *words: str) -> Verdict:
    """Bounded, with what the checker counted, if it found nothing."""
    question = programs.fingerprint(program), words
    return verdicts.recalled(subject, question, lambda: (_ask(program, words), ()))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _listed(numbers: tuple[int, ...]) -> str:
    return "/".join(map(str, numbers))


def _plan_bounds(subject: Subject, scale: Scale) -> str:
    arenas = tiny_config(subject.config, scale).heap.arenas
    return f"{scale.page}-byte pages, classes {_listed(scale.classes)}, {_count(arenas, 'arena')}"


def _search(search: Search, subject: Subject) -> Verdict:
    # Outlines count their changes, so with them no state would ever come back.
    header = tiny_header(subject.config, dataclasses.replace(search.scale, outlines=False))
    folder = subject.work / f"states.{search.name}"
    program = programs.heap_checker(folder, header, ("explore/states.cc", "explore/state_store.cc"))
    fields = dataclasses.asdict(search) | {"most_states": scenarios.MOST_STATES}
    words = [_word(name, value) for name, value in fields.items() if isinstance(value, int | tuple)]
    verdict = _answer(subject, program, *words)
    if not isinstance(verdict, Bounded):
        return verdict
    bounds = [
        _plan_bounds(subject, search.scale),
        f"{_count(search.threads, 'thread')}, up to {_count(search.live, 'live block')} of "
        f"{_listed(search.sizes)} bytes{'' if search.frees else ', never freed'}",
    ]
    if 0 < search.failures < scenarios.ALWAYS:
        bounds.append(f"failures in up to {_count(search.failures, 'operation')}")
    return Bounded("; ".join([*bounds, f"fixed point at {verdict.bounds}"]), verdict.reach)


def _race(race: Race, subject: Subject) -> Verdict:
    header = tiny_header(subject.config, race.scale)
    folder = subject.work / f"threads.{race.name}"
    program = programs.heap_checker(folder, header, ("interleave/scenes.cc", *SCHEDULER))
    bounds = _word("preemptions", race.preemptions), _word("surprises", race.surprises)
    executions, reach = 0, Reach()
    for scene in race.scenes:
        match verdict := _answer(subject, program, scene, *bounds):
            case Bounded(count, more):
                executions, reach = executions + int(count.split()[0]), reach | more
            case Refuted(counterexample):
                return Refuted(f"{scene}: {counterexample}")
            case _:
                return verdict
    return Bounded(
        f"{_count(len(race.scenes), 'scene')} of {race.threads} threads, up to "
        f"{_count(race.preemptions, 'preemption')} and {_count(race.surprises, 'stale read')}; "
        f"{executions} executions",
        reach,
    )


OBLIGATIONS = (
    *(
        Obligation(f"states.{search.name}", search.claim, functools.partial(_search, search))
        for search in scenarios.SEARCHES
    ),
    *(
        Obligation(f"threads.{race.name}", race.claim, functools.partial(_race, race))
        for race in scenarios.RACES
    ),
)
