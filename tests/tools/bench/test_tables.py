"""The arithmetic between runs and printed figures, and the order that runs are taken in."""

import json

import pytest

from tools.bench import results, tables
from tools.bench.launcher import GLIBC, Failed, Library
from tools.bench.rounds import interleave
from tools.bench.tables import Failure, Figure

ONE, TWO = Library("one"), Library("two")


def test_libraries_take_turns_and_none_always_goes_first():
    order = []
    interleave("title", {"case": order.append}, [GLIBC, ONE, TWO], 3)
    assert order == [GLIBC, ONE, TWO, ONE, TWO, GLIBC, TWO, GLIBC, ONE]


def test_a_failure_ends_only_that_librarys_case():
    def fragile(library):
        if library == ONE:
            raise Failed("crashed")
        return 1

    found = interleave("title", {"a": fragile, "b": lambda _: 2}, [GLIBC, ONE], 2)
    assert found["a"][0] == [1, 1]
    assert str(found["a"][1]) == "crashed"
    assert found["b"] == [[2, 2], [2, 2]]


def test_progress_counts_every_run(capsys):
    interleave("title", {"a": str, "b": str}, [GLIBC, ONE], 2)
    assert capsys.readouterr().err == "[1/8] title: a\n[5/8] title: b\n"


def test_a_slow_spell_that_falls_on_a_whole_round_leaves_the_ratio_alone():
    assert tables.ratio([2, 20, 3], [1, 10, 1]) == Figure(2, 2, 3)


def test_the_geomean_weighs_every_row_alike():
    grid = {"short": [[1, 1], [8, 8]], "long": [[100, 100], [50, 50]]}
    assert tables.geomean(grid, 1).value == pytest.approx(2)


def test_a_library_that_failed_a_row_gets_no_geomean():
    grid = {"a": [[1], [2], Failed("crashed")], "b": [[1], [2], [0.1]]}
    table = tables.relative("time", "Time", "s", [GLIBC, ONE, TWO], grid, with_geomean=True)
    assert table.rows[0].cells[2] == Failure("crashed")
    assert table.rows[-1].cells[2] is None
    assert tables.failures([table, table]) == {("two", "crashed"): ["a"]}


def test_a_table_shows_the_base_in_its_unit_and_the_rest_as_ratios_with_spread():
    grid = {"a": [[0.5, 0.5, 0.5], [0.5, 1, 2], Failed("crashed")]}
    assert tables.text(tables.relative("time", "Time", "s", [GLIBC, ONE, TWO], grid)) == (
        "Time, relative to glibc\n"
        "    glibc (s)                one      two\n"
        "a       0.500   2.00 (1.00-4.00)   failed"
    )


def test_the_headline_has_a_row_for_each_library():
    score = tables.absolute("heap", "", "", [GLIBC, ONE], {"case": [[1], [4]], "of 8": [[3], [7]]})
    time, memory = (
        tables.relative("", "", "s", [GLIBC, ONE], {"a": [[2], [cost]]}, with_geomean=True)
        for cost in (1, 3)
    )
    assert tables.text(tables.headline([score], [time, memory])).splitlines()[1:] == [
        "        of 8   time   peak RSS",
        "glibc      3   1.00       1.00",
        "one        7   0.50       1.50",
    ]


@pytest.fixture
def save(tmp_path):
    def run(part, library_bytes):
        (tmp_path / "lib.so").write_bytes(library_bytes)
        subject = Library("temper", (tmp_path / "lib.so",))
        results.save(tmp_path / "bench.json", subject, [], part, 1, [])
        return list(json.loads((tmp_path / "bench.json").read_text())["parts"])

    return run


def test_parts_accumulate_until_the_library_changes(save):
    save("threads", b"old")
    assert save("startup", b"old") == ["threads", "startup"]
    assert save("kernel", b"new") == ["kernel"]


@pytest.mark.parametrize("damage", [b"", b"[]", b"{}", b"\xff\x00", b'{"format": 1'])
def test_damaged_results_are_replaced(save, tmp_path, damage):
    (tmp_path / "bench.json").write_bytes(damage)
    assert save("startup", b"library") == ["startup"]
