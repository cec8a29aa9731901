"""Locks and shared lines are counted as the runtime's design says they must come out."""

import pytest

from tools.bench import sharing


@pytest.fixture(scope="module")
def turns(built):
    return sharing.program(built("default"))


def test_one_thread_shares_nothing(launcher, turns):
    assert sharing.count(launcher, turns, "own", 1, rounds=90).writes == {}


def test_busy_threads_share_no_more_lines_than_two_do(launcher, turns):
    assert sum(sharing.count(launcher, turns, "own", 16).writes.values()) < 0.01


def test_passed_blocks_take_locks_and_share_their_own_lines(launcher, turns):
    own, passed = (sharing.count(launcher, turns, p, 2, rounds=150) for p in ("own", "passed"))
    assert 0 < passed.locks < passed.updates
    in_blocks = ("base/bytes.h", "base/canary.h", "os/linux_vectors.cc")
    assert (
        sum(passed.writes.get(file, 0) for file in in_blocks) > 132 / 64
    )  # the mean block's lines
    assert sum(own.writes.values()) < sum(passed.writes.values())


@pytest.mark.full
def test_without_caches_malloc_and_free_each_take_a_lock(launcher, built):
    found = sharing.count(launcher, sharing.program(built("paper")), "own", 2, rounds=90)
    assert found.locks == pytest.approx(2, abs=0.1)
