"""The simulated OS answers as the real kernel does."""

import subprocess
from pathlib import Path

import pytest

from generator import paths
from proofs.models import programs

SOURCES = (
    *(Path(__file__).with_name("kernel_twin.cc"), paths.RUNTIME / "os/linux_memory.cc"),
    *("sim/machine.cc", "sim/simulated_os.cc", "sim/verdict.cc"),
)


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    objects = [programs.compiled(source) for source in SOURCES]
    return programs.linked(tmp_path_factory.mktemp("twin") / "twin", objects)


@pytest.mark.parametrize("seed", range(3))
def test_the_same_calls_give_the_same_answers_and_the_same_pages(twin, seed):
    command = [twin, f"seed={seed}", "sequences=300"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    moves, failures = map(int, done.stdout.split())
    assert moves > 100
    assert failures > 100
