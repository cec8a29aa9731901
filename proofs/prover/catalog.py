"""Every obligation of a config, in the order they are started."""

from generator.config.schema import Config
from proofs import models, static
from proofs.obligation import Obligation
from proofs.smt import symbolic


def obligations(config: Config) -> list[Obligation]:
    return [*symbolic.obligations(config), *models.OBLIGATIONS, *static.OBLIGATIONS]
