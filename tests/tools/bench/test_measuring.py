"""The launcher, the microbenchmarks and the counters measure what they say they do."""

import dataclasses
import shutil

import pytest

from generator.config import reader
from generator.config.schema import Config, Hardening
from generator.config.value_types import MIB, host_page_size
from generator.plan.planner import make_plan
from tools.bench import counters, defences, floors, public, redis, workloads
from tools.bench.launcher import GLIBC, Failed, Library
from tools.bench.race import held_to_glibc
from tools.bench.workloads import Pattern, Workload
from tools.host import packages


def test_peak_memory_is_the_programs_own_and_not_pythons(launcher):
    lag = 64 * host_page_size()  # the kernel counts resident pages in batches
    assert launcher.run(GLIBC, ["true"]).peak_bytes < 4 * MIB + lag
    filled = launcher.run(GLIBC, ["dd", "if=/dev/zero", "of=/dev/null", "bs=32M", "count=1"])
    assert 31 * MIB - lag < filled.peak_bytes < 40 * MIB + lag


@pytest.mark.parametrize(
    ("script", "reason"),
    [("echo last words >&2; exit 3", "exit status 3\nlast words"), ("kill -ABRT $$", "Aborted")],
)
def test_a_failed_program_is_explained(launcher, script, reason):
    with pytest.raises(Failed, match=reason):
        launcher.run(GLIBC, ["sh", "-c", script])


def test_a_program_that_hangs_is_given_up_on(launcher):
    with pytest.raises(Failed, match="still running"):
        dataclasses.replace(launcher, timeout=0.1).run(GLIBC, ["sleep", "600"])


def test_a_library_is_preloaded_from_any_path(launcher, temper, tmp_path):
    awkward = shutil.copy(temper.preload[0], tmp_path / "a b:$c.so")
    assert launcher.provides_malloc(Library("awkward", (awkward,)))


def test_a_run_with_other_output_than_glibcs_does_not_count(launcher, temper):
    workload = Workload("echo", lambda _, lib: launcher.run(lib, ["sh", "-c", "echo $LD_PRELOAD"]))
    with pytest.raises(Failed, match="differs"):
        held_to_glibc(launcher, workload)(temper)


@pytest.mark.parametrize("pattern", workloads.PATTERNS, ids=lambda pattern: pattern.name)
def test_a_pattern_keeps_its_blocks_intact_on_temper(launcher, temper, pattern):
    brief = dataclasses.replace(pattern, operations=pattern.operations // 50)
    assert int(brief.run(launcher, temper).output.split()[1]) >= pattern.width


@pytest.mark.parametrize("place", ["heap", "stack", "static"])
@pytest.mark.parametrize("size", [8, MIB])
def test_a_copy_stays_within_its_buffers_on_temper(launcher, temper, place, size):
    assert int(Pattern(f"copy-{place}", 4, size).run(launcher, temper).output.split()[1]) == size


@pytest.mark.full
@pytest.mark.parametrize("name", ["lua-records", "python-json", "sqlite-index"])
def test_a_public_script_prints_the_same_on_temper(launcher, temper, name, tmp_path):
    workload = public.workload(tmp_path, name)
    packages.require(*workload.packages)
    assert held_to_glibc(launcher, workload)(temper).output


def test_memory_per_block_is_its_size_and_a_little(launcher):
    mean_size = 132
    cost = Pattern("small", 1, 100_000).unit_cost(launcher, GLIBC)
    assert mean_size < cost.bytes_per_unit < mean_size + 40


def test_instructions_are_counted_per_pair_and_grow_with_the_wipe(launcher, temper):
    packages.require("valgrind")
    costs = counters.instructions(launcher, [16, 4096], temper).threaded
    assert 20 < costs[16] < 1000
    assert costs[4096] > costs[16] + 4096 / 64


@pytest.mark.parametrize("step", floors.STEPS)
def test_a_floor_grows_with_the_bytes(launcher, step):
    least, most = (floors.nanoseconds(launcher, step, size, GLIBC) for size in floors.SIZES[::2])
    assert 0 < 10 * least < most


def test_a_buffer_that_traps_is_shut_and_opened_in_each_round(launcher):
    packages.require("strace")

    def calls(step):
        command = [str(launcher.tools / "floors"), step, str(floors.BUFFER), "50"]
        workload = Workload(step, lambda runner, library: runner.run(library, command))
        return counters.kernel_work(launcher, workload, GLIBC).memory_calls

    assert calls("trap") - calls("fill") == 2 * 50


def test_each_mapping_and_touched_page_is_counted(launcher):
    packages.require("strace")
    few, many = (
        counters.kernel_work(launcher, Workload("big", Pattern("big-sparse", n, 1).run), GLIBC)
        for n in (10, 30)
    )
    assert many.memory_calls - few.memory_calls == 2 * 20  # an mmap and a munmap for each block
    assert many.faults - few.faults >= 16 * 20


def test_a_servers_latency_is_measured_beside_its_throughput(launcher, temper):
    seen = redis.serve(launcher, "set", temper, requests=3000)
    assert seen.per_second > 0
    assert 0 < seen.median < seen.tail


def test_the_tail_is_the_first_percentile_from_99_9_on():
    steps = [(0, 1), (50, 2), (99.805, 3), (99.902, 4), (100, 5)]
    report = "".join(f"{at:.3f}% <= {ms:.3f} milliseconds\n" for at, ms in steps)
    assert redis.read_service(f"{report}throughput summary: 7.5") == redis.Service(
        7.5, 0.002, 0.004
    )
    with pytest.raises(Failed, match="no percentiles"):
        redis.read_service("")


def test_every_defence_has_a_price():
    sizing = {"slot_quarantine_bytes", "random_slots_bytes", "segment_spread", "on_misuse"}
    sizing |= {"large_guard_divisor", "large_quarantine_bytes", "sample_blocks", "detailed_reports"}
    sizing |= {"forgive_shifts"}  # it decides only what follows a failed check
    switched = {key for keys in defences.SWITCHES.values() for key in keys}
    assert switched | sizing == {field.name for field in dataclasses.fields(Hardening)}


def test_only_defences_that_are_on_are_switched_off():
    assert "random slots" in defences.variants(Config())
    assert "random slots" not in defences.variants(reader.load("light"))
    for variant in defences.variants(Config()).values():
        assert make_plan(variant) != make_plan(Config())
