"""Compiles this folder's programs and runs them."""

import os
import resource
import subprocess
from pathlib import Path

import pytest

from generator.config import reader
from tools.build import builder
from tools.host import packages

HERE = Path(__file__).resolve().parent


@pytest.fixture(scope="session")
def default(built):
    return built("default")


@pytest.fixture(scope="session")
def musl(default):
    config = reader.loads('[target]\nlibc = "musl"\n')
    packages.require("musl-tools")
    return builder.build(config, default.directory.with_name("musl"))


@pytest.fixture(scope="session")
def compiled(default, tmp_path_factory):
    """compiled("workload.c", "-static") is the executable or library; each is made once."""
    packages.require("g++")
    folder = tmp_path_factory.mktemp("linking")
    made = {}

    def compile_once(source, *options, compiler=None):
        compiler = compiler or ("gcc" if source.endswith(".c") else "g++")
        key = (compiler, source, options)
        if key not in made:
            output = folder / f"{Path(source).stem}-{len(made)}"
            flags = ["-D_GNU_SOURCE", "-fno-builtin", "-pthread", f"-I{default.include_dir}"]
            command = [compiler, *flags, *default.toolchain.warnings, HERE / source, *options]
            done = subprocess.run([*command, "-o", output], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            made[key] = output
        return made[key]

    return compile_once


@pytest.fixture(scope="session")
def run():
    """run(program, ..., preload=[library]) must end with `status`; gives all that it printed."""

    def run_program(*command, preload=(), status=0, **environment):
        done = subprocess.run(
            command,
            env=os.environ | environment | {"LD_PRELOAD": " ".join(map(str, preload))},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CORE, (0, 0)),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
        )
        assert done.returncode == status, done.stdout
        return done.stdout

    return run_program
