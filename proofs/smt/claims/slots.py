"""Small blocks: the hot paths, look-up, bitmaps and lists."""

from generator.plan.planner import Plan

from . import Proof

_LONGEST_SEARCH = 64  # words of a bitmap


def proofs(plan: Plan) -> list[Proof]:
    classes = range(len(plan.classes))
    words = max(-(-c.slots // 64) for c in plan.classes)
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
            "paths.large",
            "fast_paths:malloc_elsewhere",
            "malloc of any size past the last class gives out no slot",
        ),
        Proof(
            "paths.realloc",
            "realloc:realloc_small",
            "realloc keeps a small block's bytes, and frees its slot just if it moves",
            (1, 2),
            "lengths of state",
        ),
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
        Proof("lookup.words", "layout:directory_words", "an index leads to its entry, in any leaf"),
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
            "slots.apart",
            "layout:slot_places",
            "no two slots, states or bitmaps share a byte, and a slot's address leads to its bit",
            classes,
            linear=True,
        ),
        Proof(
            "sizes.bounds",
            "sizes:class_bounds",
            "a 64-bit size gets this class or a smaller one just if it fits",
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
        Proof(
            "slabs.lists",
            "lists:slab_move",
            "among any number of slabs, each is on just the list that its node names",
            range(3),
            "functions",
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
