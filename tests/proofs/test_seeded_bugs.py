"""The seeded bugs keep up with the sources, and the obligations catch them."""

import pytest

from generator import paths
from generator.config import reader
from proofs.prover.bugs import load_bugs, seed
from proofs.prover.catalog import obligations

BUGS = load_bugs(paths.PROOFS)


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.name)
def test_a_bug_applies_to_the_source_and_names_an_obligation(bug):
    source = (paths.ROOT / bug.file).read_text()
    assert seed(bug, source) != source
    config = reader.load(reader.DEFAULT if bug.config == "config" else bug.config)
    assert bug.caught_by in [obligation.name for obligation in obligations(config)]


def test_bugs_have_their_own_names_and_cover_generator_templates_and_runtime():
    assert len({bug.name for bug in BUGS}) == len(BUGS)
    assert {bug.file.split("/")[0] for bug in BUGS} >= {"generator", "templates", "runtime"}


def test_a_caught_bug_is_shown_with_its_counterexample(cli):
    done = cli("prove", "--seeded-bugs", "--only", "segment-covers-its-neighbour")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "by lookup.segments" in done.stdout
    assert "address = 0x" in done.stdout


@pytest.mark.full
def test_every_bug_is_caught(cli):
    done = cli("prove", "--seeded-bugs")
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(BUGS) >= 30
