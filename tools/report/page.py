"""Variants -> the page's text."""

from collections.abc import Sequence
from dataclasses import dataclass

from generator.config.schema import to_toml
from generator.config.value_types import amount
from generator.plan.planner import Plan
from generator.sources import render
from tools.host import packages
from tools.tune.advice import avoidable_waste
from tools.tune.profile import Profile

from . import drawing, facts
from .evidence import Evidence


@dataclass(frozen=True)
class Variant:
    label: str
    plan: Plan
    evidence: dict[str, Evidence]  # by command


def html(variants: Sequence[Variant], profile: Profile | None) -> str:
    axes = drawing.axes_for([variant.plan for variant in variants])
    bars, tallest = drawing.profile_bars(profile, axes) if profile else ([], 0)
    views = [
        {
            "label": variant.label,
            "plan": variant.plan,
            "config": variant.plan.config,
            "evidence": variant.evidence,
            "toml": to_toml(variant.plan.config),
            "line": drawing.waste_line(variant.plan, axes),
            "waste": profile and avoidable_waste(variant.plan.config, profile),
            "strips": drawing.strips(variant.plan),
            "defences": facts.defences(variant.plan),
            "holdings": facts.worst_case(variant.plan),
        }
        for variant in variants
    ]
    packages.require_python()
    return render.template(
        "tools/report/report.html.j2",
        variants=views,
        profile=profile,
        axes=axes,
        bars=bars,
        tallest=tallest,
        most_waste=drawing.MOST_WASTE,
        strip_width=drawing.STRIP_WIDTH,
        amount=amount,
    )
