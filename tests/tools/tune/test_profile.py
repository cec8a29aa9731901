import json
from pathlib import Path

import pytest

from generator.errors import UserError
from tools.tune.profile import Profile, Row, merge, parse, read, to_text

ONE = Profile(1, 2, 3, 4, (Row(8, 100, 10, 20), Row(4096, 5, 1, 2)))
TWO = Profile(1, 1, 8, 0, (Row(8, 11, 1, 30), Row(72, 7, 7, 7)))


def edited(**changes):
    return json.dumps(json.loads(to_text(ONE)) | changes).encode()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_profile_reads_back_the_same(encoding):
    assert parse(to_text(ONE).replace("\n", "\r\n").encode(encoding)) == ONE


def test_merging_adds_counts_and_keeps_the_highest_marks():
    rows = (Row(8, 111, 11, 30), Row(72, 7, 7, 7), Row(4096, 5, 1, 2))
    assert merge([ONE, TWO]) == merge([TWO, ONE]) == Profile(2, 3, 8, 4, rows)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "the JSON breaks off"),
        (b"\x7fELF\x02\x01\xff", "damaged, or not a profile"),
        (b"[" * 100_000, "damaged, or not a profile"),
        (b"[]", "not a profile"),
        (b" " * (17 << 20), "larger than 16 MiB"),
        (edited(version=2), "has version 2, and this Temper reads 1"),
        (edited(threads=-1), '"threads" is not a count'),
        (edited(sizes={}), '"sizes" is not a list'),
        (edited(sizes=[[8, 1, 1]]), "row 1 .* is not 4 counts"),
        (edited(sizes=[[8, 1, 1, 1], [8, 1, 1, 1]]), "row 2 .* out of order"),
        (edited(sizes=[[8, 101, 10, 20], [4096, 5, 1, 2]]), "do not match their checksum"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_profile_is_refused_with_its_name_and_the_cause(tmp_path, data, cause):
    path = tmp_path / "bad.json"
    path.write_bytes(data)
    with pytest.raises(UserError, match=f"bad.json: .*{cause}"):
        read(path)


def test_a_profile_cut_short_anywhere_is_refused():
    data = to_text(ONE).rstrip().encode()
    for length in range(len(data)):
        with pytest.raises(ValueError, match="damaged"):
            parse(data[:length])


def test_a_missing_profile_is_named(tmp_path):
    with pytest.raises(UserError, match=r"gone\.json: cannot read the profile"):
        read(tmp_path / "gone.json")


def test_a_stored_version_1_profile_still_reads_and_is_written_the_same():
    path = Path(__file__).with_name("profile-v1.json")
    stored = read(path)
    assert (stored.runs, stored.processes, stored.threads) == (1, 1, 1)
    assert stored.allocations == sum(row[1] for row in json.loads(path.read_text())["sizes"]) > 0
    assert to_text(stored) == path.read_text()
