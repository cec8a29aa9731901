"""Runs checks side by side, each in a process of its own, so that a crash fails only that one."""

import contextlib
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from generator.errors import UserError
from proofs.obligation import Undecided, Verdict
from tools.host import programs


@dataclass(frozen=True)
class Outcome:
    index: int  # of the check
    verdict: Verdict
    seconds: float


def _work(check: Callable[[], Verdict], answer: Connection, seconds: int) -> None:
    os.setpgid(0, 0)  # so that its compilers can be stopped with it
    sys.setrecursionlimit(20_000)  # the executor follows the calls that it runs
    if seconds:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
    try:
        answer.send(check())
    except UserError as error:
        answer.send(Undecided(str(error)))


def _answer(process: BaseProcess, pipe: Connection) -> Verdict:
    with pipe, contextlib.suppress(EOFError):
        verdict: Verdict = pipe.recv()
        process.join()
        return verdict
    process.join()
    return Undecided(f"the checker ended with status {process.exitcode} and no answer")


def _stop(process: BaseProcess) -> None:
    process.kill()
    if process.pid is not None:
        programs.kill_group(process.pid)
    process.join()


def run(checks: Sequence[Callable[[], Verdict]], jobs: int, seconds: int = 0) -> Iterator[Outcome]:
    """Starts the checks in order, and yields each outcome as it comes.

    `seconds` limits the CPU time of each, so a busy machine fails none. 0 sets no limit.
    """
    context = multiprocessing.get_context("fork")
    waiting = list(enumerate(checks))
    running: dict[Connection, tuple[int, BaseProcess, float]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                index, check = waiting.pop(0)
                pipe, answer = context.Pipe(duplex=False)
                process: BaseProcess = context.Process(target=_work, args=(check, answer, seconds))
                process.start()
                answer.close()
                running[pipe] = index, process, time.monotonic()
            ready = wait(list(running))
            for pipe in [pipe for pipe in running if pipe in ready]:
                index, process, start = running.pop(pipe)
                yield Outcome(index, _answer(process, pipe), time.monotonic() - start)
    finally:
        for _, process, _ in running.values():
            _stop(process)
