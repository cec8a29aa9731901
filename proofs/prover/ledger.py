"""Every function of the library, as proved, bounded or trusted. Copies of a template are one."""

from collections import Counter

from generator.config.schema import Config
from proofs import bitcode
from proofs.obligation import Bounded, Proved, Refuted, Subject, Verdict
from proofs.smt.engine.parser import Module

from . import trust

_UNREACHED = "no obligation reaches it in this variant"


def _functions(module: Module) -> dict[tuple[str, str], list[str]]:
    """Symbols, by file and name. The C++ library's headers and the compiler's own have no file."""
    found: dict[tuple[str, str], list[str]] = {}
    for symbol, name in bitcode.names(module.symbols).items():
        found.setdefault((bitcode.runtime_file(module.source_of(symbol)[0]), name), []).append(
            symbol
        )
    return dict(sorted(found.items()))


def _status(subject: Subject, name: str, symbols: list[str]) -> tuple[str, list[str]]:
    """Proved only if every copy is. A search runs the same source on a plan of its own."""
    proofs = {n: v.reach.ran for n, v in subject.verdicts.items() if isinstance(v, Proved)}
    if all(any(symbol in ran for ran in proofs.values()) for symbol in symbols):
        return "proved", [by for by, ran in proofs.items() if not ran.isdisjoint(symbols)]
    searches = {n: v.reach.ran for n, v in subject.verdicts.items() if isinstance(v, Bounded)}
    found = [by for by, ran in searches.items() if name in ran or not ran.isdisjoint(symbols)]
    return "bounded" if found else "trusted", found


def check(subject: Subject) -> Verdict:
    """Another variant's tiny plans may leave out any function: only the default's list is exact."""
    rows: list[dict[str, object]] = []
    missing = []
    for (file, name), symbols in _functions(Module(bitcode.library(subject))).items():
        status, by = _status(subject, name, symbols)
        rows.append({"file": file, "name": name, "status": status, "by": sorted(by)})
        if status != "trusted":
            continue
        if entry := trust.find("trusted", name, file):
            rows[-1]["why"] = entry.why
        elif subject.config != Config():
            rows[-1]["why"] = _UNREACHED
        else:
            missing.append(f"{file}: {name}")
    if missing:
        return Refuted(
            "no obligation reaches these, and proofs/trusted.toml lacks them:\n"
            + "\n".join(missing)
        )
    count = Counter(row["status"] for row in rows)
    tally = ", ".join(f"{count[status]} {status}" for status in ("proved", "bounded", "trusted"))
    return Proved(tally, functions=tuple(rows))
