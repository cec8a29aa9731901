"""The obligations that an SMT solver decides, on the library's bitcode, by the harnesses here."""

import functools
from importlib import metadata

from generator import paths
from generator.config.schema import Config
from generator.plan.planner import make_plan
from proofs import bitcode, clang, verdicts
from proofs.obligation import Bounded, Obligation, Proved, Subject, Undecided, Verdict
from tools.host import files

from .claims import (
    Proof,
    base,
    host,
    inspection,
    interface,
    large,
    lookups,
    mistakes,
    ownership,
    parsers,
    slabs,
    slots,
    upkeep,
)
from .engine import UnsupportedError


def _checker() -> str:
    """Changes with the checker's own code, and with the versions of its solvers."""
    sources = [*sorted((paths.PROOFS / "smt/engine").glob("*.py")), paths.PROOFS / "bitcode.py"]
    versions = [metadata.version(name) for name in ("bitwuzla", "z3-solver")]
    return files.digest(versions, [source.read_bytes() for source in sources])


def _decide(proof: Proof, subject: Subject) -> Verdict:
    from .engine import harness

    if subject.samples:
        proof = proof.sampled()
    file, entry = proof.harness.split(":")
    try:
        source = paths.PROOFS / "smt" / f"{file}.cc"
        library = bitcode.library(subject)
        program = harness.load(clang.command(subject), source, subject.work, library)
    except UnsupportedError as error:
        return Undecided(str(error))

    def decide() -> tuple[Verdict, set[str]]:
        verdict = harness.decide(program, entry, proof.cases, proof.noun, linear=proof.linear)
        return verdict, program.read

    verdict = verdicts.recalled(subject, (proof, _checker()), decide, program.fingerprint)
    if proof.bounds and isinstance(verdict, Proved):
        return Bounded(proof.bounds, verdict.reach)
    return verdict


def obligations(config: Config) -> list[Obligation]:
    """The slowest come first."""
    plan = make_plan(config)
    proofs = [
        *slots.proofs(plan),
        *ownership.proofs(plan),
        *slabs.proofs(plan),
        *large.proofs(plan),
        *lookups.proofs(plan),
        *mistakes.proofs(plan),
        *inspection.proofs(plan),
        *parsers.proofs(config),
        *upkeep.proofs(plan),
        *base.proofs(config),
        *interface.proofs(config),
        *host.proofs(config),
    ]
    return [Obligation(p.name, p.claim, functools.partial(_decide, p)) for p in proofs]
