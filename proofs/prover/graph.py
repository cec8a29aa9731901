"""That the proofs fit: what stands in for a call in one is what another proved of its callee."""

import fnmatch
import graphlib

from proofs import bitcode
from proofs.obligation import Proved, Refuted, Subject, Verdict

from . import trust


def check(subject: Subject) -> Verdict:
    passed = subject.passed
    provers = {
        pair: name
        for name, verdict in passed.items()
        if isinstance(verdict, Proved)
        for pair in verdict.reach.proved
    }
    uses = sorted((name, *pair) for name, each in passed.items() for pair in each.reach.relied_on)
    plain = {symbol: symbol.replace("harness.", "") for _, symbol, _ in uses}
    short = bitcode.names(set(plain.values()))
    names = {symbol: short[name] for symbol, name in plain.items()}
    needs: dict[str, set[str]] = {}
    assumed, loose = set(), set()
    for user, symbol, stand_in in uses:
        if prover := provers.get((symbol, stand_in)):
            # A recursive function may call itself by its contract: no proof claims that it ends.
            needs.setdefault(user, set()).update({prover} - {user})
        elif (entry := trust.find("assumed", names[symbol])) is None:
            loose.add(f"{user} relies on a stand-in for {names[symbol]} that nothing proves")
        elif entry.checked_by and not fnmatch.filter(passed, entry.checked_by):
            loose.add(f"{user} relies on {entry.checked_by}, which did not pass")
        else:
            assumed.add(names[symbol])
    if loose:
        return Refuted("\n".join(sorted(loose)))
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return Refuted(f"these rely on each other: {', '.join(error.args[1])}")
    return Proved(f"{len(provers)} contracts proved, {len(assumed)} assumed")
