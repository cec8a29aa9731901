"""Compiles the benchmark's own programs."""

import hashlib
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from generator.errors import ToolError
from tools.build.toolchain import Toolchain
from tools.host import files

SOURCES = Path(__file__).resolve().parent

# Without -fno-builtin, compilers drop malloc and free pairs and turn malloc and memset into calloc.
# Some compilers fortify by default, and libc would then stop bugs in the allocator's place.
# With --as-needed, programs that use libc alone do not load libstdc++.
_FLAGS = (
    "-std=c++20",
    "-O2",
    "-fno-builtin",
    "-U_FORTIFY_SOURCE",
    "-fsized-deallocation",
    "-pthread",
    "-Wl,--as-needed",
)


def build(toolchain: Toolchain) -> Path:
    """The folder that holds one program for each C++ file beside this one."""
    compiler = (*toolchain.cxx, *_FLAGS, *toolchain.warnings)
    sources = sorted(SOURCES.glob("*.cc"))
    texts = [path.read_text() for path in (*sources, *sorted(SOURCES.glob("*.h")))]
    identity = hashlib.sha256(repr((compiler, toolchain.version, texts)).encode()).hexdigest()
    folder = files.cache_dir("bench", identity[:16])

    def compile_one(source: Path) -> None:
        with files.replacing(folder / source.stem) as scratch:
            command = [*compiler, str(source), "-o", str(scratch), "-ldl"]
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
            if done.returncode:
                raise ToolError(f"{done.stderr}{source} did not compile; the cause is above")

    with ThreadPoolExecutor() as pool:
        list(pool.map(compile_one, [s for s in sources if not (folder / s.stem).exists()]))
    return folder
