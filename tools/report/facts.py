"""What a plan promises and costs, in words and bytes."""

from dataclasses import dataclass

from generator.config.value_types import amount
from generator.plan.planner import ENTRY_BYTES, Plan
from tools.build.builder import checks_copies


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def guard_spacing(interval: int) -> str:
    return "after every slab" if interval == 1 else f"after every {interval} slabs"


@dataclass(frozen=True)
class Defence:
    name: str
    against: str
    setting: str | None  # None when it is off


def _held(in_order: int, at_random: int, noun: str) -> str | None:
    if not in_order + at_random:
        return None
    return counted(in_order, noun) + (f", and {at_random:,} at random" if at_random else "")


def defences(plan: Plan) -> list[Defence]:
    """As built: a switch that has no effect without another counts as off."""
    h, first = plan.config.hardening, plan.classes[0].bin

    def when(on: object, setting: str | None = "") -> str | None:
        return setting if on else None

    canary = "secret" if h.secret_canaries else "fixed"
    canary += ", at the requested size" if plan.exact_canaries else ", at the slot's end"
    slots = _held(first.queue, first.shuffle, "slot")
    large = _held(h.large_quarantine_length, h.large_quarantine_random, "block")
    aborts, copies = h.on_misuse == "abort", checks_copies(plan.config)
    looks = h.exit_check != "off" and aborts and (h.canaries or plan.check_on_allocate)
    sampled = "every block" if h.sample_interval == 1 else f"one block in {h.sample_interval:,}"
    rows = [
        (
            "Exact free checks",
            "double and invalid frees",
            "aborts" if aborts else "ignores the call",
        ),
        ("Canaries", "small overflows", when(h.canaries, canary)),
        ("Slab guards", "long overflows", when(h.guard_interval, guard_spacing(h.guard_interval))),
        ("Large-block guards", "overflows of large blocks", when(h.large_guards)),
        ("Wipe on free", "leaks of old contents", when(h.wipe_on_free)),
        ("Check on allocation", "writes after free", when(plan.check_on_allocate)),
        ("Slot quarantine", "quick reuse of a block", when(slots, f"up to {slots}")),
        (
            "Slab quarantine",
            "quick reuse of a slab",
            _held(h.quarantine_length, h.quarantine_random, "slab"),
        ),
        ("Sealed empty slabs", "use after free", when(h.seal_empty_slabs)),
        ("Large-block quarantine", "use after free", when(h.large_quarantine_bytes, large)),
        (
            "Random slots",
            "predictable neighbours",
            when(first.choices > 1, f"one of up to {first.choices}"),
        ),
        (
            "Random segments",
            "predictable layout",
            when(h.random_segments, f"over {amount(h.segment_spread)}"),
        ),
        ("Sized-free check", "frees as the wrong type", when(h.sized_free != "off", h.sized_free)),
        ("Mismatch check", "new paired with free", when(h.kind_mismatch)),
        (
            "Checked writes",
            "overflows by the C library's copies",
            when(copies and h.checked_writes),
        ),
        (
            "Checked reads",
            "over-reads by the same",
            when(copies and h.checked_reads, "forgives shifts" if h.forgive_shifts else ""),
        ),
        ("Check at exit", "damage that no free or reuse sees", when(looks, h.exit_check)),
        (
            "Sampled guards",
            "plain loads and stores that stray",
            when(h.sample_interval, f"{sampled}, {h.sample_blocks:,} at a time"),
        ),
        ("Detailed reports", "bugs that cannot be traced", when(aborts and h.detailed_reports)),
        ("Explained faults", "crashes with no cause given", when(h.explain_faults)),
        ("Frozen tables", "overwritten secrets", when(h.freeze_tables)),
        (
            "Memory tags",
            "stray accesses, as they happen",
            when(h.memory_tagging, "where the CPU has MTE"),
        ),
    ]
    return [Defence(*row) for row in rows]


@dataclass(frozen=True)
class Holding:
    name: str
    kind: str
    size: int


def worst_case(plan: Plan) -> list[Holding]:
    """Freed memory that the heap holds when every cache and quarantine is full in every class."""
    heap, h = plan.config.heap, plan.config.hardening
    cached = sum(c.bin.magazine * c.size for c in plan.classes) + plan.cache_entries * ENTRY_BYTES
    held = sum((c.bin.queue + c.bin.shuffle) * c.size for c in plan.classes)
    per_thread = (cached + held) * plan.thread_caches
    shared = heap.arenas * (cached + held) * plan.shared_caches
    slabs = (h.quarantine_length + h.quarantine_random) * sum(c.slab_bytes for c in plan.classes)
    large = h.large_quarantine_bytes if h.large_quarantine_length + h.large_quarantine_random else 0
    samples = h.sample_blocks * 8 * plan.config.target.page_size if h.sample_interval else 0
    busy = slabs if plan.busy_arenas else 0
    fixed = shared + heap.retain_max
    return [
        Holding("Thread cache", "resident, per thread", cached * plan.thread_caches),
        Holding("Slot quarantine", "resident, per thread", held * plan.thread_caches),
        Holding("The arenas' own caches and slot quarantines", "resident", shared),
        Holding("Empty slabs and pages kept for reuse", "resident", heap.retain_max),
        Holding("Slab quarantine", "address space only", heap.arenas * slabs),
        Holding("The same in a busy thread's own arena", "address space only", busy),
        Holding("Large-block quarantine", "address space only", large),
        Holding("Freed samples", "address space only", samples),
        Holding("In all, with 4 threads", "resident", fixed + 4 * per_thread),
        Holding("In all, with 64 threads", "resident", fixed + 64 * per_thread),
    ]
