"""The interleaving checker allows and forbids what the C++ standard does."""

import subprocess
from pathlib import Path

import pytest

from proofs.models import REFUTED, SCHEDULER, programs


@pytest.fixture(scope="module")
def litmus(tmp_path_factory):
    objects = [programs.compiled(s) for s in (*SCHEDULER, "sim/hooks.cc", "sim/verdict.cc")]
    objects.append(programs.compiled(Path(__file__).with_name("litmus.cc"), *programs.WATCHED))
    program = programs.linked(tmp_path_factory.mktemp("litmus") / "litmus", objects)
    return lambda name: subprocess.run([program, name], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(
    ("name", "outcomes"),
    [
        ("message-relaxed", "00 01 10 11"),
        ("message-ordered", "00 01 11"),
        ("message-fenced", "00 01 11"),
        ("store-buffering", "00 01 10 11"),
        ("two-writers", "11 12 21 22"),
        ("coherence", "00 01 11"),
        ("increments", "01 10"),
        ("release-sequence", "00 01"),
        ("publish", "00 01"),
        ("neighbouring-bytes", "00"),
        ("wake-after-store", "00"),
    ],
)
def test_exactly_the_allowed_outcomes_occur(litmus, name, outcomes):
    done = litmus(name)
    assert (done.returncode, done.stdout.split()) == (0, outcomes.split())


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("publish-without-release", "data race"),
        ("publish-without-acquire", "data race"),
        ("plain-beside-atomic", "data race"),
        ("wake-before-store", "deadlock"),
        ("endless-spin", "livelock"),
    ],
)
def test_a_faulty_program_is_refuted(litmus, name, fault):
    done = litmus(name)
    assert done.returncode == REFUTED
    assert done.stdout.startswith(fault)
