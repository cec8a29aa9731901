"""Look-up without a lock, and the samples."""

from collections.abc import Iterator

from generator.plan.planner import Plan

from . import Proof, has_outlines


def proofs(plan: Plan) -> Iterator[Proof]:
    config = plan.config
    yield Proof(
        "lookup.blocks",
        "lookups:slot_lookup",
        "any address among a class's slots leads to its block's bounds, and to no other's",
        range(len(plan.classes)),
        linear=True,
    )
    if has_outlines(config):
        yield Proof(
            "lookup.outlines",
            "lookups:outline",
            "outlines cover every address once, and a reader believes no change under way",
            range(4),
            "functions",
            linear=True,
        )
    if not config.hardening.sample_interval:
        return
    yield Proof(
        "samples.allocate",
        "samples:sample_allocate",
        "a sample of any size is aligned and fresh, and lies against its guard",
        range(config.target.page_size.bit_length()),
        "alignments",
        linear=True,
    )
    page = config.target.page_size
    yield Proof(
        "samples.find",
        "samples:sample_find",
        "of all addresses, exactly those of a place lead to its sample",
        list({-(-c.size // page): c.index for c in plan.classes}.values()),
        linear=True,
    )
    yield Proof(
        "samples.check",
        "samples:sample_check",
        "of all addresses and claims, exactly those of a live, intact sample pass",
    )
    yield Proof("samples.measure", "samples:sample_measure", "a live sample's size is its block's")
    yield Proof(
        "samples.places",
        "samples:sample_place",
        "a freed sample traps and is held, and only a place that traps serves again",
        range(3),
        "steps",
        linear=True,
    )
