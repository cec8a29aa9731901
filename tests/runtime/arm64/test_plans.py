"""The presets for large pages waste no more than the one for 4 KiB."""

import pytest

from generator.config import reader
from generator.plan import geometry
from generator.plan.planner import make_plan

SMALL_PAGES = make_plan(reader.load("arm64-4k"))
MOST_TAIL = max(c.tail_waste for c in SMALL_PAGES.size_classes)


@pytest.fixture(params=["arm64-16k", "arm64-64k"])
def plan(request):
    return make_plan(reader.load(request.param))


def test_every_class_of_the_small_page_plan_is_kept(plan):
    sizes = [c.size for c in SMALL_PAGES.size_classes]
    assert [c.size for c in plan.size_classes][: len(sizes)] == sizes


def test_no_slab_has_a_longer_tail_than_the_worst_on_small_pages(plan):
    assert max(c.tail_waste for c in plan.size_classes) <= MOST_TAIL <= 1 / 64


def test_the_smallest_large_block_wastes_no_more_than_the_largest_classes(plan):
    request = plan.size_classes[-1].size + 1
    waste = 1 - request / geometry.round_up(request, plan.config.target.page_size)
    assert waste <= max(c.worst_waste for c in SMALL_PAGES.size_classes[-4:])


def test_slabs_and_guards_are_whole_pages(plan):
    page = plan.config.target.page_size
    assert {(c.slab_bytes % page, c.stride - c.slab_bytes) for c in plan.size_classes} == {
        (0, page)
    }


def test_guards_are_as_dense_as_on_small_pages_for_blocks_up_to_2_kib(plan):
    for own, small in zip(plan.size_classes, SMALL_PAGES.size_classes, strict=False):
        assert own.size > 2048 or own.slab_bytes <= small.slab_bytes


def test_the_defences_are_the_defaults(plan):
    assert plan.config.hardening == reader.load("default").hardening
