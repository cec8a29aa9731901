"""A build from bitcode works, and `check` accepts it only beside the record of its own proof."""

import json

import pytest

from tools.check.proof import mismatch
from tools.host import files


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({}, ""),
        ({"bitcode_sha256": None}, "without --from-bitcode"),
        ({"library_sha256": "0"}, "names another"),
        ({"passed": False}, "records a failure"),
        ({"complete": False}, "records a failure"),
    ],
)
def test_only_a_whole_proof_of_this_very_library_counts(change, text, tmp_path):
    library, record = tmp_path / "lib.so", tmp_path / "prove.json"
    library.write_bytes(b"code")
    assert "cannot be read" in mismatch(record, library)
    hashes = {"bitcode_sha256": "1", "library_sha256": files.sha256(b"code")}
    record.write_text(json.dumps(hashes | {"passed": True, "complete": True} | change))
    found = mismatch(record, library)
    assert text in found
    assert bool(found) == bool(text)


def test_check_refuses_a_library_with_no_proof(built, cli, tmp_path):
    library = built("default").shared
    done = cli("check", "--from-bitcode", "--library", library, "--build-dir", tmp_path)
    assert done.returncode == 1
    assert "is not the library that was proved" in done.stdout
