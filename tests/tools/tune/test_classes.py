from bisect import bisect_left
from itertools import combinations, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from generator.config.schema import Config
from tools.tune.classes import fill_gaps, limits_of, optimal_classes, waste

seeded = settings(max_examples=100)


def sizes_up_to(largest):
    return st.integers(1, largest // 16).map(lambda units: 16 * units)


def starts(largest):
    return st.sets(sizes_up_to(largest), min_size=1).map(lambda sizes: tuple(sorted(sizes)))


def weights_up_to(largest):
    return st.dictionaries(sizes_up_to(largest), st.integers(0, 1000))


def within(start, classes):
    """The limits, stated afresh: a wide step must lie inside one that `start` has."""

    def wide_steps(sizes):
        return [(a, b) for a, b in pairwise((0, *sizes)) if b - a > max(16, a / 2)]

    before = wide_steps(start)
    kept = {*(s for s in start if s.bit_count() == 1), *(end for step in before for end in step)}
    return (
        kept <= {0, *classes}
        and list(classes) == sorted(set(classes))
        and classes[-1] == start[-1]
        and all(any(a <= low < high <= b for a, b in before) for low, high in wide_steps(classes))
    )


@seeded
@given(starts(208), weights_up_to(240), st.integers(1, 9))
def test_no_choice_of_classes_wastes_less_than_the_one_found(start, weights, count):
    limits = limits_of(start)
    allowed = [
        (*lower, start[-1])
        for length in range(count)
        for lower in combinations(range(16, start[-1], 16), length)
        if within(start, (*lower, start[-1]))
    ]
    if not allowed:
        with pytest.raises(ValueError, match="the limits need"):
            optimal_classes(weights, count, limits)
        return
    found = optimal_classes(weights, count, limits)
    assert found in allowed
    assert waste(weights, found) == min(waste(weights, classes) for classes in allowed)


@seeded
@given(starts(1 << 17), weights_up_to(1 << 17))
def test_as_many_classes_as_the_start_never_waste_more(start, weights):
    limits = limits_of(start)
    found = fill_gaps(optimal_classes(weights, len(start), limits), len(start))
    assert len(found) == len(start)
    assert within(start, found)
    assert waste(weights, found) <= waste(weights, start)


@pytest.fixture(scope="module")
def tuned_for_three_sizes():
    start = Config().heap.size_classes
    found = optimal_classes({272: 900, 1040: 90, 4368: 9}, len(start), limits_of(start))
    return fill_gaps(found, len(start))


def test_sizes_that_dominate_get_classes_of_their_own(tuned_for_three_sizes):
    assert {272, 1040, 4368} <= set(tuned_for_three_sizes)


def test_a_size_the_profile_never_saw_wastes_at_most_a_third_of_its_slot(tuned_for_three_sizes):
    classes = tuned_for_three_sizes
    for need in range(16, classes[-1] + 1, 16):
        slot = classes[bisect_left(classes, need)]
        assert 3 * (slot - need) <= slot


@pytest.mark.parametrize("alignment", [32, 64, 256, 4096])
def test_an_aligned_request_finds_a_class_within_twice_its_size(tuned_for_three_sizes, alignment):
    fitting = [size for size in tuned_for_three_sizes if size % alignment == 0]
    for need in range(alignment, tuned_for_three_sizes[-1] + 1, alignment):
        assert fitting[bisect_left(fitting, need)] < 2 * need
