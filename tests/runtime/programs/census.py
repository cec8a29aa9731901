"""How many allocations Temper really served: a program may well bring an allocator of its own."""

import dataclasses
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from generator.config.schema import Config
from tools.bench.launcher import Library
from tools.build import toolchain


def compile_shim(source, folder):
    """A library to preload, which needs libc alone."""
    shim = folder / f"{source.stem}.so"
    flags = ["-std=c++20", "-O1", "-fno-builtin", "-fno-threadsafe-statics", "-fPIC", "-shared"]
    compiler = toolchain.find(Config()).cxx
    subprocess.run([*compiler, *flags, "-Wl,--as-needed", source, "-o", shim, "-ldl"], check=True)
    return shim


def counts(folder):
    """What the shim has counted in the folder, for each executable."""
    files = folder.iterdir()
    return Counter({file.name: int.from_bytes(file.read_bytes(), sys.byteorder) for file in files})


class Census:
    def __init__(self, folder):
        self.shim = compile_shim(Path(__file__).with_suffix(".cc"), folder)

    def take(self, run, launcher, library):
        """What run(launcher, library) returns, and the count for each executable that it ran."""
        with tempfile.TemporaryDirectory() as folder:
            environment = {**launcher.environment, "TEMPER_CENSUS": folder}
            result = run(
                dataclasses.replace(launcher, environment=environment),
                Library(library.name, (self.shim, *library.preload)),
            )
            return result, counts(Path(folder))
