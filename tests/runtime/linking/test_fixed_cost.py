"""What a short process pays for the library, in pages and in faults."""

import re
import resource
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(resource.getpagesize() != 4096, reason="the counts are for 4 KiB")
PRESETS = ["default", "light"]


@pytest.fixture
def program(compiled):
    return compiled("short_life.c", "-Wl,-z,now")


@pytest.fixture
def library(built, preset):
    return built(preset).shared


@pytest.fixture
def extra_faults(run, program, library):
    """Beyond those on glibc. Where the stack and the files lie makes each count vary."""

    def least(question, *preload):
        return min(int(run(program, question, preload=preload)) for _ in range(30))

    return lambda question: least(question, library) - least(question)


def kib(smaps, file, field):
    """One figure for each of the file's mappings that is only readable."""
    pattern = rf"^\S+ r--p .*/{re.escape(file)}\n(?:[A-Z].*\n)*?{field}: +(\d+)"
    return [int(figure) for figure in re.findall(pattern, smaps, re.MULTILINE)]


@pytest.mark.parametrize(("preset", "most"), [("default", 44), ("light", 37)])
def test_a_start_takes_few_faults(extra_faults, most):
    assert extra_faults("faults") <= most


@pytest.mark.parametrize(("preset", "most"), [("default", 12), ("light", 11)])
def test_a_fork_of_one_thread_takes_few_faults(extra_faults, most):
    assert extra_faults("forks") <= most


@pytest.mark.parametrize("preset", PRESETS)
def test_libcs_symbols_stay_shared_until_the_loader_runs(run, program, library):
    assert kib(run(program, "maps", preload=[library]), "libc.so.6", "Anonymous")[:1] == [0]
    assert kib(run(program, "thread", preload=[library]), "libc.so.6", "Anonymous")[0] > 0


@pytest.mark.parametrize("preset", PRESETS)
def test_the_unwinding_tables_are_not_resident(run, program, library):
    _symbols, tables, _relocated = kib(run(program, "maps", preload=[library]), library.name, "Rss")
    assert tables == 0


@pytest.mark.parametrize("preset", [*PRESETS, "strict"])
def test_small_blocks_need_none_of_the_code_that_lies_apart(run, program, library, tmp_path):
    sections = run("readelf", "--wide", "--section-headers", library)
    found = re.search(r"\.text\.seldom +PROGBITS +\w+ (\w+) (\w+)", sections)
    start, length = (int(number, 16) for number in found.groups())
    assert length > 16 << 10
    content = bytearray(Path(library).read_bytes())
    content[start : start + length] = b"\xff" * length  # no instruction, on either CPU
    (tmp_path / library.name).write_bytes(content)
    # The odds that one of these blocks is a sample, which does need it, are a few in 100,000.
    run(program, "forks", preload=[tmp_path / library.name])
