"""What follows a report's first line, and the report of a fault."""

import re
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from generator.config import reader
from tests.runtime.arm64 import guest
from tools.build import builder
from tools.emulate import kernel
from tools.host import elf, packages, preload

LARGE = 1 << 20
SOURCE = Path(__file__).with_name("mistakes.c")
FRAME = re.compile(r"    #\d+ (.+)\+(0x[0-9a-f]+)(?: \(build ID ([0-9a-f]+)\))?")


def place_of(remark):
    (number,) = (n for n, line in enumerate(SOURCE.read_text().splitlines(), 1) if remark in line)
    return f"{SOURCE}:{number}"


@pytest.fixture(scope="module")
def program(compiled):
    return compiled("mistakes.c", "-g")


@pytest.fixture
def make(run, program, default):
    """Gives the block's address, the lines before the stack, and the frames."""

    def make_mistake(*words, dies_by=signal.SIGSEGV, library=default.shared, program=program):
        libraries = [library] if library else []
        output = run(program, *map(str, words), preload=libraries, status=-dies_by)
        *_, block = re.findall(r"(?m)^0x\w+$", output)
        text, _, stack = output.partition(f"{block}\n")[2].partition("  stack:\n")
        return int(block, 16), text.splitlines(), FRAME.findall(stack)

    return make_mistake


def bounds(block, size, state):
    return f"  block: {block:#x} to {block + size:#x}, {size} bytes requested, {state}"


def places(run, program, frames):
    offsets = [offset for name, offset, _ in frames if name == str(program)]
    return [line.split()[0] for line in run("addr2line", "-e", program, *offsets).splitlines()]


def test_a_stack_gives_the_module_offset_and_build_id_of_each_call(make, run, program):
    block, lines, frames = make("free_twice", 40, dies_by=signal.SIGABRT)
    assert lines == [
        f"temper: double free of {block:#x} (48-byte class)",
        f"  block: {block:#x} to at most {block + 48:#x}, freed",
    ]
    assert frames[0][0] == str(program)
    assert places(run, program, frames)[:2] == [place_of("the free"), place_of("the second call")]
    assert any("libc.so" in name for name, _, _ in frames)
    assert all(build_id == elf.build_id(Path(name)) for name, _, build_id in frames)


@pytest.mark.parametrize("size", [40, LARGE + 1])
def test_an_overflow_gives_the_first_byte_that_changed(make, size):
    block, lines, _ = make("store_and_free", size, size + 2, dies_by=signal.SIGABRT)
    assert lines[0].startswith(f"temper: overflow of {block:#x} (")
    assert lines[1:] == [
        bounds(block, size, "live"),
        f"  first changed byte at {block + size + 2:#x}: offset {size + 2}, 3 bytes past the end",
    ]


def test_a_write_after_free_gives_the_first_byte_that_changed(make):
    block, lines, _ = make("free_store_and_reuse", 40, 17, dies_by=signal.SIGABRT)
    assert lines[0] == f"temper: write after free of {block:#x} (48-byte class)"
    assert lines[2] == f"  first changed byte at {block + 17:#x}: offset 17"


@pytest.mark.parametrize("size", [40, LARGE])
def test_a_free_inside_a_block_names_that_block(make, size):
    block, lines, _ = make("free_inside", size, 16, dies_by=signal.SIGABRT)
    assert lines[1:] == [bounds(block, size, "live"), f"  pointer at {block + 16:#x}: offset 16"]


def test_a_refused_copy_gives_its_function_length_and_reach(make, run, program):
    block, lines, frames = make("copy_in", 40, 8, dies_by=signal.SIGABRT)
    assert lines[1:] == [
        bounds(block, 40, "live"),
        f"  memcpy would write 40 bytes at {block + 8:#x}: offset 8, ending 8 bytes past the end",
    ]
    assert places(run, program, frames)[0] == place_of("the copy")


@pytest.mark.parametrize(("access", "verb"), [("load", "read"), ("store", "write")])
def test_a_fault_in_quarantine_is_explained(make, run, program, access, verb):
    block, lines, frames = make(f"free_and_{access}", LARGE, 100)
    assert lines == [
        f"temper: {verb} after free of {block:#x} (large block)",
        bounds(block, LARGE, "freed"),
        f"  {verb} at {block + 100:#x}: offset 100",
    ]
    assert places(run, program, frames)[0] == place_of(f"the {access}")


@pytest.mark.parametrize(
    ("offset", "distance"),
    [
        (-4096, "4096 bytes before the start"),
        (LARGE + 4095, f"offset {LARGE + 4095}, 4096 bytes past the end"),
    ],
)
def test_a_fault_on_a_large_blocks_guard_is_explained(make, offset, distance):
    block, lines, _ = make("store", LARGE, offset)
    assert lines == [
        f"temper: out-of-bounds write of {block:#x} (large block)",
        bounds(block, LARGE, "live").replace("block", "nearest block"),
        f"  write at {block + offset:#x}: {distance}",
    ]


def test_a_fault_beyond_a_slab_is_explained(make, run, program):
    _, lines, frames = make("load_onwards", 40)
    assert re.fullmatch(r"temper: out-of-bounds read of 0x\w+ \(48-byte class\)", lines[0])
    assert places(run, program, frames)[0] == place_of("the load")


@pytest.mark.parametrize("slab", ["a_sealed_slab", "an_unmapped_slab"])
def test_a_fault_on_a_purged_slab_is_explained(make, slab):
    block, lines, _ = make(f"load_from_{slab}", 1000, 5)
    assert lines[0].startswith(f"temper: read after free of {block:#x} (")
    assert lines[2] == f"  read at {block + 5:#x}: offset 5"


@pytest.mark.parametrize(
    "name", ["protect_and_store", "store_at_null", "send_the_signal", "queue_a_fault_again"]
)
def test_a_signal_that_the_heap_did_not_cause_kills_in_silence(make, name):
    assert make(name, LARGE, 8192)[1:] == ([], [])


def test_faults_are_explained_again_once_the_default_action_is_back(make):
    assert make("restore_the_default_and_load", LARGE)[1][0].startswith("temper: read after free")


def test_threads_that_fault_together_give_one_whole_report(run, program, default):
    words = ("load_in_many_threads", str(LARGE))
    lines = run(program, *words, preload=[default.shared], status=-signal.SIGSEGV).splitlines()
    assert [line.split()[0] for line in lines[1:6]] == ["temper:", "block:", "read", "stack:", "#0"]
    assert sum("temper:" in line for line in lines) == 1


def test_the_signal_is_the_same_when_nobody_reads_the_report(make):
    assert make("free_twice_unheard", 40, dies_by=signal.SIGABRT)[1] == []
    assert make("free_and_load_unheard", LARGE)[1] == []


@pytest.mark.parametrize("way", ["-static", "-static-pie", "-pie", "musl -static", "musl"])
def test_a_fault_is_explained_however_the_library_is_linked(make, run, compiled, request, way):
    build = request.getfixturevalue("musl" if "musl" in way else "default")
    options = [build.static, way.split()[-1]] if "-" in way else []
    program = compiled("mistakes.c", "-g", *options, compiler="musl-gcc" if "musl" in way else None)
    library = None if options else build.shared
    block, lines, frames = make("free_and_load", LARGE, library=library, program=program)
    assert lines[1] == bounds(block, LARGE, "freed")
    assert places(run, program, frames)[0] == place_of("the load")


def test_a_fault_is_explained_on_arm64(run, compiled, built):
    program = compiled("mistakes.c", "-g", compiler=kernel.require_compiler() + "gcc")
    qemu = [*guest.qemu_user(guest.OLDEST_CPU), "-E", f"LD_PRELOAD={built('arm64-64k').shared}"]
    output = run(*qemu, program, "free_and_store", str(4 * LARGE), status=-signal.SIGSEGV)
    block, _, second, *_ = output.splitlines()
    assert second == bounds(int(block, 16), 4 * LARGE, "freed")
    assert output.count("temper: ") == 1
    assert FRAME.findall(output)[0][0] == str(program)


def test_with_both_switches_off_there_is_one_line_or_none(make, built):
    library = built("paper").shared
    assert make("load_onwards", 40, library=library)[1:] == ([], [])
    assert b"build ID" not in library.read_bytes()


@pytest.mark.full
def test_without_details_a_report_is_its_first_line(make, default):
    config = reader.loads("[hardening]\ndetailed_reports = false\n")
    library = builder.build(config, default.directory.with_name("brief")).shared
    block, *rest = make("free_and_load", LARGE, library=library)
    assert rest == [[f"temper: read after free of {block:#x} (large block)"], []]
    block, *rest = make("free_twice", 40, library=library, dies_by=signal.SIGABRT)
    assert rest == [[f"temper: double free of {block:#x} (48-byte class)"], []]


def test_the_core_shows_the_faulting_instruction_and_its_address(run, program, default, tmp_path):
    most = resource.getrlimit(resource.RLIMIT_CORE)[1]
    if most == 0 or re.search(r"[|/]", Path("/proc/sys/kernel/core_pattern").read_text()):
        pytest.skip("this machine puts no core in the working directory")
    packages.require("gdb")
    done = subprocess.run(
        [program, "free_and_store", str(LARGE), "100"],
        env=preload.environment(default.shared),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CORE, (most, most)),
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == -signal.SIGSEGV
    (core,) = tmp_path.iterdir()
    address = "print $_siginfo._sifields._sigfault.si_addr"
    seen = run("gdb", "-nx", "-batch", "-ex", "backtrace", "-ex", address, program, core)
    core.unlink()
    assert re.search(rf"#0 .*store \(\) at {re.escape(place_of('the store'))}\n#1 ", seen)
    assert f"(void *) {int(done.stdout, 16) + 100:#x}\n" in seen
