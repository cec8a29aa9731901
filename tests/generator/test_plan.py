"""What every plan must hold, whatever the config."""

import itertools
from dataclasses import replace

from hypothesis import given, settings

from generator.config import reader
from generator.plan.geometry import floor_power_of_two
from generator.plan.planner import CANARY_BYTES, GRANULE, make_plan

from . import strategies

PLANS = strategies.configs().map(make_plan)
few = settings(max_examples=40)


@few
@given(PLANS)
def test_each_size_maps_to_the_smallest_class_that_fits(plan):
    sizes = plan.config.heap.size_classes
    assert tuple(c.size for c in plan.size_classes) == sizes
    expected = [0]
    for c, below in zip(plan.size_classes, (0, *sizes), strict=False):
        expected += [c.index] * ((c.size - below) // GRANULE)
    assert list(plan.class_by_granule) == expected


@few
@given(PLANS)
def test_the_classes_share_out_the_requests_with_room_for_the_canary(plan):
    canary = CANARY_BYTES * plan.config.hardening.canaries
    assert [c.most_request + canary for c in plan.classes] == [c.size for c in plan.classes]
    starts = [0, *(c.most_request + 1 for c in plan.size_classes[:-1])]
    assert [c.least_request for c in plan.size_classes] == starts


@few
@given(PLANS)
def test_a_twin_follows_its_class_and_differs_only_in_its_bins_place(plan):
    assert [c.index for c in plan.classes] == list(range(len(plan.classes)))
    assert [c.is_twin for c in plan.classes] + [False] == [
        False,
        *(c.has_twin for c in plan.classes),
    ]
    for c, twin in itertools.pairwise(plan.classes):
        if c.has_twin:
            own = replace(c.bin, at=twin.bin.at)
            assert twin == replace(c, index=twin.index, bin=own, has_twin=False, is_twin=True)


def test_twins_are_for_short_slots_with_lanes_and_stop_at_the_most_classes():
    def twins(text):
        return [c.size for c in make_plan(reader.loads(text)).classes if c.is_twin]

    assert twins("") == [48, 64, 80, 96, 112, 128]
    assert twins("hardening.random_slots = 0") == twins("cache.length = 0") == []
    assert twins(f"heap.size_classes = {list(range(16, 16 * 253, 16))}") == [48, 64]


@few
@given(PLANS)
def test_slots_fit_their_slab_and_slabs_their_segment_with_room_for_guards(plan):
    page = plan.config.target.page_size
    assert plan.segment_bytes == 1 << plan.segment_shift >= plan.config.heap.segment_size
    for c in plan.classes:
        assert 0 <= c.slab_bytes - c.slots * c.size < c.size
        assert c.slab_bytes % page == c.stride % page == 0
        assert (c.stride > c.slab_bytes) == (plan.config.hardening.guard_interval > 0)
        assert plan.tuning.least_slabs <= c.slabs <= plan.segment_bytes // c.stride
        last_states = c.states_at + (c.slabs - 1) * c.record_bytes
        assert last_states + 2 * c.cells * c.slots <= c.metadata_bytes < 1 << 32
        assert 8 * c.record_bytes >= c.slots * (16 * c.cells + 1)


@few
@given(PLANS)
def test_reciprocals_are_exact_at_the_ends_of_their_ranges(plan):
    for c in plan.classes:
        ranges = (c.per_stride, c.stride, plan.segment_bytes), (c.per_slot, c.size, c.stride)
        for reciprocal, divisor, limit in ranges:
            last = (limit - 1) // divisor * divisor
            for number in (divisor - 1, max(last - 1, 0), last, limit - 1):
                assert number * reciprocal.multiplier >> reciprocal.shift == number // divisor


@few
@given(PLANS)
def test_every_class_of_every_arena_can_have_a_segment(plan):
    heap = plan.config.heap
    assert plan.table_entries.bit_count() == 1
    assert plan.table_entries >= heap.arenas * len(plan.classes)
    assert plan.table_entries * plan.segment_bytes >= heap.address_space


@few
@given(PLANS)
def test_bins_do_not_overlap_and_keep_to_the_config(plan):
    hardening = plan.config.hardening
    bins = sorted((c.bin for c in plan.classes), key=lambda each: each.at)
    for below, above in itertools.pairwise(bins):
        assert below.at + below.entries <= above.at
    if plan.thread_caches or plan.shared_caches:
        assert bins[-1].at + bins[-1].entries <= plan.cache_entries
    for c in plan.classes:
        assert c.bin.choices.bit_count() == 1
        assert c.bin.choices <= min(c.bin.magazine, max(1, hardening.random_slots))
        assert c.bin.queue <= hardening.slot_quarantine_length
        assert c.bin.queue <= max(1, hardening.slot_quarantine_bytes // floor_power_of_two(c.size))


@few
@given(PLANS)
def test_no_byte_budget_turns_off_a_defence_that_is_on(plan):
    hardening = plan.config.hardening
    for c in plan.classes:
        assert (c.bin.choices > 1) == (hardening.random_slots > 1)
        assert (c.bin.queue > 0) == (hardening.slot_quarantine_length > 0)
        assert (c.bin.shuffle > 0) == (c.bin.queue > 0 and hardening.slot_quarantine_random)


def test_the_paper_preset_is_the_papers_design():
    plan = make_plan(reader.loads('extends = "paper"\ntarget.page_size = 4096'))
    assert (len(plan.classes), plan.config.heap.arenas, plan.cache_entries) == (27, 4, 0)
    assert {(c.slab_bytes, c.stride) for c in plan.classes} == {(4096, 8192)}
