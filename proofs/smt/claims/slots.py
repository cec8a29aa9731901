"""Small blocks: the hot paths, caches, look-up, bitmaps and lists."""

from generator.plan.planner import Plan

from . import Proof, bins

_LONGEST_SEARCH = 64  # words of a bitmap


def proofs(plan: Plan) -> list[Proof]:
    classes = range(len(plan.classes))
    words = max(-(-c.slots // 64) for c in plan.classes)
    caches = [
        Proof(
            "cache.put",
            "caches:cache_put",
            "a freed slot waits its turn in quarantine; none is lost, doubled or out of its bin",
            bins(plan),
        ),
        Proof(
            "cache.take",
            "caches:cache_take",
            "a slot leaves the magazine once, and never from quarantine",
            bins(plan),
        ),
        Proof(
            "cache.flush",
            "caches:cache_flush",
            "a flush of any length gives back the outbox and the oldest slots, each once",
            classes,
        ),
        Proof(
            "cache.refill",
            "caches:cache_refill",
            "a batch of any length fits its magazine, and the choice is as wide as it allows",
            bins(plan),
        ),
    ]
    lanes = Proof(
        "bitmap.turns",
        "bitmaps:lanes_deal",
        "dealing in lanes serves each turn once, from its own part of the slab while that lasts",
        [c.index for c in plan.size_classes if c.lanes],
    )
    dealt = Proof(
        "bitmap.dealt",
        "batches:batch_in_lanes",
        "a batch in lanes fits its slab and its picks; the count and the list follow",
    )
    return [
        Proof(
            "paths.free",
            "fast_paths:free_path",
            "free accepts exactly the live, intact blocks; a bad free changes nothing",
            classes,
        ),
        Proof(
            "paths.malloc",
            "fast_paths:malloc_path",
            "malloc makes one free slot live, with size, canary and zeros, and touches no other",
            classes,
        ),
        Proof(
            "paths.realloc",
            "realloc:realloc_small",
            "realloc keeps a small block's bytes, and frees its slot just if it moves",
            (1, 2),
            "lengths of state",
        ),
        Proof(
            "paths.realloc-choice",
            "realloc:realloc_choice",
            "realloc resizes only a slot that passes free's checks",
        ),
        *(caches if plan.cache_entries else ()),
        Proof(
            "lookup.slots",
            "slots:slot_position",
            "of all 64-bit addresses, look-up accepts exactly the starts of slots",
            classes,
            linear=True,
        ),
        Proof(
            "lookup.directory",
            "slots:directory_entries",
            "each entry of the table has a place of its own in its leaf",
        ),
        Proof(
            "lookup.segments",
            "slots:segment_route",
            "of all 64-bit addresses, a table entry covers exactly those of its segment",
        ),
        Proof(
            "lookup.elsewhere",
            "fast_paths:free_elsewhere",
            "freeing an address in no segment reads only the table, and goes to the large blocks",
        ),
        Proof(
            "slots.layout",
            "slots:slot_layout",
            "slots, guards, nodes, states and bitmaps each have a place of their own",
            classes,
        ),
        Proof(
            "slots.state",
            "slots:slot_state",
            "a slot's state keeps every size and kind, and tells live from free",
            classes,
        ),
        Proof(
            "sizes.classes",
            "sizes:class_choice",
            "every 64-bit size and alignment gets the smallest class that serves it",
            [*(c.index for c in plan.size_classes), len(classes)],
            "ranges",
        ),
        Proof(
            "bitmap.take",
            "bitmaps:bitmap_take_one",
            "taking a slot sets the lowest clear bit, and no other",
            range(min(words, _LONGEST_SEARCH)),
            "lengths of search",
            bounds=f"searches of up to {_LONGEST_SEARCH} words" if words > _LONGEST_SEARCH else "",
        ),
        Proof(
            "bitmap.lane",
            "bitmaps:bitmap_take_within",
            "a lane gives its own free slots, each once, from either end",
            (0, 1),
            "directions",
        ),
        *([lanes, dealt] if lanes.cases else []),
        Proof(
            "bitmap.batch",
            "batches:batch_take",
            "a batch of any length is a slab's lowest free slots; its count and its list follow",
        ),
        Proof(
            "slabs.give_back",
            "batches:batch_give_back",
            "giving back any number of slots clears just their bits; the count and the list follow",
        ),
        Proof(
            "slabs.lists",
            "lists:slab_move",
            "among any number of slabs, each is on just the list that its node names",
        ),
        Proof(
            "bitmap.clear",
            "bitmaps:bitmap_clear",
            "giving a slot back clears its bit alone, where the next search finds it",
        ),
        Proof("list.nth", "lists:list_nth", "a walk along a list of any length stops where asked"),
        Proof("list.push", "lists:list_push", "a list of any length gains just its new back"),
        Proof("list.remove", "lists:list_remove", "a list of any length loses just that node"),
    ]
