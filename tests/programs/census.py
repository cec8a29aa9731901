"""How many allocations Temper really served: a program may well bring an allocator of its own."""

import dataclasses
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from generator.bench.launcher import Library


class Census:
    def __init__(self, toolchain, folder):
        self.shim = folder / "census.so"
        source = Path(__file__).with_suffix(".cc")
        flags = ["-std=c++20", "-O1", "-fno-builtin", "-fPIC", "-shared", "-Wl,--as-needed"]
        subprocess.run([*toolchain.cxx, *flags, source, "-o", self.shim, "-ldl"], check=True)

    def take(self, run, launcher, library):
        """What run(launcher, library) returns, and the count for each executable that it ran."""
        with tempfile.TemporaryDirectory() as folder:
            environment = {**launcher.environment, "TEMPER_CENSUS": folder}
            result = run(
                dataclasses.replace(launcher, environment=environment),
                Library(library.name, (self.shim, *library.preload)),
            )
            files = Path(folder).iterdir()
            counts = {file.name: int.from_bytes(file.read_bytes(), sys.byteorder) for file in files}
        return result, Counter(counts)
