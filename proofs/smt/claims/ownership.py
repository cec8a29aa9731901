"""Each step keeps the invariant that a slot has one owner, and the specification follows."""

from collections.abc import Sequence

from generator.plan.planner import Plan

from . import Proof, bins

_WAY = 256  # a case is a class, plus this many times a number of the harness's


def _copies(plan: Plan) -> list[int]:
    """Of try_take, with the classes that each serves: the slow path's, then the hot paths'."""
    everywhere = [len(plan.classes), 0]
    cases = {copy * _WAY + index for copy in everywhere for index in bins(plan)}
    return sorted(cases | {run[0].index * _WAY + c.index for run in plan.runs for c in run})


def _of_bins(plan: Plan) -> list[Proof]:
    any_bin = (len(plan.classes),)

    def step(name: str, entry: str, claim: str, cases: Sequence[int] = any_bin) -> Proof:
        return Proof(f"cache.{name}", f"caches:cache_{entry}", claim, cases, "cases")

    emptying = [
        step("flush", "flush", "a flush of any length gives back the outbox and the oldest slots"),
        step(
            "drain",
            "release_held",
            "out of memory, a quarantine goes back to the slabs whole",
            (0, 1),
        ),
    ]
    if not plan.cache_entries:
        return emptying
    return [
        *emptying,
        step("refill", "batch", "a batch of any length fits its magazine, which then owns it"),
        Proof(
            "cache.put",
            "caches:cache_put",
            "a freed slot waits its turn in quarantine; none is lost or doubled",
            bins(plan),
        ),
        Proof(
            "cache.take",
            "caches:cache_take",
            "a slot leaves the magazine once, and never from quarantine",
            _copies(plan),
            "cases",
        ),
        step(
            "pour",
            "pour",
            "an ended thread's quarantine moves whole, the longest held first",
            (0, 1),
        ),
        step("use", "first_use", "a bin comes into use with no slot"),
        Proof("cache.layout", "fresh:bin_layout", "a bin is its magazine, queue and shuffle"),
        Proof(
            "cache.take-from",
            "caches:cache_take_from",
            "malloc's slow path gives a slot unless memory is out, from as wide a choice as it can",
            any_bin,
        ),
        Proof(
            "cache.put-in",
            "caches:cache_put_in",
            "free's slow path always makes room for its slot",
            any_bin,
        ),
        Proof(
            "start.caches",
            "fresh:fresh_cache",
            "a cache that is new, spare or not yet a thread's has no slot",
            [way * _WAY + len(plan.classes) for way in range(4)],
            "cases",
        ),
    ]


def _of_slabs(plan: Plan) -> list[Proof]:
    lanes = [
        Proof(
            "bitmap.turns",
            "batches:batch_in_lanes",
            "dealing in lanes fills each place of a batch once, with a slot that the slab owned",
        ),
        Proof(
            "bitmap.walk",
            "batches:batch_walk",
            "a walk serves turns from its own lane, and sets just those slots' bits",
            (0, 1),
            "directions",
        ),
    ]
    return [
        *(lanes if any(c.lanes for c in plan.classes) else ()),
        Proof(
            "bitmap.batch",
            "batches:batch_lowest",
            "a batch of any length is a slab's lowest free slots, and just their bits are set",
        ),
        Proof(
            "slabs.take-from",
            "batches:batch_take",
            "a batch fits its slab and its places; the slab's count and its list follow",
        ),
        Proof(
            "slabs.give_back",
            "batches:batch_give_back",
            "giving back any number of slots clears just their bits; the count and the list follow",
        ),
        Proof(
            "slabs.take",
            "transfers:class_take_batch",
            "a batch from any number of slabs has each slot that was taken, once",
        ),
        Proof(
            "slabs.lock",
            "transfers:arenas_take_batch",
            "a batch is taken from its own class, under that class's lock",
        ),
        Proof(
            "slabs.return",
            "transfers:arenas_give_batch",
            "any number of slots go back, each once, to its own arena and under its lock",
        ),
    ]


def _of_the_heap(plan: Plan) -> list[Proof]:
    first_use = Proof(
        "slots.first-use",
        "fresh:first_use",
        "a long slot of any length is zero before its first block, and no other page is touched",
        linear=True,
    )
    return [
        *([first_use] if plan.config.hardening.check_on_allocate else []),
        Proof(
            "start.slots",
            "fresh:fresh_slots",
            "each slot of a new segment is its slab's, and a new thread has none",
            range(len(plan.classes)),
        ),
        Proof(
            "owners.flush",
            "owners:caches_flush",
            "emptying every cache in a thread's reach loses no slot, and leaves each to its keeper",
        ),
        Proof(
            "heap.purges",
            "housekeeping:heap_purges",
            "a purge of any classes takes each one's lock, and gives no slot another owner",
            range(3),
            "ways",
        ),
        Proof(
            "heap.gives-up",
            "housekeeping:heap_gives_up",
            "out of memory, only free slots change hands",
        ),
        Proof(
            "heap.tidies",
            "housekeeping:heap_tidies",
            "malloc_trim and a thread's end keep the invariant, and take no block from the program",
            range(2),
            "calls",
        ),
        Proof(
            "spec.disjoint",
            "specification:blocks_are_disjoint",
            "by the invariant, a new small block overlaps no live one",
            linear=True,
        ),
        Proof(
            "spec.zero",
            "specification:blocks_are_zero",
            "by the invariant, a new small block is zero where the config or calloc promises that",
            range(2),
            "calls",
        ),
        Proof(
            "spec.free",
            "specification:frees_are_exact",
            "by the invariant, free accepts exactly the small blocks that the program has, once",
        ),
    ]


def proofs(plan: Plan) -> list[Proof]:
    return [*_of_bins(plan), *_of_slabs(plan), *_of_the_heap(plan)]
