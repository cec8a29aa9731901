"""Compiles a harness to LLVM IR and decides one of its entry points."""

from collections.abc import Sequence
from pathlib import Path

from proofs import clang
from proofs.obligation import Proved, Refuted, Undecided, Verdict
from tools.host import files

from . import UnsupportedError
from . import terms as t
from .executor import Executor
from .instructions import Value
from .parser import Module
from .primitives import primitives

# The optimizer may assume undefined behaviour away. These make it a trap, which the checker sees.
_TRAPPED = "array-bounds,shift,builtin,signed-integer-overflow,integer-divide-by-zero,unreachable"
_FLAGS = (
    "-O2",
    "-fno-builtin",
    "-fno-vectorize",
    "-fno-slp-vectorize",
    "-fno-unroll-loops",
    "-S",
    "-emit-llvm",
)


def compile_to_ir(command: Sequence[str], source: Path, work: Path) -> Module:
    """Compiles once per run, however many obligations and processes share the source."""
    output = work / f"{source.stem}.ll"
    traps = (f"-fsanitize={_TRAPPED}", f"-fsanitize-trap={_TRAPPED}")
    with files.locked(output.with_suffix(".lock")):
        if not output.exists() and (
            errors := clang.errors(*command, *_FLAGS, *traps, source, "-o", output)
        ):
            raise UnsupportedError(f"{source.name} does not compile:\n{errors[:2000]}")
    return Module(output.read_text(encoding="utf-8"))


def decide(
    module: Module,
    entry: str,
    cases: Sequence[int] = (0,),
    noun: str = "cases",
    *,
    linear: bool = False,
) -> Verdict:
    """Runs `void entry(size_t)` on each case, for all values of what it leaves open.

    `linear` says that the claims are mostly arithmetic, and worth trying on whole numbers first.
    """
    checks = 0
    for case in cases:
        run = Executor(module, primitives())
        try:
            if not module.defines(f"@{entry}"):
                raise UnsupportedError("the harness does not define it")
            returned = run.call((), f"@{entry}", [Value(t.const(case))])
            if (counterexample := run.machine.counterexample(linear=linear)) is not None:
                return Refuted(counterexample)
            run.machine.witnesses["the end"] = t.all_of(*returned[0]) if returned else t.FALSE
            run.machine.check_witnesses()
        except UnsupportedError as error:
            return Undecided(f"{entry}({case}): {error}")
        checks += len(run.machine.claims)
    effort = f"{checks} conditions"
    return Proved(f"{len(cases)} {noun}, {effort}" if len(cases) > 1 else effort)
