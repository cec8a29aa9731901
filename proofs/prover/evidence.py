"""Verdicts as lines for people, and as prove.json."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from generator import __version__
from generator.config.schema import Config, to_toml
from proofs.obligation import Bounded, Obligation, Proved, Refuted, Undecided, Verdict
from tools.host import files

from .runner import Outcome

FORMAT = 1


def status(verdict: Verdict) -> str:
    return {Proved: "proved", Bounded: "bounded"}.get(type(verdict), "failed")


def detail(verdict: Verdict) -> str:
    match verdict:
        case Proved(effort):
            return effort
        case Bounded(bounds):
            return bounds
        case Refuted(counterexample):
            return f"counterexample: {counterexample}"
        case Undecided(reason):
            return f"undecided: {reason}"


def indented(text: str) -> str:
    return "".join(f"\n         {part}" for part in text.splitlines())


def line(obligation: Obligation, verdict: Verdict, name_width: int) -> str:
    text, more = f"{obligation.name:<{name_width}}  {obligation.claim}", detail(verdict)
    if status(verdict) == "failed":
        return f"FAILED   {text}{indented(more)}"
    return f"{status(verdict):<8} {text}" + (f" ({more})" if more else "")


def hashes(config: Config, library: Path | None, bitcode: Sequence[Path]) -> dict[str, str | None]:
    """`library` is None if it did not build, and `bitcode` empty unless it was built from that."""
    linked = b"".join(part.read_bytes() for part in bitcode)
    return {
        "config_sha256": files.sha256(to_toml(config).encode()),
        "library_sha256": files.sha256(library.read_bytes()) if library else None,
        "bitcode_sha256": files.sha256(linked) if bitcode else None,
    }


def document(
    subject: Mapping[str, str | None],
    obligations: Sequence[Obligation],
    outcomes: Sequence[Outcome],
    *,
    complete: bool,
) -> str:
    entries = [
        {
            "name": obligations[outcome.index].name,
            "claim": obligations[outcome.index].claim,
            "status": status(outcome.verdict),
            "detail": detail(outcome.verdict),
            "seconds": round(outcome.seconds, 1),
        }
        for outcome in sorted(outcomes, key=lambda outcome: outcome.index)
    ]
    content = {
        "format": FORMAT,
        "version": __version__,
        **subject,
        "passed": bool(subject["library_sha256"]) and all(e["status"] != "failed" for e in entries),
        "complete": complete,
        "obligations": entries,
        "functions": [
            row
            for each in outcomes
            if isinstance(each.verdict, Proved)
            for row in each.verdict.functions
        ],
    }
    return json.dumps(content, indent=2) + "\n"
