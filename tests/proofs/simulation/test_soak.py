"""The core on real threads and the real kernel, under the sanitizers."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from generator import paths
from generator.config import reader
from proofs.models import programs
from proofs.models.plans import Scale, tiny_header
from tools.host import files

PAGE = os.sysconf("SC_PAGE_SIZE")
SCALE = Scale(
    classes=(32, 64, 256, 2048, 8192),
    segment=64 * PAGE,
    segments=256,
    arenas=2,
    busy_arenas=2,
    page=PAGE,
    slab=PAGE,
    cached=8,
    quarantine=4,
    retained=32 * PAGE,
    metadata_step=16 * PAGE,
    placement_attempts=8,
)
THREAD, ADDRESS = "thread", "address,undefined"


def skip_unless_sanitizers_start(flags, folder):
    """A sanitizer knows only some address layouts, and ARM64 kernels have many."""
    (folder / "empty.cc").write_text("int main() {}\n")
    objects = [programs.compiled(folder / "empty.cc", *flags, compiler="g++")]
    empty = programs.linked(folder / "empty", objects, *flags, compiler="g++")
    done = subprocess.run([empty], capture_output=True, text=True, timeout=600)
    if done.returncode:
        pytest.skip(f"{flags[0]} cannot run an empty program here: {done.stderr.strip()}")


@pytest.mark.parametrize(
    ("preset", "sanitizers"),
    [
        ("default", THREAD),
        pytest.param("default", ADDRESS, marks=pytest.mark.full),
        pytest.param("strict", THREAD, marks=pytest.mark.full),
        pytest.param("light", THREAD, marks=pytest.mark.full),
        pytest.param("paper", THREAD, marks=pytest.mark.full),
    ],
)
def test_threads_that_pass_blocks_around_raise_no_report(tmp_path, preset, sanitizers):
    flags = (f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all")
    skip_unless_sanitizers_start(flags, tmp_path)
    files.write(tmp_path / "plan.h", tiny_header(reader.load(preset), SCALE))
    sources = [Path(__file__).with_name("soak.cc"), *sorted(paths.RUNTIME.glob("os/*.cc"))]

    def build(source):
        return programs.compiled(source, *flags, plan=tmp_path, compiler="g++")

    with ThreadPoolExecutor(2) as pool:
        objects = list(pool.map(build, sources))
    program = programs.linked(tmp_path / "soak", objects, *flags, compiler="g++")
    done = subprocess.run([program], capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "0 blocks left\n")
