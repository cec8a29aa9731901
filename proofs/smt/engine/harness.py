"""Compiles a harness to LLVM IR and decides one of its entry points."""

from collections.abc import Sequence
from pathlib import Path

from proofs import bitcode, clang
from proofs.obligation import Proved, Reach, Refuted, Undecided, Verdict
from tools.build import toolchain
from tools.host import files

from . import UnsupportedError, loops
from . import terms as t
from .executor import Executor
from .instructions import Value
from .parser import Module
from .primitives import primitives
from .program import Program

_FLAGS = ("-O2", "-fno-builtin", "-fno-access-control", *toolchain.FRONT_END, "-c")


def load(command: Sequence[str], source: Path, work: Path, library: str = "") -> Program:
    """Compiles once per run, however many obligations and processes share the source."""

    def make(output: Path) -> None:
        part = work / f"{source.stem}.bc"
        if errors := clang.errors(*command, *_FLAGS, source, "-o", part):
            raise UnsupportedError(f"{source.name} does not compile:\n{errors[:2000]}")
        bitcode.as_text([part], output)

    text = files.made_once(work / f"{source.stem}-harness.ll", make).read_text(encoding="utf-8")
    modules = Module(text, prefix="harness."), Module(library)
    symbols = [symbol for module in modules for symbol in module.symbols]
    plain = [symbol.replace("harness.", "") for symbol in symbols]
    short = bitcode.names(plain)
    return Program(*modules, {one: short[name] for one, name in zip(symbols, plain, strict=True)})


def _run(program: Program, entry: str, case: int, changes: loops.Changes) -> Executor:
    while True:
        changes.grew = False
        run = Executor(program, primitives(), changes)
        returned = run.call((), f"@{entry}", [Value(t.const(case))])
        if not changes.grew:
            run.machine.witnesses["the end"] = t.all_of(*returned[0]) if returned else t.FALSE
            return run


def _reach(run: Executor) -> Reach:
    program, directions = run.program, run.directions
    return Reach(
        frozenset(each if program.library.has(each) else program.name(each) for each in run.ran),
        *(
            frozenset((symbol, program.name(by)) for symbol, by in pairs)
            for pairs in (directions.proved, directions.relied_on)
        ),
    )


def decide(
    program: Program,
    entry: str,
    cases: Sequence[int] = (0,),
    noun: str = "cases",
    *,
    linear: bool = False,
) -> Verdict:
    """Runs `void entry(size_t)` on each case, for all values of what it leaves open.

    `linear` says that the claims are mostly arithmetic, and worth trying on whole numbers first.
    """
    checks, reach, changes = 0, Reach(), loops.Changes()
    for case in cases:
        try:
            if program.function(f"@{entry}") is None:
                raise UnsupportedError("the harness does not define it")
            run = _run(program, entry, case, changes)
            if (counterexample := run.machine.counterexample(linear=linear)) is not None:
                return Refuted(counterexample + (f" in case {case}" if len(cases) > 1 else ""))
            run.machine.check_witnesses(linear=linear)
        except UnsupportedError as error:
            return Undecided(f"{entry}({case}): {error}")
        checks, reach = checks + len(run.machine.claims), reach | _reach(run)
    effort = f"{checks} conditions"
    return Proved(f"{len(cases)} {noun}, {effort}" if len(cases) > 1 else effort, reach)
