"""Long and failing runs on the simulated OS, against the specification, under ASan and UBSan."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from generator.config import reader
from proofs.models import programs
from proofs.models.plans import Scale, tiny_header
from tools.host import files

SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
SOURCES = (Path(__file__).with_name("workloads.cc"), *programs.SIMULATION)
ROOMY = Scale(
    classes=(16, 32, 48, 128, 192),
    segment=1024,
    segments=64,
    arenas=2,
    cached=4,
    quarantine=2,
    large_quarantine_bytes=1536,
    retained=2048,
    metadata_step=256,
    placement_attempts=4,
)
# Its pages are twice the kernel's, and it runs out of mappings.
CRAMPED = replace(ROOMY, page=128, slab=128, segment=2048, mapping_budget=48)
REAL, ABSENT, FAKE = range(3)


def slow(*values):
    return pytest.param(values, marks=pytest.mark.full, id=values[0])


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(("default", ROOMY), id="default"),
        pytest.param(("default", CRAMPED), id="cramped"),
        slow("strict", CRAMPED),
        slow("light", CRAMPED),
        slow("paper", ROOMY),
        slow("small", CRAMPED),
    ],
)
def workload(request, tmp_path_factory):
    preset, scale = request.param
    folder = tmp_path_factory.mktemp(preset)
    files.write(folder / "plan.h", tiny_header(reader.load(preset), scale))

    def build(source):
        return programs.compiled(source, *SANITIZERS, plan=folder, compiler="g++")

    with ThreadPoolExecutor(2) as pool:
        objects = list(pool.map(build, ("sim/subject.cc", "spec/specification.cc", *SOURCES)))
    program = programs.linked(folder / "workloads", objects, *SANITIZERS, compiler="g++")

    def run(**options):
        words = [f"{name}={value}" for name, value in options.items()]
        done = subprocess.run([program, *words], capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return {word.split("=")[0]: int(word.split("=")[1]) for word in done.stdout.split()}

    return run


@pytest.mark.parametrize("markers", [REAL, ABSENT])
def test_the_heap_survives_a_failure_at_every_system_call(workload, markers):
    counts = workload(seed=1, operations=40, pages=512, markers=markers, every_fault=1)
    assert counts["refusals"] >= 3 * counts["calls"] > 0
    assert counts["failed_requests"] > 0


@pytest.mark.parametrize("markers", [REAL, ABSENT, FAKE])
def test_random_operations_agree_with_the_reference_model(workload, markers):
    counts = workload(
        seed=markers, operations=2000, pages=4096, markers=markers, single_threaded=markers // 2
    )
    assert counts["calls"] > 0
    assert counts["failed_requests"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_random_failures_leave_the_heap_whole(workload, seed):
    counts = workload(seed=seed, operations=3000, pages=1024, one_in=8)
    assert counts["failed_requests"] > 0


def test_the_heap_stays_whole_as_memory_runs_out_and_returns(workload):
    counts = workload(seed=1, operations=4000, pages=512)
    assert 0 < counts["failed_requests"] < 2000


@pytest.mark.parametrize("one_in", [0, 16])
def test_the_heap_stays_whole_in_a_locked_program_that_keeps_its_pages(workload, one_in):
    assert workload(seed=2, operations=2000, pages=4096, real_time=1, one_in=one_in)["calls"] > 0
