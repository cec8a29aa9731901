"""Tiny plans: the user's config with its switches as they are, and its numbers cut down."""

from dataclasses import dataclass, replace

from generator.config.schema import Cache, Config, Heap
from generator.plan.planner import Tuning, make_plan
from generator.sources import render

PAGE = 64  # of the simulated machine
PLENTY = 1 << 20


@dataclass(frozen=True)
class Scale:
    """The most that a tiny plan keeps of each number. What the config turns off stays off."""

    classes: tuple[int, ...]
    segment: int  # bytes
    segments: int = 2  # entries of the table, of which the first is never used
    arenas: int = 1
    busy_arenas: int = 0  # a thread is busy as soon as it has a cache
    page: int = PAGE
    slab: int = PAGE
    cached: int = 2  # slots; 0 also drops the slot quarantine and the random choice
    quarantine: int = 1  # for each stage of each quarantine
    shuffled: bool = True  # whether quarantines keep their random stages
    large_quarantine_bytes: int = PLENTY
    retained: int = 2 * PAGE
    mapping_budget: int = PLENTY
    metadata_step: int = 16 * PAGE
    placement_attempts: int = 2
    warm_up_calls: int = 1
    # If the config has samples, every block is one while fewer than this many are live.
    samples: int = 0
    outlines: bool = True  # of large blocks, where the config's copies or reports need them


def tiny_config(config: Config, scale: Scale) -> Config:
    old = config.hardening
    slot_stage = scale.quarantine if scale.cached else 0
    random_stage = scale.quarantine if scale.shuffled else 0
    hardening = replace(
        old,
        guard_interval=min(old.guard_interval, 2),
        quarantine_length=min(old.quarantine_length, scale.quarantine),
        quarantine_random=min(old.quarantine_random, random_stage),
        slot_quarantine_length=min(old.slot_quarantine_length, slot_stage),
        slot_quarantine_bytes=PLENTY,
        slot_quarantine_random=old.slot_quarantine_random and scale.shuffled,
        random_slots=min(old.random_slots, scale.cached),
        random_slots_bytes=PLENTY,
        segment_spread=min(old.segment_spread, 2 * scale.segment),
        large_guard_divisor=max(old.large_guard_divisor, 2),
        large_quarantine_length=min(old.large_quarantine_length, scale.quarantine),
        large_quarantine_random=min(old.large_quarantine_random, random_stage),
        large_quarantine_bytes=min(old.large_quarantine_bytes, scale.large_quarantine_bytes),
        sample_interval=min(old.sample_interval, scale.samples, 1),
        sample_blocks=max(scale.samples, 1),
    )
    if not scale.outlines:
        hardening = replace(hardening, checked_writes=False, checked_reads=False)
        hardening = replace(hardening, detailed_reports=False, explain_faults=False)
    heap = Heap(
        arenas=min(config.heap.arenas, scale.arenas),
        busy_arenas=min(config.heap.busy_arenas, scale.busy_arenas),
        size_classes=scale.classes,
        slab_size=scale.slab,
        segment_size=scale.segment,
        address_space=scale.segments * scale.segment,
        retain_min=min(config.heap.retain_min, scale.retained // 2),
        retain_max=min(config.heap.retain_max, scale.retained),
        retain_seconds=config.heap.retain_seconds,
        mapping_budget=scale.mapping_budget,
    )
    return replace(
        config,
        target=replace(config.target, page_size=scale.page),
        heap=heap,
        cache=Cache(length=min(config.cache.length, scale.cached), bytes=PLENTY),
        hardening=hardening,
    )


def tiny_header(config: Config, scale: Scale) -> str:
    """The text of plan.h, from the real generator and template."""
    tuning = Tuning(
        most_inline_bytes=32,
        run_ends=(),
        warm_up_calls=scale.warm_up_calls,
        first_warm_up_calls=scale.warm_up_calls,  # or so few threads would share no cache
        busy_after=0,
        metadata_step=scale.metadata_step,
        placement_attempts=scale.placement_attempts,
        stash_length=2,
        least_slabs=2,
    )
    return render.template("plan.h.j2", plan=make_plan(tiny_config(config, scale), tuning))
