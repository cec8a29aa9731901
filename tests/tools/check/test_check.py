import argparse
import json
import re
import shutil
import subprocess

import pytest

from generator import paths
from generator.config import reader
from generator.config.schema import Config
from tools.build import toolchain
from tools.check import checker, command

NEEDS_SLABS_OF_SEVERAL_PAGES = pytest.mark.skipif(
    Config().heap.slab_size <= Config().target.page_size, reason="a slab is one page already"
)


@pytest.fixture(scope="module")
def program():
    return checker.build(Config())


@pytest.fixture
def check(program, tmp_path):
    """check(config, library) gives the finished process, with its findings if it got that far."""

    def run(config, library):
        record = tmp_path / "result.json"
        words = [program, config, library, "--json", record]
        done = subprocess.run(words, capture_output=True, text=True, timeout=600)
        done.findings = json.loads(record.read_text())["findings"] if record.exists() else []
        return done

    return run


def with_status(done, status, source="probe"):
    return {f["key"] for f in done.findings if (f["status"], f["source"]) == (status, source)}


def write_config(folder, text):
    path = folder / "product.toml"
    path.write_text(text + "\n")
    return path


def run_command(config, built, cli, folder):
    done = cli(
        "check", "--config", config, "--library", built(config).shared, "--build-dir", folder
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_checker_includes_nothing_from_the_runtime_or_the_generator():
    for source in (*checker.SOURCES.glob("*.cc"), *checker.SOURCES.glob("*.h")):
        for name in re.findall(r'#include "(.*)"', source.read_text()):
            assert (checker.SOURCES / name).resolve(strict=True).parent == checker.SOURCES


def test_a_library_matches_its_own_config(variant, built, cli, tmp_path):
    done = run_command(variant, built, cli, tmp_path)
    if variant in reader.preset_names():
        assert " 0 skipped" in done.stdout


def test_a_musl_library_is_probed_like_any_other(built, cli, tmp_path):
    config = write_config(tmp_path, 'target.libc = "musl"')
    skipped = re.findall(r"^skipped +(\S+)", run_command(config, built, cli, tmp_path).stdout, re.M)
    assert skipped == ["hardening.checked_writes", "hardening.explain_faults"]
    options = ("--library", built(config).shared, "--build-dir", tmp_path)
    assert cli("check", "--config", "light", *options).returncode == 1
    findings = json.loads((tmp_path / "check.json").read_text())["findings"]
    failed = {(f["key"], f["source"]) for f in findings if f["status"] == "failed"}
    assert {("hardening.wipe_on_free", "probe"), ("target.libc", "label")} <= failed


FORGIVEN = 'extends = "light"\nheap.arenas\xa0= 4\n[heap]\nsize_classes.per_doubling = 4\n'
FORGIVEN += "size_classes.extra = [9216, 1152, 2304, 4608]\n\x1a"


def test_the_command_takes_whatever_text_build_takes_even_from_a_pipe(built, cli, tmp_path):
    options = ("--library", built("light").shared, "--build-dir", tmp_path)
    done = cli("check", "--config", "/dev/stdin", *options, input=FORGIVEN)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_line_given_for_the_device_works_with_only_the_files_named(built, cli, tmp_path):
    (tmp_path / "base.toml").write_text(FORGIVEN)
    config, library = write_config(tmp_path, 'extends = "base.toml"'), built("light").shared
    options = ("--config", config, "--library", library, "--build-dir", tmp_path / "out")
    copy, line = cli("check", "--build-only", *options).stdout.splitlines()
    (device := tmp_path / "device").mkdir()
    for file in re.findall(r"/[^\s,]+", copy):
        shutil.copy(file, device)
    assert subprocess.run(line.split(), cwd=device).returncode == 0


def test_the_checker_alone_takes_a_preset_in_any_case_and_values_in_quotes(built, check, tmp_path):
    text = 'extends = " LIGHT"\nheap.arenas = "4"\nhardening.canaries = "True"'
    done = check(write_config(tmp_path, text), built("light").shared)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("preset", "setting", "also"),
    [
        ("default", "heap.size_classes = { per_doubling = 8 }", None),
        ("default", "heap.size_classes = { extra = [1152, 2304, 4096, 4608] }", None),
        ("default", "heap.arenas = 3", None),
        ("default", "heap.arenas = 13", None),
        ("default", 'heap.slab_size = "512KiB"', None),
        ("default", 'target.page_size = "32KiB"', None),
        pytest.param("default", "heap.slab_slots = 1", None, marks=NEEDS_SLABS_OF_SEVERAL_PAGES),
        ("default", "cache.length = 0", None),
        ("default", "hardening.guard_interval = 0", None),
        ("default", "hardening.guard_interval = 3", None),
        ("default", "hardening.quarantine_length = 3", None),
        ("default", "hardening.quarantine_random = 5", "hardening.quarantine_length"),
        ("default", "hardening.seal_empty_slabs = false", None),
        ("default", "hardening.slot_quarantine_length = 3", None),
        ("default", "hardening.slot_quarantine_bytes = 16", "hardening.slot_quarantine_length"),
        ("default", "hardening.slot_quarantine_random = true", "hardening.slot_quarantine_length"),
        ("default", "hardening.random_slots = 2", None),
        ("default", "hardening.random_segments = false", None),
        ("default", 'hardening.segment_spread = "1TiB"', None),
        ("default", "hardening.sample_interval = 0", None),
        ("default", "hardening.sample_interval = 100", None),
        ("default", "hardening.canaries = false", None),
        ("default", "hardening.secret_canaries = false", None),
        ("default", "hardening.exact_canaries = false", None),
        ("default", "hardening.wipe_on_free = false", None),
        ("default", "hardening.check_on_allocate = false", None),
        ("default", 'hardening.sized_free = "exact"', None),
        ("default", "hardening.kind_mismatch = true", None),
        ("default", "hardening.large_guards = false", None),
        ("default", "hardening.large_guard_divisor = 1", None),
        ("default", "hardening.large_quarantine_length = 3", None),
        ("default", "hardening.large_quarantine_random = 16", None),
        ("default", "hardening.freeze_tables = false", None),
        ("default", 'hardening.on_misuse = "ignore"', None),
        ("default", "hardening.checked_writes = false", None),
        ("default", "hardening.checked_reads = false", None),
        ("default", 'hardening.exit_check = "off"', None),
        ("default", 'hardening.exit_check = "whole"', None),
        ("default", "hardening.detailed_reports = false", None),
        ("default", "hardening.explain_faults = false", None),
        ("strict", 'hardening.exit_check = "bounded"', None),
        ("light", "hardening.checked_writes = true", None),
        ("light", "hardening.checked_reads = true", None),
        ("light", 'hardening.exit_check = "bounded"', None),
        ("light", "hardening.explain_faults = true", None),
        ("light", "hardening.wipe_on_free = true", None),
        ("light", "hardening.quarantine_length = 1", None),
        ("light", "hardening.seal_empty_slabs = true", None),
        ("paper", "cache.length = 8", None),
        ("paper", "hardening.slot_quarantine_length = 1", None),
        ("paper", "hardening.random_slots = 2", None),
        ("paper", "hardening.random_segments = true", None),
        ("paper", "hardening.secret_canaries = true", None),
        ("paper", "hardening.exact_canaries = true", None),
        ("paper", 'hardening.sized_free = "class"', None),
        ("paper", "hardening.large_guards = true", None),
        ("paper", "hardening.large_quarantine_length = 1", None),
        ("paper", 'hardening.on_misuse = "abort"', None),
    ],
)
def test_behaviour_alone_gives_away_a_difference(preset, setting, also, built, check, tmp_path):
    key = setting.split()[0]
    done = check(write_config(tmp_path, f'extends = "{preset}"\n{setting}'), built(preset).shared)
    assert done.returncode == 1, done.stdout + done.stderr
    assert (also or key) in with_status(done, "failed"), done.stdout
    assert with_status(done, "failed", "label") == {key}
    assert f"FAILED   {key}\n" in done.stdout


def test_a_forged_label_does_not_pass(built, check, tmp_path):
    forged = tmp_path / "libforged.so"
    honest = built("default").shared.read_bytes()
    forged.write_bytes(honest.replace(b"kind_mismatch = false", b"kind_mismatch = true "))
    done = check(write_config(tmp_path, "hardening.kind_mismatch = true"), forged)
    assert with_status(done, "ok", "label") == {"label"}
    assert (done.returncode, with_status(done, "failed")) == (1, {"hardening.kind_mismatch"})


def test_a_key_that_no_probe_sees_is_named_by_the_label(built, check, tmp_path):
    done = check(write_config(tmp_path, "heap.mapping_budget = 12345"), built("default").shared)
    assert (done.returncode, with_status(done, "failed")) == (1, set())
    assert with_status(done, "failed", "label") == {"heap.mapping_budget"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_reads_as_the_generator_reads_it(encoding, built, check, tmp_path):
    paper = built("paper")
    classes = ", ".join(map(str, reversed(paper.config.heap.size_classes)))
    (tmp_path / "base").mkdir()
    write_config(tmp_path / "base", 'extends = "paper"\nheap.arenas = 9')
    text = (
        f'# caf\xe9\r\nextends = "base/product.toml"\r\n[heap]\r\nsize_classes = [{classes}]\r\n'
        f"arenas = {paper.config.heap.arenas}\r\n"
        f'slab_size = "{paper.config.heap.slab_size // 1024} kB"'
    )
    config = tmp_path / "saved.toml"
    config.write_bytes(text.encode(encoding))
    assert reader.load(config) == paper.config
    done = check(config, paper.shared)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("heap.arenaz = 2", "product.toml: heap.arenaz: no such key"),
        ("heap.size_classes = [24]", "multiples of 16"),
        ("heap.arenas = ", "product.toml"),
        ("heap.segment_size = 0", "heap.segment_size: cannot be 0"),
        ('extends = "product.toml"', "cycle"),
        ('symbol_prefix = "acme_"', "does not export acme_malloc"),
    ],
)
def test_a_config_that_cannot_be_checked_is_refused(text, cause, built, check, tmp_path):
    done = check(write_config(tmp_path, text), built("default").shared)
    assert done.returncode == 2
    assert cause in done.stderr


def test_a_file_that_is_no_library_is_refused(check):
    done = check("default", __file__)
    assert done.returncode == 2
    assert "test_check.py: cannot be checked" in done.stderr


def test_the_command_leaves_the_checker_and_its_result_in_the_build_folder(built, cli, tmp_path):
    options = ("--library", built("light").shared, "--build-dir", tmp_path)
    for preset, status in (("light", 0), ("small", 1)):
        done = cli("check", "--config", preset, *options)
        assert done.returncode == status, done.stdout + done.stderr
        assert json.loads((tmp_path / "check.json").read_text())["passed"] == (status == 0)
    assert subprocess.run([tmp_path / checker.NAME, "--help"]).returncode == 0


def test_a_library_for_another_machine_matches_there(foreign_variant, built, cli, tmp_path):
    run_command(foreign_variant, built, cli, tmp_path)


@pytest.mark.full
@pytest.mark.parametrize("preset", [name for name in paths.presets() if name.startswith("arm64")])
def test_an_arm64_preset_matches_on_its_own_kernel(preset, built, cli, tmp_path):
    run_command(preset, built, cli, tmp_path)


@pytest.mark.full
def test_an_x86_library_that_cannot_load_here_is_probed_under_qemu(built, tmp_path, monkeypatch):
    config = write_config(tmp_path, '[target]\narch = "x86_64"\npage_size = "4KiB"')
    options = {"config": [str(config)], "library": built(config).shared, "build_dir": tmp_path}
    monkeypatch.setattr(toolchain, "loads_here", lambda _: False)
    assert command.run(argparse.Namespace(**options, build_only=False)) == 0


@pytest.mark.full
def test_a_page_size_that_no_kernel_has_is_probed_on_the_next_smaller(built, cli, tmp_path):
    config = write_config(tmp_path, '[target]\narch = "aarch64"\npage_size = "8KiB"')
    run_command(config, built, cli, tmp_path)


@pytest.mark.full
@pytest.mark.parametrize(
    "text",
    [
        'symbol_prefix = "acme_"\nheap.arenas = 64\nheap.size_classes = [48]',
        'heap.size_classes = ["64KiB", "1MiB"]\nhardening.guard_interval = 1024',
        'target.page_size = "64KiB"\nheap.slab_size = "4KiB"\nhardening.guard_interval = 3\n'
        "hardening.quarantine_random = 7\nhardening.slot_quarantine_random = true",
        "[hardening]\nguard_interval = 0\ncanaries = false\nfreeze_tables = false\n"
        "check_on_allocate = false\nrandom_segments = false\nlarge_guards = false",
        'target.libc = "musl"\nheap.segment_size = "64MiB"\nhardening.guard_interval = 300',
        'target.page_size = "64KiB"\nheap.size_classes = { max = "1MiB" }\n'
        "hardening.guard_interval = 1024",
        'heap.slab_size = "16KiB"\ncache.bytes = "256KiB"\nhardening.quarantine_random = 1024',
    ],
    ids=["private", "huge-classes", "large-pages", "bare", "musl", "long-segments", "wide-cache"],
)
def test_an_unusual_library_matches_its_own_config(text, built, cli, tmp_path):
    run_command(write_config(tmp_path, text), built, cli, tmp_path)
