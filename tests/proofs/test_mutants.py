"""Wrong edits are made of code alone, and `prove --mutants` tries them."""

import pytest

from generator import paths
from proofs.prover import mutants
from proofs.prover.edits import edits


@pytest.mark.parametrize(
    ("line", "made"),
    [
        ("  if (a < b) return;", {"  if (a <= b) return;"}),
        ("  cell->load<kAcquire>();  // a < 1", {"  cell->load<kRelaxed>();"}),
        ("  count++;", {";"}),
        ("  const size_t n = m;", {"  const uint32_t n = m;", "  const uint16_t n = m;"}),
        ('  return !say("1 < 2", 7);', {'  return say("1 < 2", 7);', '  return !say("1 < 2", 8);'}),
        ("  Locked<Slot*, Os>& lock, uint16_t n2", set()),
    ],
)
def test_edits(line, made):
    assert {after for _, after in edits(line)} == made


def test_each_harmless_edit_can_still_be_made():
    assert mutants.harmless()
    for file, before, after in mutants.harmless():
        lines = (paths.RUNTIME / file).read_text().splitlines()
        made = {new.strip() for line in lines if line.strip() == before for _, new in edits(line)}
        assert after in made, (file, before)


@pytest.mark.full
def test_a_few_mutants_are_each_shown_with_their_verdict(cli, tmp_path):
    done = cli("prove", "--config", "paper", "--mutants", "2", "--build-dir", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("\n         + ") == 2
    assert "of 2 edits caught, with seed 1" in done.stdout
