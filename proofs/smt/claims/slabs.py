"""What the small blocks' locks guard: slabs, segments, and who has each slot and cache."""

from generator.plan.planner import Plan

from . import Proof


def _of_a_class(plan: Plan) -> list[Proof]:
    heap = plan.config.heap
    bounds = "segments that are not dense" if heap.huge_pages_after else ""

    def step(name: str, claim: str, cases: int = 1, *, linear: bool = False) -> Proof:
        harness = f"slab_steps:slab_{name.replace('-', '_')}"
        return Proof(f"slabs.{name}", harness, claim, range(cases), "cases", bounds, linear)

    return [
        step(
            "carve", "a new slab is mapped, zero and guarded, and no other changes", 2, linear=True
        ),
        step("reopen", "a purged slab comes back writable and zero, a quarantined one last", 2),
        step("add-partial", "one empty slab becomes partial, and none in use changes"),
        step("purge", "a purged slab traps, and waits its turn in a quarantine of its length"),
        step("unmap-run", "a run of any length is unmapped only if all of it is purged"),
        step("unmap", "giving up addresses keeps to purged slabs", 2),
        Proof(
            "slabs.neighbours",
            "layout:slab_neighbours",
            "a look at a slab's neighbours keeps to their nodes, and only reads",
            range(3),
            "cases",
            bounds,
        ),
        Proof("slabs.dirty", "slab_steps:slab_find_dirty", "a purge misses no write after free"),
        Proof("slabs.prefault", "slab_steps:slab_prefault", "only a slab's own pages are touched"),
        Proof("slabs.ids", "layout:slab_ids", "a slab's id leads back to it, and its node"),
        Proof(
            "slabs.strides",
            "layout:slab_extent",
            "each slab and its gap lie in a stride of their own",
            range(len(plan.classes)),
            linear=True,
        ),
        Proof(
            "segments.claim",
            "segments:segment_claim",
            "a new segment takes a free entry for good, and a failure leaks nothing",
            range(2 if plan.config.hardening.sample_interval else 1),
            "kinds",
            linear=True,
        ),
        Proof(
            "segments.leaves",
            "segments:directory_reserve",
            "a leaf of the table is made once, where look-up finds it",
        ),
    ]


def _of_owners(plan: Plan) -> list[Proof]:
    arenas = plan.config.heap.arenas
    return [
        Proof(
            "owners.calls",
            "owners:thread_slow_path",
            "among any number of threads, a cache is used by its owner or under its lock",
            range(2),
            "paths",
        ),
        Proof(
            "owners.exit",
            "owners:thread_exit",
            "a thread that ends gives back its cache, its place and its claim, each once",
        ),
        Proof(
            "owners.arenas",
            "owners:thread_arena",
            "arenas open in order, and no two busy threads claim one",
            range(2),
            "choices",
        ),
        Proof(
            "owners.roll-call",
            "owners:roll_call",
            "what a thread left is taken back only once it has ended, and once",
        ),
        Proof(
            "start.heap",
            "start:heap_start",
            "the first call leaves no heap, or an empty and frozen one that keeps each invariant",
        ),
        Proof(
            "start.arenas",
            "start:arena_start",
            "an arena opens with every class bound and empty",
            range(arenas + (plan.busy_arenas != 0)),
            "cases",
        ),
    ]


def proofs(plan: Plan) -> list[Proof]:
    return [*_of_a_class(plan), *_of_owners(plan)]
