"""That the proofs fit: what stands in for a call in one is what another proved of its callee."""

import fnmatch
import graphlib
from dataclasses import replace

from proofs import bitcode
from proofs.obligation import Bounded, Proved, Refuted, Subject, Verdict
from proofs.smt.engine.parser import Module

from . import trust

Pair = tuple[str, str]  # a function's symbol, and its stand-in


def _of_like_copies(subject: Subject, provers: dict[Pair, str]) -> dict[Pair, str]:
    """A contract holds of each copy of a template with the very instructions of a proved one."""
    used = {pair for verdict in subject.passed.values() for pair in verdict.reach.relied_on}
    candidates = [
        (pair, other) for pair in used - provers.keys() for other in provers if other[1] == pair[1]
    ]
    if not candidates:
        return {}
    library = Module(bitcode.library(subject))

    def code(symbol: str) -> str:
        return (
            repr(replace(library.function(symbol), name="")) if library.defines(symbol) else symbol
        )

    return {pair: provers[other] for pair, other in candidates if code(pair[0]) == code(other[0])}


def check(subject: Subject) -> Verdict:
    passed = subject.passed
    bounds = {name: each.bounds for name, each in passed.items() if isinstance(each, Bounded)}
    # Of two obligations with one contract, a proved one comes later, and so counts.
    provers = {
        pair: name
        for name in sorted(passed, key=lambda name: name not in bounds)
        for pair in passed[name].reach.proved
    }
    contracts = len(provers)
    provers |= _of_like_copies(subject, provers)
    uses = sorted((name, *pair) for name, each in passed.items() for pair in each.reach.relied_on)
    plain = {symbol: symbol.replace("harness.", "") for _, symbol, _ in uses}
    short = bitcode.names(set(plain.values()))
    names = {symbol: short[name] for symbol, name in plain.items()}
    needs: dict[str, set[str]] = {}
    own: set[Pair] = set()
    of_host: set[Pair] = set()
    loose = set()
    for user, symbol, stand_in in uses:
        if prover := provers.get((symbol, stand_in)):
            # A recursive function may call itself by its contract: no proof claims that it ends.
            needs.setdefault(user, set()).update({prover} - {user})
        elif (entry := trust.find("assumed", names[symbol])) is None:
            loose.add(f"{user} relies on a stand-in for {names[symbol]} that nothing proves")
        elif entry.checked_by and not fnmatch.filter(passed, entry.checked_by):
            loose.add(f"{user} relies on {entry.checked_by}, which did not pass")
        else:
            (of_host if entry.host else own).add((names[symbol], stand_in))
    if loose:
        return Refuted("\n".join(sorted(loose)))
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return Refuted(f"these rely on each other: {', '.join(error.args[1])}")
    functions = len({name for name, _ in own})
    tally = (
        f"{contracts} contracts proved; assumed: {len(own)} stand-ins for {functions} functions "
        f"of Temper's own, and {len(of_host)} for the host"
    )
    limits = sorted({bounds[name] for needed in needs.values() for name in needed & bounds.keys()})
    return Bounded(f"some only for {' and '.join(limits)}; {tally}") if limits else Proved(tally)
