"""What can be shown with no ARM64 kernel: the library's code, and the suite under qemu-user.

qemu-user has the host's pages whatever it reports, so on a 4 KiB host the suite here also shows a
large-page library on small pages.
"""

import re
import signal
import subprocess

import pytest

from tests.runtime.arm64 import guest
from tools.emulate import kernel
from tools.emulate.machine import NEWEST_CPU
from tools.host import preload


def binutil(name, *arguments):
    command = [kernel.require_compiler() + name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.fixture(scope="module")
def functions(built):
    """Each function's instructions, by its name."""
    listing = binutil("objdump", "-dC", "--no-show-raw-insn", built("arm64-64k").shared)
    found = re.findall(r"^\w+ <(.*)>:\n((?: .*\n)+)", listing, re.MULTILINE)
    return {name: re.sub(r"(?m)^.*?:\t", "", body).replace("\t", " ") for name, body in found}


def named(functions, pattern):
    bodies = [body for name, body in functions.items() if re.search(pattern, name)]
    assert bodies, pattern
    return bodies


def test_the_library_is_marked_for_bti_and_pointer_authentication(built):
    assert "AArch64 feature: BTI, PAC" in binutil("readelf", "--notes", built("arm64-64k").shared)


def test_every_exported_function_starts_with_a_landing_pad(built, functions):
    symbols = binutil("nm", "-DC", "--defined-only", built("arm64-64k").shared)
    exported = set(re.findall(r" T (.*)", symbols)) & set(functions)
    assert len(exported) > 20
    assert [f for f in exported if not functions[f].startswith(("bti c", "paciasp"))] == []


def test_every_function_that_saves_its_return_address_signs_it(built, functions):
    savers = {name for name, body in functions.items() if re.search(r"st[rp] (x\d+, )?x30", body)}
    assert len(savers) > 20
    assert "BIND_NOW" in binutil("readelf", "--dynamic", built("arm64-64k").shared)
    savers.discard(".plt")  # the linker's stub for lazy binding, which therefore never runs
    assert [f for f in savers if "paciasp" not in functions[f] and ".cold" not in f] == []


def test_the_zero_check_and_the_wipe_use_neon(functions):
    for body in named(functions, r"Linux::is_zero|::allocate<8ul, \d+ul>"):
        assert re.search(r"orr v\d+\.16b", body)
    for body in named(functions, r"Linux::wipe|::release<8ul, \d+ul>"):
        assert re.search(r"st[rp] q\d+", body)


def test_a_slots_state_is_published_with_release_and_taken_with_acquire(functions):
    assert all("stlrh" in body for body in named(functions, r"::allocate<\d+ul, \d+ul>\([^[]*$"))
    assert all("ldaxrh" in body for body in named(functions, r"::release<\d+ul, \d+ul>\([^[]*$"))


def test_without_the_option_the_library_has_no_tag_instruction(functions):
    assert not re.search(r"\b(ldg|st2?g)\b", "".join(functions.values()))


def test_a_library_stops_at_start_when_told_of_larger_pages(built, program, tmp_path):
    library = preload.environment(built("arm64-16k").shared, {})["LD_PRELOAD"]

    def run_with(variable):
        qemu = [*guest.qemu_user(guest.OLDEST_CPU), "-p", "65536", "-E", variable]
        return subprocess.run(
            [*qemu, program, "copy"], input=b"", capture_output=True, cwd=tmp_path
        )

    if not re.search(rb"AT_PAGESZ: +65536", run_with("LD_SHOW_AUXV=1").stdout):
        pytest.skip("this qemu-user cannot announce another page size; --full boots such a kernel")
    done = run_with(f"LD_PRELOAD={library}")
    assert done.returncode == -signal.SIGABRT
    assert done.stderr.startswith(
        b"temper: this library was built for 16384-byte pages, but the kernel's are 65536 bytes; "
        b"rebuild with target.page_size = 65536\n"
    )


def test_the_suite_passes_on_the_oldest_cpu(built):
    assert guest.suite_under_qemu_user(guest.OLDEST_CPU, built("arm64-64k")) > 60


def test_tags_stop_misuse_on_a_cpu_that_has_them(tagged):
    assert guest.suite_under_qemu_user(NEWEST_CPU, tagged, "Tags.*") > 10


def test_the_same_library_falls_back_on_a_cpu_that_has_none(tagged):
    assert guest.suite_under_qemu_user(guest.OLDEST_CPU, tagged, "TagFallback.*") == 1
