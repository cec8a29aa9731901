"""The arithmetic of slabs."""

from hypothesis import given, settings
from hypothesis import strategies as st

from generator.plan import geometry

SLOTS = (st.integers(1, 256) | st.integers(1, 65536)).map(lambda units: 16 * units)
PAGES = st.sampled_from([4096, 8192, 16384, 32768, 65536])
TARGETS = st.integers(4096, 1 << 20)


def quotient(number, reciprocal):
    return number * reciprocal.multiplier >> reciprocal.shift


def test_small_reciprocals_are_exact_for_every_number_below_their_limit():
    for divisor in range(1, 60):
        for limit in (1, 2, 59, 64, 1000):
            reciprocal = geometry.reciprocal(divisor, limit)
            assert all(quotient(n, reciprocal) == n // divisor for n in range(limit))


@given(st.integers(1, 1 << 21), st.integers(1, 1 << 26))
def test_a_reciprocal_is_exact_where_its_error_is_greatest_and_fits_64_bits(divisor, limit):
    reciprocal = geometry.reciprocal(divisor, limit)
    last_multiple = (limit - 1) // divisor * divisor
    for number in (limit - 1, last_multiple, max(last_multiple - 1, 0)):
        assert quotient(number, reciprocal) == number // divisor
    assert (limit - 1) * reciprocal.multiplier < 1 << 64


@given(st.integers(1, 1 << 40), st.integers(1, 1 << 20))
def test_rounding_gives_the_nearest_multiple_above_and_power_of_two_below(number, unit):
    rounded, power = geometry.round_up(number, unit), geometry.floor_power_of_two(number)
    assert rounded % unit == 0 and number <= rounded < number + unit
    assert power.bit_count() == 1 and power <= number < 2 * power


@settings(max_examples=300)
@given(SLOTS, PAGES, TARGETS)
def test_a_slab_is_whole_pages_with_a_countable_number_of_slots(slot, page, target):
    size = geometry.slab_bytes(slot, page, target)
    assert size % page == 0
    assert 1 <= size // slot <= geometry.MOST_SLOTS


@settings(max_examples=300)
@given(SLOTS, PAGES, TARGETS.filter(lambda target: target > 4096))
def test_a_slab_wastes_at_most_a_sixteenth_on_any_page(slot, page, target):
    size = geometry.slab_bytes(slot, page, target)
    assert 16 * (size % slot) <= size


@given(SLOTS, PAGES, TARGETS)
def test_a_slab_outgrows_its_target_only_to_cut_waste(slot, page, target):
    aim = geometry.round_up(max(slot, target), page)
    if geometry.slab_bytes(slot, page, target) > aim:
        assert (16 if page <= 4096 else 64) * (aim % slot) > aim


def test_a_target_of_one_small_page_gives_one_page():
    assert {geometry.slab_bytes(slot, 4096, 4096) for slot in range(16, 4097, 16)} == {4096}
