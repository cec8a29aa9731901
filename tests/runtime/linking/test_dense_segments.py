"""heap.huge_pages_after: a big class gets whole huge pages, each between two guards."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not Path("/sys/kernel/mm/transparent_hugepage").exists(), reason="the kernel has no huge pages"
)


@pytest.fixture
def rounds(run, compiled):
    def count(build):
        lines = run(compiled("dense_heap.c"), preload=[build.shared]).splitlines()
        return [tuple(map(int, line.split())) for line in lines]

    return count


def test_a_big_class_gets_guarded_huge_pages_and_gets_them_back(rounds, built, default, tmp_path):
    (tmp_path / "dense.toml").write_text('heap.huge_pages_after = "4MiB"\n')
    (huge, unguarded, mappings), (huge_again, _, _) = rounds(built(str(tmp_path / "dense.toml")))
    (none, _, usual_mappings), _ = rounds(default)
    assert 19 <= huge <= 22  # of 43 MiB in slots
    assert (unguarded, none) == (0, 0)
    assert mappings < usual_mappings / 3
    assert huge_again >= huge - 4  # the slab quarantine holds some back
