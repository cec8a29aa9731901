import dataclasses
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from generator import paths
from generator.config import reader
from generator.config.schema import Config
from tools.build import toolchain
from tools.host import packages
from tools.tune import advice, outcome, profile
from tools.tune.profile import Profile, Row
from tools.tune.workload import Cost

HERE = Path(__file__).parent
SAMPLE = HERE / "profile-v1.json"
REAL = {
    "sqlite3": ("sqlite3", ["sqlite3", ":memory:", f".read '{HERE / 'ledger.sql'}'"]),
    "lua": ("lua5.4", ["lua5.4", HERE / "words.lua"]),
    "python": ("python3", ["env", "PYTHONMALLOC=malloc", sys.executable, HERE / "syntax_trees.py"]),
}


@pytest.fixture(scope="module")
def build_dir(tmp_path_factory):
    """Shared, so that the recorder is built once."""
    return tmp_path_factory.mktemp("tune")


@pytest.fixture
def tune(cli, build_dir, tmp_path):
    def run(*arguments, **options):
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        if "--config" not in arguments:  # config/config.toml is the user's to edit
            arguments = ("--config", "default", *arguments)
        return cli("tune", "--build-dir", build_dir, *arguments, cwd=tmp_path, **options)

    return run


def succeeded(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.parametrize("name", REAL)
def test_class_waste_falls_by_half_on_a_real_program(name, tune, build_dir, tmp_path):
    package, command = REAL[name]
    packages.require(package)
    succeeded(tune("--runs", "0", "--", *command))
    recorded, tuned = profile.read(build_dir / "profile.json"), reader.load(tmp_path / "tuned.toml")
    assert len(tuned.heap.size_classes) == len(Config().heap.size_classes)
    assert 2 * advice.avoidable_waste(tuned, recorded) < advice.avoidable_waste(Config(), recorded)


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    program = tmp_path_factory.mktemp("family") / "family"
    compiler = toolchain.find(Config()).cxx
    options = ("-std=c++20", "-fno-builtin", "-pthread")
    subprocess.run([*compiler, *options, HERE / "family.cc", "-o", program], check=True)
    return program


def test_threads_forks_and_children_are_recorded_and_contents_are_not(family, tune, build_dir):
    succeeded(tune("--runs", "0", "--", family))
    recorded = profile.read(build_dir / "profile.json")
    rows = {row.size: row for row in recorded.rows}
    assert rows[5008] == Row(5008, allocations=300, at_peak=300, most_live=300)  # three threads
    assert rows[6008].allocations == 200  # a fork that ends with _exit
    assert rows[7008].allocations == 400  # a child that is killed after exec
    assert rows[8008] == Row(8008, allocations=50, at_peak=0, most_live=1)  # never live together
    assert (recorded.processes, recorded.threads, recorded.oversize) == (3, 4, 1)
    assert "secret" not in (build_dir / "profile.json").read_text()


def test_before_and_after_are_measured_on_the_same_input(tune, tmp_path):
    # 4,100 bytes just miss a class, and lose a fifth of the next.
    script = "import sys; kept = [b'x' * 4100 for _ in range(int(input()))]; print(len(kept))"
    done = succeeded(tune("--runs", "2", "--", sys.executable, "-c", script, input="10000\n"))
    assert done.stdout.count("10000\n") == 1
    assert float(re.search(r"peak RSS, median of 2 .* (\S+)%", done.stdout)[1]) < -5
    assert done.stdout.endswith("\ngain: peak RSS was lower in every run\n")


@pytest.mark.parametrize(
    ("after", "verdict"),
    [
        ((80, 90), "gain: "),
        ((90, 105), "no gain in peak RSS"),
        ((120, 130), "no gain: peak RSS was higher"),
    ],
)
def test_a_gain_is_claimed_only_when_every_run_shows_it(after, verdict):
    costs = [[Cost(1.0, peak << 20) for peak in peaks] for peaks in ((100, 110), after)]
    text = outcome.summary(Config(), Config(), profile.read(SAMPLE), *costs)
    assert text.splitlines()[-1].startswith(verdict)


def test_a_config_that_fits_already_is_left_at_that(tune, tmp_path):
    succeeded(tune("--profile", SAMPLE))
    done = succeeded(tune("--profile", SAMPLE, "--config", "tuned.toml", "--output", "again.toml"))
    assert "no gain" in done.stdout
    assert not (tmp_path / "again.toml").exists()


@pytest.mark.parametrize("preset", reader.preset_names())
def test_the_written_config_extends_the_start_and_keeps_its_defences(preset, tmp_path):
    start = reader.load(preset)
    tuned = advice.advise(start, profile.read(SAMPLE))
    text = advice.config_text(start, tuned, preset)
    assert reader.loads(text) == tuned
    assert len(text.splitlines()) <= 14
    assert dataclasses.replace(tuned, heap=start.heap, cache=start.cache) == start
    assert tuned.heap.size_classes[-1] == start.heap.size_classes[-1]


def test_busy_threads_get_arenas_and_longer_caches():
    busy = Profile(1, 1, 12, 0, (Row(64, 10**6, 10**5, 10**5),))
    quiet = Profile(1, 1, 1, 0, (Row(64, 10**6, 3, 3),))
    many, one = (advice.advise(Config(), each) for each in (busy, quiet))
    assert (many.heap.arenas, one.heap.arenas) == (12, 1)
    assert one.cache.length < Config().cache.length < many.cache.length


def test_profiles_are_merged_and_the_start_is_found_from_the_output(tune, tmp_path):
    (tmp_path / 'a "b".toml').write_text('extends = "light"\nname = "acme"\n')
    other = Profile(1, 1, 2, 0, (Row(33_000, 500, 500, 500),))
    (tmp_path / "other.json").write_text(profile.to_text(other))
    sources = ("--config", 'a "b".toml', "--profile", SAMPLE, "--profile", "other.json")
    succeeded(
        tune(*sources, "--classes", "40", "--output", "out/t.toml", "--save-profile", "m.json")
    )
    tuned = reader.load(tmp_path / "out/t.toml")
    assert (tuned.name, len(tuned.heap.size_classes)) == ("acme", 40)
    assert 33_008 in tuned.heap.size_classes
    assert profile.read(tmp_path / "m.json") == profile.merge([profile.read(SAMPLE), other])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--output", "mine.toml", "--", "touch", "ran"], "mine.toml exists"),
        (["--save-profile", "mine.toml", "--", "touch", "ran"], "mine.toml exists"),
        (
            ["--config", "mine.toml", "--output", "mine.toml", "--force", "--", "true"],
            "another file",
        ),
        (["--profile", "mine.toml", "--", "touch", "ran"], "mine.toml: damaged, or not a profile"),
        (["--classes", "3", "--", "touch", "ran"], "badly served"),
        (["--classes", "999", "--", "touch", "ran"], "too many"),
        (["--", "no-such-program"], "no such program"),
        ([], "no program to run"),
    ],
)
def test_a_bad_request_is_refused_before_anything_runs_or_changes(arguments, cause, tune, tmp_path):
    (tmp_path / "mine.toml").write_text("# mine\n")
    done = tune(*arguments)
    assert done.returncode == 2
    assert cause in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"mine.toml": "# mine\n"}


def test_a_program_that_fails_gives_no_config_but_its_profile_is_kept(tune, build_dir, tmp_path):
    done = tune("--", "ls", "missing")
    assert done.returncode == 1
    assert "ls ended with exit status 2" in done.stderr
    assert profile.read(build_dir / "failed-profile.json").allocations
    assert not list(tmp_path.iterdir())


def test_an_interruption_ends_the_program_and_leaves_nothing(build_dir, tmp_path):
    command = [sys.executable, paths.ROOT / "configure.py", "tune", "--build-dir", build_dir]
    command += ["--config", "default", "--", "sh", "-c", "echo $$; exec sleep 600"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        program = int(process.stdout.readline())
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 128 + signal.SIGINT
    with pytest.raises(ProcessLookupError):
        os.kill(program, 0)
    assert not [*tmp_path.iterdir(), *build_dir.rglob("*.counts")]
