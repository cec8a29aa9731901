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
    yield Proof(
        "lookup.homes",
        "homes:outside_slabs",
        "an address outside the slabs leads to its sample, or else to the large blocks",
        range(2),
        "functions",
    )
    if config.hardening.explain_faults:
        yield Proof(
            "lookup.unmapped",
            "homes:unmapped",
            "a fault where nothing is mapped is laid to a block just if that was the block's place",
        )
    if has_outlines(config):
        yield Proof(
            "lookup.search",
            "homes:outline_search",
            "a search with no lock finds the outline at or below an address, in a tree of any size",
        )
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
    yield Proof(
        "samples.countdown",
        "sampling:sample_countdown",
        "every call is counted, and just the one that is due gets a sample, if there is room",
        range(2),
        "steps",
    )
    yield Proof(
        "samples.free",
        "sampling:sample_free",
        "a sample is freed just if it passes its check, in the same hold of the lock",
    )
    yield Proof(
        "samples.realloc",
        "sampling:sample_realloc",
        "realloc moves a sample's bytes or keeps it; a failure or a mistake changes nothing",
        linear=True,
    )
    yield Proof(
        "samples.bytes",
        "sample_bytes:sample_surroundings",
        "just a sample with its canary and zeros around it is intact, and a new size keeps it so",
        range(3),
        "steps",
    )
    if config.hardening.canaries:
        yield Proof(
            "samples.in-use",
            "sample_bytes:sample_in_use",
            "a sample in use is read only where it can be, and blamed only where that is sure",
        )
    yield Proof(
        "samples.records",
        "places:place_record",
        "each place has addresses of its own in its segment, and a record that look-up finds",
        range(2),
        "cases",
    )
    yield Proof("samples.take", "places:place_choice", "a vacant place is given to one sample")
    yield Proof("samples.measure", "samples:sample_measure", "a live sample's size is its block's")
    yield Proof(
        "samples.places",
        "samples:sample_place",
        "a freed sample traps and is held, and only a place that traps serves again",
        range(3),
        "steps",
        linear=True,
    )
