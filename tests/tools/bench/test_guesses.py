"""Guesses about addresses score what is known of a layout, and no more."""

import random

import pytest

from tools.bench import guesses
from tools.bench.guesses import Guesses
from tools.bench.launcher import GLIBC


def runs_of(slots):
    return [[32 * slot for slot in slots]] * 2


def test_blocks_in_a_row_are_always_guessed():
    assert guesses.score(runs_of(range(100))) == Guesses(1, 1, 1, 1)
    assert guesses.score(runs_of(range(100, 0, -1))) == Guesses(1, 1, -1, 1)


def test_rows_that_take_turns_are_seen_through():
    starts = (5000, 0, 1700)
    assert guesses.score(runs_of([s + i for i in range(50) for s in starts])) == Guesses(1, 1, 3, 1)


def test_a_shuffled_slab_is_guessed_by_chance_alone():
    shuffle = random.Random(1).sample
    found = guesses.score([shuffle(range(64), 64) for _ in range(400)])
    assert (found.address, found.adjacency) == pytest.approx((1 / 64, 1 / 64), rel=0.3)
    assert found.order == pytest.approx(0.5, abs=0.02)


def test_a_guess_is_not_scored_on_what_it_was_learnt_from():
    assert guesses.score([range(100), range(100, 0, -1)]) == Guesses(0, 0, 1, 0)


@pytest.mark.parametrize("state", ["fresh", "filled"])
def test_glibc_is_easier_to_guess_than_temper(launcher, temper, state):
    assert guesses.measure(launcher, state, 64, GLIBC).address > 0.99
    assert guesses.measure(launcher, state, 64, temper).address < 0.5


def test_churn_scatters_even_glibcs_blocks(launcher):
    assert guesses.measure(launcher, "churned", 64, GLIBC).address < 0.5
