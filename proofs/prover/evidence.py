"""Verdicts as lines for people, and as prove.json."""

import json
from collections.abc import Sequence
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


def document(
    config: Config,
    library: Path | None,
    obligations: Sequence[Obligation],
    outcomes: Sequence[Outcome],
    *,
    complete: bool,
) -> str:
    """`library` is None if it did not build."""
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
        "config_sha256": files.sha256(to_toml(config).encode()),
        "library_sha256": library and files.sha256(library.read_bytes()),
        "passed": library is not None and all(entry["status"] != "failed" for entry in entries),
        "complete": complete,
        "obligations": entries,
    }
    return json.dumps(content, indent=2) + "\n"
