"""What a program is told: each mistake by its name, each size, and each failure."""

from collections.abc import Iterator

from generator.plan.planner import Plan

from . import Proof, page_sizes


def proofs(plan: Plan) -> Iterator[Proof]:
    config = plan.config
    yield Proof(
        "slots.mistakes",
        "mistakes:slot_mistake",
        "of all addresses and claims, just a live, intact slot's pass, and a mistake has its name",
        (1, 2),
        "lengths of state",
    )
    yield Proof(
        "slots.reports",
        "mistakes:slot_report",
        "a mistake that is found is reported, with its class and address",
        range(3),
        "functions",
    )
    yield Proof(
        "sizes.claims",
        "mistakes:near_size",
        "a claimed size is near enough just if it could have had the block's class",
    )
    yield Proof("random.hash", "mistakes:keyed_hash", "a canary follows from its address and keys")
    yield Proof(
        "large.sizes",
        "block_calls:block_size",
        "any address in a live large block leads to its end, and just its start has a usable size",
    )
    yield Proof(
        "large.reports",
        "block_calls:block_report",
        "a bad free of what is no slot is reported by its name, and changes nothing",
    )
    yield Proof(
        "large.retries",
        "block_calls:block_retries",
        "a large request makes one block, or sets errno once room and the least guards have failed",
    )
    yield Proof("large.calloc", "block_calls:block_zeros", "calloc clears just its block's bytes")
    if config.hardening.canaries and plan.exact_canaries:
        yield Proof(
            "large.findings",
            "block_canaries:block_finding",
            "a changed canary is an overflow, unless the program has made its page its own",
            page_sizes(config),
            "page sizes",
        )
        yield Proof(
            "large.tail",
            "block_canaries:block_tail",
            "a new or resized large block has canaries and zeros after it, and shows no old one",
            [page + way for page in page_sizes(config) for way in range(3)],
            "cases",
        )
