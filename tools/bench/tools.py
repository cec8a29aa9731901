"""Compiles the benchmark's own programs."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tools.build.toolchain import Toolchain
from tools.host import files, programs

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


def build(toolchain: Toolchain, flags: Sequence[str] = ()) -> Path:
    """The folder that holds one program for each C++ file beside this one."""
    compiler = (*toolchain.cxx, *_FLAGS, *flags, *toolchain.warnings)
    sources = sorted(SOURCES.glob("*.cc"))
    texts = [path.read_text() for path in (*sources, *sorted(SOURCES.glob("*.h")))]
    folder = files.cache_dir("bench", files.digest(compiler, toolchain.version, texts))

    def compile_one(source: Path) -> None:
        command = (*compiler, str(source), "-ldl", "-o")
        files.made_once(folder / source.stem, lambda scratch: programs.output(*command, scratch))

    with ThreadPoolExecutor() as pool:
        list(pool.map(compile_one, sources))
    return folder
