"""Any valid config builds and works: the extremes, and a seeded sample of the rest."""

import re
import signal
import subprocess
from pathlib import Path

import pytest

from generator.config import reader
from generator.config.schema import keys
from generator.config.value_types import Count, Size, SizeClasses, Switch
from tools.build import builder
from tools.host import packages

from . import strategies

OFF = {
    **{key.path: False for key in keys() if isinstance(key.kind, Switch) and key.default},
    "hardening.guard_interval": 0,
    "hardening.quarantine_length": 0,
    "hardening.slot_quarantine_length": 0,
    "hardening.random_slots": 0,
    "hardening.large_quarantine_length": 0,
    "hardening.sized_free": "off",
    "hardening.on_misuse": "ignore",
    "cache.length": 0,
}
NUMBERS = [k for k in keys() if isinstance(k.kind, Count | Size) and k.section != "target"]
FEW_CLASSES = {"heap.size_classes": [16, 48, 1024, 20000]}
EXTREMES = {
    "one class, one arena, musl": {
        "heap.size_classes": [16],
        "heap.arenas": 1,
        "target.libc": "musl",
    },
    "254 classes, 64 arenas": {"heap.size_classes": list(range(16, 4080, 16)), "heap.arenas": 64},
    "64KiB pages, a prefix": {"target.page_size": 65536, "symbol_prefix": "acme_"} | FEW_CLASSES,
    "every defence off": OFF | FEW_CLASSES,
    "every number least": {key.path: key.kind.low for key in NUMBERS} | FEW_CLASSES,
    "every number most": {key.path: key.kind.high for key in NUMBERS}
    | {"heap.size_classes": [16, 4096, SizeClasses().largest]},
}


def exercise(chosen, folder):
    config = reader.loads(strategies.text_of(chosen))
    build, program = builder.build(config, folder), folder / "exercise"
    hardening = config.hardening
    macros = {
        "PREFIX": config.symbol_prefix,
        "THREADS": min(config.heap.arenas, 64) + 2,
        "ZEROED": int(hardening.wipe_on_free),
        "CLASSES": ",".join(map(str, config.heap.size_classes)),
    }
    packages.require("g++")
    compiler = "musl-gcc" if config.target.libc == "musl" else "gcc"
    options = [f"-D{name}={value}" for name, value in macros.items()]
    options += ["-fno-builtin", "-pthread", "-include", build.header, f"-Wl,-rpath,{folder}"]
    source = Path(__file__).with_name("exercise.c")
    subprocess.run([compiler, *options, source, build.shared, "-o", program], check=True)

    def run(*arguments):
        return subprocess.run([program, *arguments], capture_output=True, text=True, timeout=300)

    done = run()
    assert (done.returncode, done.stderr) == (0, "")
    assert reader.loads(done.stdout) == config

    aborts = hardening.on_misuse == "abort"
    twice = run("double-free")
    assert twice.returncode == (-signal.SIGABRT if aborts else 0)
    assert ("double free of 0x" in twice.stderr) == aborts
    if aborts:
        assert run("overflow").returncode == (-signal.SIGABRT if hardening.canaries else 0)


@pytest.mark.parametrize("name", EXTREMES)
def test_an_extreme_config_builds_and_works(name, tmp_path):
    exercise(EXTREMES[name], tmp_path)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.full) for seed in range(4, 32))]
)
def test_a_random_config_builds_and_works(seed, tmp_path):
    exercise(strategies.native_sample(seed), tmp_path)


@pytest.mark.full
@pytest.mark.parametrize("path", OFF)
def test_each_defence_can_be_off_alone(path, tmp_path):
    exercise({path: OFF[path]} | FEW_CLASSES, tmp_path)


def test_no_hot_path_divides(variant, built):
    build = built(variant)
    packages.require("binutils")
    listing = subprocess.check_output(["objdump", "-dC", build.shared], text=True)
    functions = re.findall(r"^\w+ <(.*)>:\n((?:.+\n)+)", listing, re.MULTILINE)
    entries = [build.config.symbol_prefix + name for name in ("malloc", "calloc", "free")]
    hot = [(name, code) for name, code in functions if name in entries or "FastPaths<" in name]
    assert len(hot) > len(entries)
    assert not [name for name, code in hot if re.search(r"\t[isu]?div", code)]
