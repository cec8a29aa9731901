"""Every obligation of a config, in the order they are started."""

from __future__ import annotations

from ..config import Config
from . import models, static, symbolic
from .obligation import Obligation


def obligations(config: Config) -> list[Obligation]:
    return [*symbolic.obligations(config), *models.OBLIGATIONS, *static.OBLIGATIONS]
