"""The look over the heap, at exit or on request."""

from collections.abc import Iterator

from generator.plan.planner import Plan

from . import Proof


def proofs(plan: Plan) -> Iterator[Proof]:
    config, classes = plan.config, range(len(plan.classes))
    rules = config.hardening
    if not rules.canaries and not rules.check_on_allocate:
        return
    yield Proof(
        "exit.slab",
        "look_at_slots:look_at_slab",
        "in a slab, just the live blocks and the wiped slots are read, and just damage is noted",
    )
    if rules.check_on_allocate and plan.cache_entries:
        yield Proof(
            "exit.place",
            "look_at_slots:look_at_place",
            "a cache's slot is read just where it is surely wiped, and blamed just if it is free",
        )
        yield Proof(
            "exit.bin",
            "look_at_slots:look_at_bin",
            "a whole look misses no place of a bin, and a bounded one takes the newest first",
            classes,
        )
    if rules.check_on_allocate:
        yield Proof(
            "exit.caches",
            "look_at_heap:look_at_caches",
            "each of any number of caches is looked at once, and as at rest only under its lock",
        )
    yield Proof(
        "exit.shares",
        "look_at_heap:look_at_classes",
        "each class that has slots, in each arena, gets its share of the steps",
        range(2),
        "functions",
    )
    yield Proof(
        "exit.lists",
        "look_at_heap:look_at_lists",
        "every slab that can be read is looked at, and no other, on lists of any length",
    )
    yield Proof(
        "exit.blocks",
        "look_at_heap:look_at_blocks",
        "each broken large block or sample is noted; a look that may not wait never does",
        range(3),
        "steps",
    )
    yield Proof(
        "exit.reader",
        "slot_reader:slot_reader",
        "no shut page is read, and damage is believed just if it lasts while the state does",
        range(4),
        "steps",
    )
    if not config.symbol_prefix:
        yield Proof(
            "exit.report",
            "look_at_heap:look_and_report",
            "the look at exit never waits, and what it or temper_check_heap finds is reported",
            range(2),
            "functions",
        )
