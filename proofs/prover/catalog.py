"""Every obligation of a config, in the order they are started."""

from generator.config.schema import Config
from proofs import models, static
from proofs.obligation import Obligation
from proofs.smt import symbolic

from . import graph, ledger

WHOLE = (
    Obligation(
        "whole.contracts",
        "each stand-in is proved of its function, in no circle, or else is listed as assumed",
        graph.check,
        of_the_others=True,
    ),
    Obligation(
        "whole.functions",
        "each function of the library is proved, bounded, or listed as trusted",
        ledger.check,
        of_the_others=True,
    ),
)


def obligations(config: Config) -> list[Obligation]:
    return [*symbolic.obligations(config), *models.OBLIGATIONS, *static.OBLIGATIONS, *WHOLE]
